//! Outgoing connections: to whichever of a name's addresses answers, or through an HTTP proxy.

use crate::connection::Connection;
use crate::control::CONTROL_LIMIT;
use crate::handshake::{self, Answer, Hello, PATIENCE, patiently};
use crate::keys::{Keys, Party};
use crate::proxy::Proxy;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::task::JoinSet;

/// A resolver tries each of its servers for five seconds, and twice.
const LOOK_UP: Duration = Duration::from_secs(30);
/// The head start of each of a name's addresses over the next, as in RFC 8305.
const HEAD_START: Duration = Duration::from_millis(250);

#[derive(Clone, Default)]
pub struct Dialer {
    pub keys: Option<Keys>,
    pub proxy: Option<Proxy>,
}

impl Dialer {
    /// Looks the name up afresh.
    pub async fn connect(&self, address: &str) -> io::Result<TcpStream> {
        let Some(proxy) = &self.proxy else {
            return connect(address).await;
        };
        let through = |kind: ErrorKind, error: io::Error| {
            io::Error::new(
                kind,
                format!("through the proxy {}: {error}", proxy.address),
            )
        };
        // A proxy's refusal says nothing of the peer, so only a denial keeps its kind.
        let stream = connect(&proxy.address)
            .await
            .map_err(|error| through(ErrorKind::Other, error))?;
        patiently(3 * PATIENCE, proxy.tunnel(stream, address))
            .await
            .map_err(|error| match error.kind() {
                ErrorKind::PermissionDenied => through(ErrorKind::PermissionDenied, error),
                _ => through(ErrorKind::Other, error),
            })
    }

    /// Whether the proxy has refused this node for good.
    pub fn is_denial(&self, error: &io::Error) -> bool {
        self.proxy.is_some() && error.kind() == ErrorKind::PermissionDenied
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
    first_to_answer(
        patiently(LOOK_UP, tokio::net::lookup_host(address))
            .await?
            .collect(),
    )
    .await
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
