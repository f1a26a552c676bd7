//! Connects one link, by whichever way works: the sender dials, the receiver calls back, or both
//! meet at the relay. On each of them the sender then greets, so the rest is the same.

use crate::rounds::{Call, Input, Way};
use dnewton_proto::connection::Connection;
use dnewton_proto::dial::Dialer;
use dnewton_proto::handshake::{self, Answer, Hello};
use dnewton_proto::keys::Party;
use dnewton_proto::listener::receive_greeting;
use dnewton_proto::relay::Ticket;
use dnewton_table::names::quote;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::sleep;

/// The sender's own attempts get this long before the receiver calls back, so that few links get two connections.
const CALL_BACK_AFTER: Duration = Duration::from_secs(2);
/// Both get this long before the relay is tried, which adds a hop to every message.
const RELAY_AFTER: Duration = Duration::from_secs(3);

/// What one end of a link knows of the ways to the other.
pub(super) struct Route {
    pub link: usize,
    pub call: Call,
    pub dialer: Dialer,
    pub address: Option<String>,
    pub is_listening: bool,
    pub relay: Option<String>,
    /// The time that a link may take to come up.
    pub timeout: Duration,
    pub inputs: mpsc::UnboundedSender<Input>,
}

/// A connection on which to greet. Whoever opened it tries no other until the sender is dropped.
type Offer = (Connection, Way, Option<oneshot::Sender<()>>);

/// Stops trying when it is dropped.
pub(super) struct Attempts {
    _tasks: JoinSet<()>,
    offers: mpsc::Sender<Offer>,
}

impl Attempts {
    pub fn start(route: Route) -> Self {
        let (route, mut tasks, (offers, offered)) =
            (Arc::new(route), JoinSet::new(), mpsc::channel(1));
        let Call {
            is_sender, known, ..
        } = route.call;
        let own_way = if is_sender {
            Way::Direct
        } else {
            Way::CallBack
        };
        for (way, place) in [(own_way, &route.address), (Way::Relay, &route.relay)] {
            // A sender that has reached this node once will do so again.
            if let Some(place) = place
                .clone()
                .filter(|_| is_sender || known != Some(Way::Direct))
            {
                tasks.spawn(route.clone().keep_trying(way, place, offers.clone()));
            }
        }
        if is_sender {
            tasks.spawn(route.greet_offers(offered));
        }
        Self {
            _tasks: tasks,
            offers,
        }
    }

    /// At the sender: the receiver has called.
    pub fn offer(&self, connection: Connection) {
        let _ = self.offers.try_send((connection, Way::CallBack, None));
    }
}

impl Route {
    fn delay(&self, way: Way) -> Duration {
        let is_only_way = !self.is_listening && (way == Way::CallBack || self.address.is_none());
        match way {
            _ if is_only_way || self.call.known == Some(way) => Duration::ZERO,
            Way::Direct => Duration::ZERO,
            Way::CallBack => CALL_BACK_AFTER.min(self.timeout / 3),
            Way::Relay => RELAY_AFTER.min(self.timeout / 2),
        }
    }

    fn tell_failure(&self, way: Way, reason: &str, is_port_closed: bool) {
        let place = match (way, &self.relay, &self.address) {
            (Way::Relay, Some(relay), _) => format!("the relay at {relay}"),
            (.., Some(address)) => address.clone(),
            _ => "its call".to_owned(),
        };
        let _ = self.inputs.send(Input::DialFailed {
            link: self.link,
            way,
            reason: format!("{place}{reason}"),
            is_port_closed,
        });
    }

    async fn keep_trying(self: Arc<Self>, way: Way, place: String, offers: mpsc::Sender<Offer>) {
        if !self.delay(way).is_zero() {
            sleep(self.delay(way)).await;
        }
        for pause in handshake::back_off() {
            let attempt = async {
                let ticket = Ticket::new(&self.call.hello, self.call.is_sender);
                let stream = match way {
                    Way::Relay => ticket.meet(&self.dialer, &place).await?,
                    _ => self.dialer.connect(&place).await?,
                };
                match self.call.is_sender {
                    true => self.offer_as_sender(stream, way, &offers).await,
                    false => self.await_greeting(stream, way).await,
                }
            };
            if let Err(error) = attempt.await {
                let is_port_closed = error.kind() == ErrorKind::ConnectionRefused;
                self.tell_failure(way, &format!(": {error}"), is_port_closed);
                if self.dialer.is_denial(&error) {
                    return;
                }
            }
            sleep(pause).await;
        }
    }

    async fn secure(&self, stream: TcpStream) -> io::Result<Connection> {
        self.dialer
            .secure(stream, Party::Node(&self.call.peer.name))
            .await
    }

    async fn offer_as_sender(
        &self,
        stream: TcpStream,
        way: Way,
        offers: &mpsc::Sender<Offer>,
    ) -> io::Result<()> {
        let (connection, (done, greeted)) = (self.secure(stream).await?, oneshot::channel());
        let _ = offers.send((connection, way, Some(done))).await;
        let _ = greeted.await;
        Ok(())
    }

    async fn await_greeting(&self, stream: TcpStream, way: Way) -> io::Result<()> {
        let (connection, hello) = if way == Way::Relay {
            let greeting = receive_greeting(stream, self.dialer.keys.clone());
            greeting.await.map_err(io::Error::other)?
        } else {
            let mut connection = self.secure(stream).await?;
            let call_back = Hello::CallBack(self.call.hello.clone());
            let hello = handshake::greet(&mut connection, &call_back).await?;
            (connection, hello)
        };
        let who = format!("node {}", quote(&self.call.peer.name));
        let _ = self.inputs.send(Input::Greeting {
            who,
            connection,
            hello,
            way,
        });
        Ok(())
    }

    /// One greeting at a time, so that both ends settle on the same connection.
    async fn greet_offers(self: Arc<Self>, mut offered: mpsc::Receiver<Offer>) {
        let (link, hello) = (self.link, Hello::Link(self.call.hello.clone()));
        while let Some((mut connection, way, _done)) = offered.recv().await {
            let reason = match handshake::greet(&mut connection, &hello).await {
                Ok(Answer::Welcome { next }) => {
                    let _ = self.inputs.send(Input::Connected {
                        link,
                        connection,
                        next,
                        way,
                    });
                    // Holding `_done` keeps a second connection from replacing this one.
                    return std::future::pending().await;
                }
                Ok(Answer::Refuse(reason)) => format!(" refuses this node: {reason}"),
                Ok(
                    Answer::Admit { .. }
                    | Answer::AskedAnew
                    | Answer::Submit(_)
                    | Answer::NotAsked(_),
                ) => " is a coordinator".to_owned(),
                Err(error) => format!(": {error}"),
            };
            self.tell_failure(way, &reason, false);
        }
    }
}
