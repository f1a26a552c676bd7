//! Connects to one out-neighbour, trying until it answers.

use super::News;
use dnewton_proto::connection::Connection;
use dnewton_proto::handshake::{self, Answer, Hello, LinkHello};
use dnewton_proto::tls::{Keys, Party};
use std::io::ErrorKind;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::UnboundedSender;
use tokio::task::JoinHandle;

pub(super) enum Dialed {
    Up {
        connection: Connection,
        next: u64,
    },
    /// `closed_for` is how long nothing has listened at the address.
    Failed {
        reason: String,
        closed_for: Duration,
    },
}

/// Stops trying when it is dropped.
pub(super) struct Dialer(JoinHandle<()>);

impl Dialer {
    pub fn start(
        slot: usize,
        address: String,
        keys: Option<Keys>,
        hello: LinkHello,
        news: UnboundedSender<News>,
    ) -> Self {
        Self(tokio::spawn(async move {
            let (peer, hello) = (hello.to.clone(), Hello::Link(hello));
            let mut closed_since = None;
            for pause in handshake::back_off() {
                let dialed = handshake::dial(&address, keys.as_ref(), Party::Node(&peer), &hello).await;
                let is_closed =
                    dialed.as_ref().is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused);
                closed_since = is_closed.then(|| closed_since.unwrap_or_else(Instant::now));
                let reason = match dialed {
                    Ok((connection, Answer::Welcome { next })) => {
                        let _ = news.send(News::Dialed(slot, Dialed::Up { connection, next }));
                        return;
                    }
                    Ok((_, Answer::Refuse(reason))) => format!("{address} refuses this node: {reason}"),
                    Ok((_, Answer::Admit(_))) => format!("{address} is a coordinator"),
                    Err(error) => format!("{address}: {error}"),
                };
                let closed_for = closed_since.map_or(Duration::ZERO, |since| since.elapsed());
                let _ = news.send(News::Dialed(slot, Dialed::Failed { reason, closed_for }));
                tokio::time::sleep(pause).await;
            }
        }))
    }
}

impl Drop for Dialer {
    fn drop(&mut self) {
        self.0.abort();
    }
}
