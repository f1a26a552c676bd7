//! Connects one link, by whichever way works: the sender dials, the receiver calls back, or both
//! meet at the relay. On each of them the sender then greets, so the rest is the same.

use dnewton_proto::connection::Connection;
use dnewton_proto::dial::Dialer;
use dnewton_proto::handshake::{self, Answer, Hello, LinkHello};
use dnewton_proto::keys::Party;
use dnewton_proto::listener::receive_greeting;
use dnewton_proto::relay::Ticket;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::sleep;

/// How long the sender's own attempts get before the receiver calls back, and both before the relay is tried.
const CALL_BACK_AFTER: Duration = Duration::from_secs(2);
const RELAY_AFTER: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Direct,
    CallBack,
    Relay,
}

#[expect(clippy::large_enum_variant, reason = "it travels in a box")]
pub(super) enum Dialed {
    /// At the sender: send from this message on.
    Up {
        connection: Connection,
        next: u64,
        way: Way,
    },
    /// At the receiver: the sender has greeted.
    Greeted {
        connection: Connection,
        hello: Hello,
        way: Way,
    },
    /// `closed_for` is how long nothing has listened at the address.
    Failed {
        way: Way,
        reason: String,
        closed_for: Duration,
    },
}

/// What one end of a link knows of the ways to the other.
#[derive(Clone)]
pub(super) struct Route {
    pub link: LinkHello,
    pub dialer: Dialer,
    pub address: Option<String>,
    pub is_listening: bool,
    pub relay: Option<String>,
    /// The way that worked last.
    pub known: Option<Way>,
}

/// A connection on which to greet. Whoever opened it tries no other until the sender is dropped.
type Offer = (Connection, Way, Option<oneshot::Sender<()>>);

/// Stops trying when it is dropped.
pub(super) struct Attempts {
    tasks: JoinSet<()>,
    /// At the sender: takes connections on which to greet.
    offers: Option<mpsc::Sender<Offer>>,
}

impl Route {
    fn relay_delay(&self, limit: Duration) -> Duration {
        let is_only_way = self.address.is_none() && !self.is_listening;
        if is_only_way || self.known == Some(Way::Relay) {
            Duration::ZERO
        } else {
            RELAY_AFTER.min(limit / 2)
        }
    }

    fn failure(&self, way: Way, reason: impl std::fmt::Display) -> Dialed {
        let place = match (way, &self.relay, &self.address) {
            (Way::Relay, Some(relay), _) => format!("the relay at {relay}"),
            (.., Some(address)) => address.clone(),
            _ => "its call".to_owned(),
        };
        Dialed::Failed {
            way,
            reason: format!("{place}{reason}"),
            closed_for: Duration::ZERO,
        }
    }

    async fn meet(&self, relay: &str, is_sender: bool) -> io::Result<tokio::net::TcpStream> {
        Ticket::new(&self.link, is_sender)
            .meet(&self.dialer, relay)
            .await
    }
}

impl Attempts {
    /// `limit` is the time that a link may take to come up.
    pub fn as_sender(
        route: Route,
        limit: Duration,
        tell: impl Fn(Dialed) + Clone + Send + Sync + 'static,
    ) -> Self {
        let (offers, mut offered) = mpsc::channel::<Offer>(1);
        let mut tasks = JoinSet::new();
        for way in [
            route.address.as_ref().map(|_| Way::Direct),
            route.relay.as_ref().map(|_| Way::Relay),
        ]
        .into_iter()
        .flatten()
        {
            tasks.spawn(open_as_sender(
                route.clone(),
                way,
                limit,
                offers.clone(),
                tell.clone(),
            ));
        }
        // One greeting at a time, so that both ends settle on the same connection.
        tasks.spawn(async move {
            while let Some((mut connection, way, _done)) = offered.recv().await {
                tell(
                    match handshake::greet(&mut connection, &Hello::Link(route.link.clone())).await
                    {
                        Ok(Answer::Welcome { next }) => {
                            tell(Dialed::Up {
                                connection,
                                next,
                                way,
                            });
                            // Holding `_done` keeps a second connection from replacing this one.
                            return std::future::pending().await;
                        }
                        Ok(Answer::Refuse(reason)) => {
                            route.failure(way, format!(" refuses this node: {reason}"))
                        }
                        Ok(Answer::Admit { .. } | Answer::AskedAnew) => {
                            route.failure(way, " is a coordinator")
                        }
                        Err(error) => route.failure(way, format!(": {error}")),
                    },
                );
            }
        });
        Self {
            tasks,
            offers: Some(offers),
        }
    }

    pub fn as_receiver(
        route: Route,
        limit: Duration,
        tell: impl Fn(Dialed) + Clone + Send + Sync + 'static,
    ) -> Self {
        let mut attempts = Self {
            tasks: JoinSet::new(),
            offers: None,
        };
        // A sender that has reached this node once will do so again.
        let ways = [
            route.address.as_ref().map(|_| Way::CallBack),
            route.relay.as_ref().map(|_| Way::Relay),
        ];
        for way in ways
            .into_iter()
            .flatten()
            .filter(|_| route.known != Some(Way::Direct))
        {
            attempts
                .tasks
                .spawn(open_as_receiver(route.clone(), way, limit, tell.clone()));
        }
        attempts
    }

    /// At the sender: the receiver has called.
    pub fn offer(&self, connection: Connection) {
        if let Some(offers) = &self.offers {
            let _ = offers.try_send((connection, Way::CallBack, None));
        }
    }
}

/// How long connections have been refused without a break.
#[derive(Default)]
struct Closed(Option<Instant>);

impl Closed {
    fn failure(&mut self, route: &Route, way: Way, error: &io::Error) -> Dialed {
        let is_closed = error.kind() == ErrorKind::ConnectionRefused && way != Way::Relay;
        self.0 = is_closed.then(|| self.0.unwrap_or_else(Instant::now));
        let mut failure = route.failure(way, format!(": {error}"));
        if let (Dialed::Failed { closed_for, .. }, Some(since)) = (&mut failure, self.0) {
            *closed_for = since.elapsed();
        }
        failure
    }
}

async fn open_as_sender(
    route: Route,
    way: Way,
    limit: Duration,
    offers: mpsc::Sender<Offer>,
    tell: impl Fn(Dialed),
) {
    let (peer, mut closed) = (Party::Node(&route.link.to), Closed::default());
    if way == Way::Relay {
        sleep(route.relay_delay(limit)).await;
    }
    for pause in handshake::back_off() {
        let stream = match (way, &route.relay, &route.address) {
            (Way::Relay, Some(relay), _) => route.meet(relay, true).await,
            (.., address) => {
                route
                    .dialer
                    .connect(address.as_deref().unwrap_or_default())
                    .await
            }
        };
        match async { route.dialer.secure(stream?, peer).await }.await {
            Ok(connection) => {
                closed = Closed::default();
                let (done, greeted) = oneshot::channel();
                let _ = offers.send((connection, way, Some(done))).await;
                let _ = greeted.await;
            }
            Err(error) if route.dialer.is_denial(&error) => {
                return tell(closed.failure(&route, way, &error));
            }
            Err(error) => tell(closed.failure(&route, way, &error)),
        }
        sleep(pause).await;
    }
}

async fn open_as_receiver(route: Route, way: Way, limit: Duration, tell: impl Fn(Dialed)) {
    let mut closed = Closed::default();
    let is_called_at_once = !route.is_listening || route.known == Some(Way::CallBack);
    sleep(match way {
        Way::Relay => route.relay_delay(limit),
        _ if is_called_at_once => Duration::ZERO,
        _ => CALL_BACK_AFTER.min(limit / 3),
    })
    .await;
    for pause in handshake::back_off() {
        let attempt = async {
            if let (Way::Relay, Some(relay)) = (way, &route.relay) {
                return receive_greeting(
                    route.meet(relay, false).await?,
                    route.dialer.keys.clone(),
                )
                .await
                .map_err(io::Error::other);
            }
            let mut connection = route
                .dialer
                .open(
                    route.address.as_deref().unwrap_or_default(),
                    Party::Node(&route.link.from),
                )
                .await?;
            let hello =
                handshake::greet(&mut connection, &Hello::CallBack(route.link.clone())).await?;
            Ok((connection, hello))
        };
        match attempt.await {
            Ok((connection, hello)) => tell(Dialed::Greeted {
                connection,
                hello,
                way,
            }),
            Err(error) if route.dialer.is_denial(&error) => {
                return tell(closed.failure(&route, way, &error));
            }
            Err(error) => tell(closed.failure(&route, way, &error)),
        }
        sleep(pause).await;
    }
}
