//! What the round loop knows of its agent.

use crate::commits::Log;
use crate::gate::Gate;
use crate::journal::Journal;
use dnewton_proto::control::Faults;
use dnewton_proto::keys::Keys;
use std::time::Duration;

pub struct Setup {
    pub name: String,
    pub faults: Faults,
    /// How long to wait for the others to start.
    pub startup_wait: Duration,
    /// The count of parameters, which both ends of a link must agree on.
    pub dimension: usize,
    pub is_durable: bool,
    /// Whether an advance could starve the heartbeats, and so needs another thread.
    pub is_slow: bool,
    /// Whether the coordinator takes a node in again that it has given up.
    pub may_rejoin: bool,
    pub gate: Gate,
    pub keys: Option<Keys>,
    /// The address of its HTTP proxy.
    pub proxy: Option<String>,
    pub journal: Journal,
    pub log: Log,
}
