//! Accepts connections and reads their greeting, so that a stranger never reaches the caller
//! and idle connections cannot crowd out real ones.

use crate::connection::Connection;
use crate::handshake::{self, Hello, PATIENCE};
use crate::keys::Keys;
use crate::{Refusal, Result};
use std::collections::VecDeque;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc::Sender;
use tokio::task::{AbortHandle, JoinSet};

/// Connections that have not greeted yet. Beyond this, the oldest is closed.
const MAX_UNGREETED: usize = 256;
const TLS_RECORD: [u8; 2] = [0x16, 3];

pub struct Arrival {
    pub from: SocketAddr,
    /// An error tells why the connection was refused.
    pub greeting: Result<(Connection, Hello)>,
}

pub struct Listener {
    pub(crate) socket: TcpListener,
    pub keys: Option<Keys>,
    pub address: SocketAddr,
}

impl Listener {
    /// Any address but loopback needs `keys` or `insecure`.
    pub fn bind(address: &str, keys: Option<Keys>, insecure: bool) -> Result<Self> {
        let wrong = |error| {
            Refusal(format!(
                "cannot listen on `{address}`: {error}. Give HOST:PORT, such as 127.0.0.1:7700"
            ))
        };
        let mut found = address
            .to_socket_addrs()
            .map_err(|error| wrong(error.to_string()))?;
        let local = found
            .next()
            .ok_or_else(|| wrong("the name has no address".to_owned()))?;
        if !local.ip().is_loopback() && keys.is_none() && !insecure {
            return Err(Refusal(format!(
                "listening on {local} would let anyone on the network join or read the run: \
                 give `--key` (see `dnewton keys`), or `--insecure` on a network you trust"
            )));
        }
        let open = || {
            let socket = if local.is_ipv4() {
                TcpSocket::new_v4()
            } else {
                TcpSocket::new_v6()
            }?;
            socket.set_reuseaddr(true)?;
            socket.bind(local)?;
            let socket = socket.listen(4096)?;
            Ok(Self {
                address: socket.local_addr()?,
                socket,
                keys,
            })
        };
        open().map_err(|error: std::io::Error| {
            Refusal(format!(
                "cannot listen on {local}: {error}. Choose another `--listen`"
            ))
        })
    }

    /// Runs until it is dropped or `arrivals` closes.
    pub async fn serve<T: From<Arrival> + Send + 'static>(self, arrivals: Sender<T>) {
        let (mut tasks, mut ungreeted) = (JoinSet::new(), VecDeque::<AbortHandle>::new());
        while !arrivals.is_closed() {
            let accepted = self.socket.accept().await;
            while tasks.try_join_next().is_some() {}
            ungreeted.retain(|task| !task.is_finished());
            // An error here is usually a lack of file descriptors.
            if (accepted.is_err() || ungreeted.len() >= MAX_UNGREETED)
                && let Some(oldest) = ungreeted.pop_front()
            {
                oldest.abort();
            }
            let Ok((stream, from)) = accepted else {
                tokio::time::sleep(Duration::from_millis(10)).await;
                continue;
            };
            let (keys, arrivals) = (self.keys.clone(), arrivals.clone());
            ungreeted.push_back(tasks.spawn(async move {
                let greeting = receive_greeting(stream, keys).await;
                let _ = arrivals.send(Arrival { from, greeting }.into()).await;
            }));
            // Lets a greeting that has already arrived be read before more connections come in.
            tokio::task::yield_now().await;
        }
    }
}

/// Takes the listening side's part in the handshake.
pub async fn receive_greeting(
    stream: TcpStream,
    keys: Option<Keys>,
) -> Result<(Connection, Hello)> {
    tokio::time::timeout(PATIENCE, greet(stream, keys))
        .await
        .unwrap_or_else(|_| Err(Refusal::new("it sent no greeting")))
}

async fn greet(stream: TcpStream, keys: Option<Keys>) -> Result<(Connection, Hello)> {
    let mut front = [0; 8];
    stream
        .set_nodelay(true)
        .and(stream.peek(&mut front).await)
        .map_err(Refusal::new)?;
    let is_plain = front.ends_with(handshake::MARK);
    let mut connection = match &keys {
        Some(keys) if !is_plain => {
            keys.accept(stream)
                .await
                .map_err(|error| match error.kind() {
                    std::io::ErrorKind::InvalidData => {
                        Refusal(format!("its key is not of this run ({error})"))
                    }
                    _ => Refusal(format!("it broke its handshake off ({error})")),
                })?
        }
        _ => Connection::new(stream),
    };
    let reason = match connection.receive_with(handshake::decode).await {
        Ok(_) if is_plain && keys.is_some() => {
            "it has no key, and this run needs one: give `--key`".to_owned()
        }
        Ok(hello) => return Ok((connection, hello)),
        Err(_) if keys.is_none() && front.starts_with(&TLS_RECORD) => {
            "it uses TLS, and this run has no keys".to_owned()
        }
        Err(error) => error.to_string(),
    };
    handshake::refuse(connection, &reason);
    Err(Refusal(reason))
}
