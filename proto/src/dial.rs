//! Outgoing connections: to whichever of a name's addresses answers, or through an HTTP proxy.

use crate::connection::Connection;
use crate::control::CONTROL_LIMIT;
use crate::handshake::{self, Answer, Hello, PATIENCE, patiently};
use crate::keys::{Keys, Party};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

/// A resolver tries each of its servers for five seconds, and twice.
const LOOK_UP: Duration = Duration::from_secs(30);
/// The head start of each of a name's addresses over the next, as in RFC 8305.
const HEAD_START: Duration = Duration::from_millis(250);
const LONGEST_PROXY_REPLY: usize = 8192;

#[derive(Clone, Default)]
pub struct Dialer {
    pub keys: Option<Keys>,
    /// An HTTP proxy, as HOST:PORT.
    pub proxy: Option<String>,
}

impl Dialer {
    /// Looks the name up afresh.
    pub async fn connect(&self, address: &str) -> io::Result<TcpStream> {
        let Some(proxy) = &self.proxy else { return connect(address).await };
        let through = async { patiently(3 * PATIENCE, tunnel(connect(proxy).await?, address)).await };
        // A proxy's refusal says nothing of the peer, so the error's kind is dropped.
        through.await.map_err(|error| io::Error::other(format!("through the proxy {proxy}: {error}")))
    }

    /// With keys, fails unless `party` is at the other end.
    pub async fn secure(&self, stream: TcpStream, party: Party<'_>) -> io::Result<Connection> {
        match &self.keys {
            Some(keys) => patiently(2 * PATIENCE, keys.connect(stream, party)).await,
            None => Ok(Connection::new(stream)),
        }
    }

    pub async fn open(&self, address: &str, party: Party<'_>) -> io::Result<Connection> {
        self.secure(self.connect(address).await?, party).await
    }

    /// Connects, and trades `hello` for the answer.
    pub async fn dial(
        &self,
        address: &str,
        party: Party<'_>,
        hello: &Hello,
    ) -> io::Result<(Connection, Answer)> {
        let mut connection = self.open(address, party).await?;
        if matches!(party, Party::Coordinator) {
            connection.limit = CONTROL_LIMIT;
        }
        let answer = handshake::greet(&mut connection, hello).await?;
        Ok((connection, answer))
    }
}

async fn connect(address: &str) -> io::Result<TcpStream> {
    first_to_answer(patiently(LOOK_UP, tokio::net::lookup_host(address)).await?.collect()).await
}

pub async fn first_to_answer(addresses: Vec<SocketAddr>) -> io::Result<TcpStream> {
    let (mut attempts, mut waiting) = (JoinSet::new(), addresses.into_iter());
    let mut failure = io::Error::new(ErrorKind::NotFound, "the name has no address");
    loop {
        if let Some(address) = waiting.next() {
            attempts.spawn(connect_to(address));
        }
        let ended = match waiting.len() {
            0 => Ok(attempts.join_next().await),
            _ => tokio::time::timeout(HEAD_START, attempts.join_next()).await,
        };
        match ended {
            Ok(Some(Ok(Ok(stream)))) => return Ok(stream),
            Ok(Some(Ok(Err(error)))) => failure = error,
            Ok(None) => return Err(failure),
            _ => {}
        }
    }
}

async fn connect_to(address: SocketAddr) -> io::Result<TcpStream> {
    // A fresh attempt finds a healed network sooner than the kernel's slow retries do.
    let stream = patiently(PATIENCE / 2, TcpStream::connect(address)).await?;
    if stream.local_addr()? == stream.peer_addr()? {
        // Dialling a closed local port can connect a socket to itself, and so take that port.
        return Err(ErrorKind::ConnectionRefused.into());
    }
    stream.set_nodelay(true)?;
    Ok(stream)
}

async fn tunnel(mut stream: TcpStream, address: &str) -> io::Result<TcpStream> {
    if !address.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(io::Error::other("the address is not HOST:PORT"));
    }
    stream.write_all(format!("CONNECT {address} HTTP/1.1\r\nHost: {address}\r\n\r\n").as_bytes()).await?;
    // Byte by byte, so that nothing behind the reply is taken.
    let mut reply = Vec::new();
    while !reply.ends_with(b"\r\n\r\n") && !reply.ends_with(b"\n\n") && reply.len() < LONGEST_PROXY_REPLY {
        reply.push(stream.read_u8().await?);
    }
    let reply = String::from_utf8_lossy(&reply);
    let status = reply.lines().next().unwrap_or_default();
    match status.split(' ').nth(1) {
        Some(code) if code.starts_with('2') => Ok(stream),
        _ => Err(io::Error::other(format!(
            "it answers {}. It must allow CONNECT to {address}",
            crate::quote(status)
        ))),
    }
}
