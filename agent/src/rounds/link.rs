//! One directed link's connection and health, at either end.

use super::io::Way;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::Peer;
use std::time::{Duration, Instant};

pub(super) struct Link {
    pub peer: Peer,
    pub connection: Option<Connection>,
    /// How it last came up. `None` if it never has in this process.
    pub way: Option<Way>,
    /// Since the peer's last sign of life, counted in ticks.
    pub silence: Duration,
    /// The same, for the current connection alone.
    pub idle: Duration,
    /// The peer sent a bad frame. Until good data follows, its heartbeats do not count.
    pub is_suspect: bool,
    /// Why the link is down, once it has been, and why the relay does not help.
    pub error: Option<String>,
    pub relay_error: Option<String>,
    pub port_closed_since: Option<Instant>,
    /// Nothing more is needed of it.
    pub is_closed: bool,
    /// An in-link is left unread while its queue is full.
    pub is_paused: bool,
    /// How long the rounds have waited for an in-link.
    pub waited: Duration,
}

impl Link {
    pub fn new(peer: Peer) -> Self {
        Self {
            peer,
            connection: None,
            way: None,
            silence: Duration::ZERO,
            idle: Duration::ZERO,
            is_suspect: false,
            error: None,
            relay_error: None,
            port_closed_since: None,
            is_closed: false,
            is_paused: false,
            waited: Duration::ZERO,
        }
    }

    pub fn note_life(&mut self) {
        self.idle = Duration::ZERO;
        if !self.is_suspect {
            self.silence = Duration::ZERO;
        }
    }

    pub fn tick(&mut self, period: Duration) {
        if self.is_paused {
            self.silence = Duration::ZERO;
            self.idle = Duration::ZERO;
        }
        self.silence += period;
        self.idle += period;
    }

    /// What was tried, to follow a colon. `None` if nothing failed.
    pub fn errors(&self) -> Option<String> {
        let errors = self.error.iter().chain(&self.relay_error).cloned();
        errors.reduce(|first, second| format!("{first}; {second}"))
    }
}
