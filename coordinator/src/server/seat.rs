//! One node's place at the coordinator, and the connection of the agent that holds it.

use crate::address::is_loopback;
use dnewton_model::Survey;
use dnewton_proto::Failure;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{
    Address, CONTROL_LIMIT, Faults, FromAgent, Listening, Peer, Register, Report, RunId, ToAgent,
};
use dnewton_proto::listener::Arrival;
use dnewton_solver::commit::Position;
use std::net::IpAddr;
use std::time::Duration;
use tokio::sync::mpsc;

#[derive(Default)]
pub(super) struct Seat {
    pub name: String,
    pub register: Option<Register>,
    /// Where its agent connects from.
    pub origin: Option<IpAddr>,
    pub survey: Option<Survey>,
    pub report: Option<Report>,
    /// Its steward has yet to approve the study.
    pub unapproved: Option<Failure>,
    /// The end of the last commit that it has sent on its current connection.
    pub delivered: Option<Position>,
    is_asked_for_commits: bool,
    pub first_epoch: Option<u32>,
    pub silence: Duration,
    /// How often its present process has been given up, and the time until it may join again.
    pub losses: u32,
    pub penalty: Duration,
    since_beat: Duration,
    /// The count of frames on its current connection.
    received: u64,
    /// Counts the connections, so that a replaced one's last messages are ignored.
    line: u64,
    sender: Option<mpsc::UnboundedSender<ToAgent>>,
}

impl Seat {
    pub fn new(name: String) -> Self {
        Self {
            name,
            ..Self::default()
        }
    }

    pub fn claimed_run(&self) -> Option<&RunId> {
        self.register.as_ref()?.running.as_ref()
    }

    /// The first epoch whose estimates its log has.
    pub fn member_since(&self) -> u32 {
        self.register
            .as_ref()
            .and_then(|register| register.member_since)
            .or(self.first_epoch)
            .unwrap_or(u32::MAX)
    }

    fn is_beside_coordinator(&self) -> bool {
        self.origin.is_some_and(|origin| origin.is_loopback())
    }

    /// Where `dialler` can reach this node, if anywhere.
    pub fn address_for(&self, dialler: &Self) -> Option<Address> {
        let (origin, is_near) = (self.origin?, dialler.is_beside_coordinator());
        let at = |host: Option<String>, port: u16| Some(Address { host, port });
        match *self.register.as_ref()?.address.as_ref()? {
            Listening::At { ref host, .. } if is_loopback(host) && !is_near => None,
            Listening::At { ref host, port } => at(Some(host.clone()), port),
            Listening::Everywhere { port, .. } if origin.is_loopback() && !is_near => {
                at(None, port)
            }
            Listening::Everywhere {
                port,
                is_ipv6: false,
            } if origin.is_loopback() => at(Some("127.0.0.1".to_owned()), port),
            Listening::Everywhere { is_ipv6: false, .. } if origin.is_ipv6() => None,
            Listening::Everywhere { port, .. } => at(Some(origin.to_string()), port),
        }
    }

    pub fn as_peer_of(&self, other: &Self) -> Peer {
        Peer {
            name: self.name.clone(),
            address: self.address_for(other),
            is_durable: self.is_durable(),
        }
    }

    pub fn is_connected(&self) -> bool {
        self.sender.is_some()
    }

    /// Whether its agent is connected, and has been heard lately.
    pub fn is_alive(&self, faults: &Faults) -> bool {
        self.is_connected() && self.silence < faults.staleness()
    }

    pub fn is_durable(&self) -> bool {
        self.register
            .as_ref()
            .is_some_and(|register| register.is_durable)
    }

    pub fn is_on_line(&self, line: u64) -> bool {
        self.is_connected() && self.line == line
    }

    pub fn send(&self, message: ToAgent) {
        if let Some(sender) = &self.sender {
            let _ = sender.send(message);
        }
    }

    pub fn hear(&mut self, heard: &Heard) {
        self.silence = Duration::ZERO;
        self.received += u64::from(matches!(heard, Heard::Frame(_)));
    }

    /// Once for each connection.
    pub fn ask_for_commits(&mut self) {
        if self.is_connected() && !self.is_asked_for_commits {
            self.is_asked_for_commits = true;
            self.send(ToAgent::SendCommits);
        }
    }

    /// What is queued is still sent.
    pub fn hang_up(&mut self) {
        self.sender = None;
    }

    pub fn vacate(&mut self) {
        *self = Self {
            line: self.line,
            ..Self::new(self.name.clone())
        };
    }

    pub fn tick(&mut self, period: Duration, heartbeat: Duration) {
        self.silence += period;
        self.penalty = self.penalty.saturating_sub(period);
        self.since_beat += period;
        if self.since_beat >= heartbeat {
            self.since_beat = Duration::ZERO;
            self.send(ToAgent::Beat {
                received: self.received,
            });
        }
    }

    pub fn connect(
        &mut self,
        seat: usize,
        mut connection: Connection,
        inputs: mpsc::Sender<Input>,
    ) {
        let (sender, mut outgoing) = mpsc::unbounded_channel();
        self.sender = Some(sender);
        self.line += 1;
        self.delivered = None;
        self.received = 0;
        self.is_asked_for_commits = false;
        self.silence = Duration::ZERO;
        let line = self.line;
        connection.limit = CONTROL_LIMIT;
        tokio::spawn(async move {
            loop {
                let heard = tokio::select! {
                    message = outgoing.recv() => {
                        let Some(message) = message else {
                            return drop(tokio::time::timeout(FAREWELL, connection.flush()).await);
                        };
                        connection.queue(&message);
                        // Heartbeats go out often enough to serve as the clock for this.
                        if !connection.has_received {
                            continue;
                        }
                        Heard::Bytes
                    }
                    message = connection.receive() => message.map_or(Heard::Closed, Heard::Frame),
                };
                connection.has_received = false;
                let is_closed = matches!(heard, Heard::Closed);
                if inputs
                    .send(Input::Agent { seat, line, heard })
                    .await
                    .is_err()
                    || is_closed
                {
                    return;
                }
            }
        });
    }
}

/// How long the agents get to take in the last word and send theirs.
pub(super) const FAREWELL: Duration = Duration::from_secs(1);

pub(super) enum Heard {
    Frame(FromAgent),
    /// Part of a long frame, on a slow line.
    Bytes,
    Closed,
}

pub(super) enum Input {
    Arrival(Box<Arrival>),
    Agent {
        seat: usize,
        line: u64,
        heard: Heard,
    },
}

impl From<Arrival> for Input {
    fn from(arrival: Arrival) -> Self {
        Self::Arrival(Box::new(arrival))
    }
}
