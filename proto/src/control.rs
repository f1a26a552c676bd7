//! What agents and the coordinator say to each other. No x, g, H or R of a round is among it.

use crate::Failure;
use crate::event::Event;
use crate::problem::{Problem, Schema, Survey};
use dnewton_solver::node::{Config, Outcome, Progress};
use serde::{Deserialize, Serialize};
use std::time::Duration;

pub const CONTROL_LIMIT: usize = 1 << 24;
/// How long, by default, agents and coordinator wait for each other to start.
pub const STARTUP_WAIT: Duration = Duration::from_secs(300);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Claim {
    Name(String),
    /// A place in the scenario's list of nodes, from a cluster's launcher.
    Rank(usize),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Register {
    pub claim: Claim,
    /// Drawn at random, and kept across restarts by `--state`.
    pub instance: u64,
    pub pid: u32,
    /// Where its in-neighbours should dial. With no host, the one that it connects from.
    pub address: (Option<String>, u16),
    pub is_durable: bool,
    /// The run that it is already part of.
    pub running: Option<RunId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunId {
    pub id: u64,
    /// A digest of everything in the scenario that affects x.
    pub scenario: u64,
    /// The nodes lost so far, under `on_node_loss = "continue"`.
    pub left_out: Vec<String>,
}

impl RunId {
    /// Each loss starts a new epoch among the survivors.
    pub fn epoch(&self) -> u32 {
        self.left_out.len() as u32
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Admission {
    pub name: String,
    /// The node's place in the scenario.
    pub index: usize,
    pub seed: u64,
    pub problem: Problem,
    pub faults: Faults,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Faults {
    pub timeout: Duration,
    pub continues: bool,
}

impl Faults {
    pub fn heartbeat(&self) -> Duration {
        (self.timeout / 10).clamp(Duration::from_millis(20), Duration::from_secs(1))
    }

    /// A connection that is silent for this long is given up for a fresh one.
    pub fn staleness(&self) -> Duration {
        4 * self.heartbeat()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Assignment {
    pub run: RunId,
    pub config: Config,
    pub schema: Schema,
    /// By slot, as in `config`.
    pub hears: Vec<String>,
    pub tells: Vec<Peer>,
    pub sampling: Sampling,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    pub name: String,
    pub address: String,
    /// Whether it can come back after a crash.
    pub is_durable: bool,
}

/// Which rounds are logged.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sampling {
    Every(u64),
    /// Every round at first, then ever fewer, until they are this far apart.
    Widening(u64),
}

impl Sampling {
    pub fn next_after(self, round: u64) -> u64 {
        match self {
            Self::Every(stride) => (round / stride.max(1) + 1).saturating_mul(stride),
            Self::Widening(stride) => round + (round / 8).min(stride).max(1),
        }
    }
}

/// How one node's part in a run ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub run: u64,
    pub end: Result<Outcome, Failure>,
    pub x: Vec<f64>,
    pub progress: Progress,
    pub bytes_sent: u64,
    pub seconds: f64,
}

/// Everything an agent has to say of itself. It repeats this to a restarted coordinator.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    pub survey: Option<Result<Survey, Failure>>,
    pub report: Option<Report>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FromAgent {
    Standing(Box<Standing>),
    /// With none, a heartbeat.
    Events(Vec<Event>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToAgent {
    Beat,
    /// Sent again when an out-neighbour moves, and for each new epoch.
    Assign(Box<Assignment>),
    /// Every node has finished.
    Release,
    Abort(Failure),
}
