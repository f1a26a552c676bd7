//! Stands on the links into one agent. It can hold them at a given message, so that a test
//! strikes at a known round however fast the machine is.

use super::wait_for;
use dnewton_proto::link::{self, Frame};
use dnewton_solver::collective::Message;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};

pub type Spoiler = fn(&mut Vec<u8>);

#[derive(Default)]
pub struct Controls {
    pub target: Mutex<String>,
    pub hold_at: AtomicU64,
    pub is_holding: AtomicBool,
    /// Cuts a connection, in the middle of a frame, after this many messages.
    pub cut_every: AtomicU64,
    /// Each of these spoils one data frame.
    pub spoilers: Mutex<Vec<Spoiler>>,
    /// The greeting that a sender last used, length included.
    pub greeting: Mutex<Vec<u8>>,
    is_closed: AtomicBool,
}

pub struct Proxy {
    pub address: String,
    pub controls: Arc<Controls>,
}

impl Proxy {
    pub fn holding_at(sequence: u64) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let controls = Arc::new(Controls {
            hold_at: sequence.into(),
            ..Controls::default()
        });
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            controls: controls.clone(),
        };
        std::thread::spawn(move || {
            for sender in listener
                .incoming()
                .flatten()
                .take_while(|_| !controls.is_closed.load(SeqCst))
            {
                let controls = controls.clone();
                std::thread::spawn(move || relay(&sender, &controls));
            }
        });
        proxy
    }

    pub fn wait_until_held(&self) {
        wait_for("the proxy to hold a message", || {
            self.controls.is_holding.load(SeqCst).then_some(())
        });
    }

    pub fn release(&self) {
        self.controls.hold_at.store(u64::MAX, SeqCst);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.release();
        self.controls.is_closed.store(true, SeqCst);
        let _ = TcpStream::connect(&self.address);
    }
}

fn relay(sender: &TcpStream, controls: &Controls) -> io::Result<()> {
    let target = controls.target.lock().unwrap().clone();
    let receiver = TcpStream::connect(target)?;
    receiver.set_nodelay(true)?;
    std::thread::scope(|scope| {
        scope
            .spawn(|| io::copy(&mut &receiver, &mut &*sender).and(sender.shutdown(Shutdown::Both)));
        forward(sender, &receiver, controls)
            .and(Ok(()))
            .or(receiver.shutdown(Shutdown::Both))
    })
}

fn forward(
    mut sender: &TcpStream,
    mut receiver: &TcpStream,
    controls: &Controls,
) -> io::Result<()> {
    let mut passed = 0;
    loop {
        let mut frame = vec![0; 4];
        sender.read_exact(&mut frame)?;
        frame.resize(
            4 + u32::from_le_bytes(frame[..].try_into().unwrap()) as usize,
            0,
        );
        sender.read_exact(&mut frame[4..])?;
        if frame[4..].starts_with(b"DNWT") {
            controls.greeting.lock().unwrap().clone_from(&frame);
        } else if let Ok(Frame::Data { sequence }) =
            link::decode(&frame[4..], &mut Message::default())
        {
            wait_for("the proxy's release", || {
                let is_held = sequence >= controls.hold_at.load(SeqCst);
                controls.is_holding.fetch_or(is_held, SeqCst);
                (!is_held).then_some(())
            });
            passed += 1;
            if passed == controls.cut_every.load(SeqCst) {
                receiver.write_all(&frame[..frame.len() / 2])?;
                return Err(io::ErrorKind::ConnectionReset.into());
            } else if passed == 100 {
                controls
                    .spoilers
                    .lock()
                    .unwrap()
                    .pop()
                    .into_iter()
                    .for_each(|spoil| spoil(&mut frame));
            }
        }
        receiver.write_all(&frame)?;
    }
}
