//! One directed link's connection and health, at either end.

use super::dialer::{Attempts, Way};
use dnewton_proto::connection::Connection;
use dnewton_proto::control::Peer;
use std::time::Duration;

pub(super) struct Link {
    pub peer: Peer,
    pub connection: Option<Connection>,
    /// While it is down.
    pub attempts: Option<Attempts>,
    /// How it last came up. `None` if it never has in this process.
    pub way: Option<Way>,
    /// Counted in ticks, so that time in which this process was frozen is not held against the peer.
    pub silence: Duration,
    /// The same, for the current connection alone.
    pub idleness: Duration,
    /// The peer sent a bad frame. Until good data follows, its heartbeats do not count.
    pub is_suspect: bool,
    /// Why the link is down, once it has been, and why the relay does not help.
    pub trouble: Option<String>,
    pub relay_trouble: Option<String>,
    /// Nothing more is needed of it.
    pub is_closed: bool,
    // The rest concerns in-links only.
    pub is_paused: bool,
    pub waited: Duration,
}

impl Link {
    pub fn new(peer: Peer) -> Self {
        Self {
            peer,
            connection: None,
            attempts: None,
            way: None,
            silence: Duration::ZERO,
            idleness: Duration::ZERO,
            is_suspect: false,
            trouble: None,
            relay_trouble: None,
            is_closed: false,
            is_paused: false,
            waited: Duration::ZERO,
        }
    }

    pub fn note_life(&mut self) {
        self.idleness = Duration::ZERO;
        if !self.is_suspect {
            self.silence = Duration::ZERO;
        }
    }

    pub fn tick(&mut self, period: Duration) {
        if self.is_paused {
            self.silence = Duration::ZERO;
            self.idleness = Duration::ZERO;
        }
        self.silence += period;
        self.idleness += period;
    }

    /// What was tried, to follow a colon. Empty if nothing failed.
    pub fn troubles(&self) -> String {
        self.trouble
            .iter()
            .chain(&self.relay_trouble)
            .cloned()
            .collect::<Vec<_>>()
            .join("; ")
    }
}
