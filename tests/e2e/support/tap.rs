//! Forwards connections on loopback and keeps their bytes. It can also act as an HTTP proxy.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub struct Recording {
    /// Where connections go. While it is empty, each names its own target with CONNECT.
    pub target: Mutex<String>,
    pub bytes: Mutex<Vec<u8>>,
    /// While it is set, 2 kB a second pass towards the target.
    pub is_slow: AtomicBool,
    /// What it answers to CONNECT, if not the usual.
    pub reply: Mutex<Option<String>>,
    connections: AtomicUsize,
    is_closed: AtomicBool,
}

pub struct Tap {
    pub address: String,
    pub recording: Arc<Recording>,
}

impl Tap {
    pub fn to(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let recording = Arc::new(Recording {
            target: target.to_owned().into(),
            ..Recording::default()
        });
        let tap = Self {
            address: listener.local_addr().unwrap().to_string(),
            recording: recording.clone(),
        };
        std::thread::spawn(move || {
            for client in listener
                .incoming()
                .flatten()
                .take_while(|_| !recording.is_closed.load(SeqCst))
            {
                recording.connections.fetch_add(1, SeqCst);
                let recording = recording.clone();
                std::thread::spawn(move || join(&client, &recording));
            }
        });
        tap
    }

    pub fn connections(&self) -> usize {
        self.recording.connections.load(SeqCst)
    }

    /// Waits for so many further ones.
    pub fn await_connections(&self, count: usize) {
        let enough = self.recording.connections.load(SeqCst) + count;
        super::wait_for("connections", || {
            (self.recording.connections.load(SeqCst) >= enough).then_some(())
        });
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.recording.bytes.lock().unwrap().clone()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.recording.is_closed.store(true, SeqCst);
        let _ = TcpStream::connect(&self.address);
    }
}

fn join(mut client: &TcpStream, recording: &Recording) -> io::Result<()> {
    let mut target = recording.target.lock().unwrap().clone();
    if target.is_empty() {
        let mut request = Vec::new();
        while !request.ends_with(b"\r\n\r\n") {
            let mut byte = [0];
            client.read_exact(&mut byte)?;
            request.extend(byte);
        }
        target = String::from_utf8_lossy(&request)
            .split(' ')
            .nth(1)
            .unwrap()
            .to_owned();
        assert!(target.starts_with("127.0.0.1:"));
        recording.bytes.lock().unwrap().extend(request);
        let reply = recording.reply.lock().unwrap().clone();
        let usual = "HTTP/1.1 200 Connection established\r\n\r\n";
        client.write_all(reply.as_deref().unwrap_or(usual).as_bytes())?;
    }
    let server = TcpStream::connect(target)?;
    let copy = |mut from: &TcpStream, mut to: &TcpStream, may_be_slow: bool| {
        let (mut buffer, _) = ([0; 1 << 16], to.set_nodelay(true));
        let room = || match may_be_slow && recording.is_slow.load(SeqCst) {
            true => {
                std::thread::sleep(std::time::Duration::from_millis(25));
                50
            }
            false => 1 << 16,
        };
        while let Ok(count @ 1..) = from.read(&mut buffer[..room()]) {
            recording.bytes.lock().unwrap().extend(&buffer[..count]);
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        to.shutdown(Shutdown::Both)
    };
    std::thread::scope(|scope| {
        scope.spawn(|| copy(&server, client, false));
        copy(client, &server, true)
    })
}
