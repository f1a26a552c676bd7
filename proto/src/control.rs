//! What agents and the coordinator say to each other. No x, g, H or R of a round is among it.

use crate::Failure;
use crate::event::Event;
use crate::masking::Offer;
use bytes::Bytes;
use dnewton_solver::commit::Position;
use dnewton_solver::config::Config;
use dnewton_solver::method::Method;
use dnewton_solver::outcome::{Outcome, Progress};
use serde::{Deserialize, Serialize};
use std::time::Duration;

pub const CONTROL_LIMIT: usize = 1 << 28;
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
    /// `None` if it does not listen.
    pub address: Option<Listening>,
    pub is_durable: bool,
    /// The run that it is already part of.
    pub running: Option<RunId>,
    /// The first epoch that this process took part in. Its log has the estimates from then on.
    pub member_since: Option<u32>,
    /// A run that another release stored, and the round that it had reached.
    pub stored: Option<(RunId, u64)>,
    pub has_stored_result: bool,
    /// Its part in the masks' seeds, if it has a key to sign that with.
    pub offer: Option<Offer>,
    /// At a standing site: the asking that it has read its terms and rows for.
    pub asking: Option<u64>,
}

impl Register {
    pub fn earlier_run(&self) -> Option<&RunId> {
        self.running
            .as_ref()
            .or(self.stored.as_ref().map(|(run, _)| run))
    }

    /// The round to go on from. A finished run whose rounds are limited has none to spare, and begins again.
    pub fn carried_over(&self, is_limited: bool) -> Option<u64> {
        self.stored
            .as_ref()
            .map(|(_, round)| {
                if self.has_stored_result && is_limited {
                    0
                } else {
                    *round
                }
            })
            .or(self.running.as_ref().and_then(|run| run.carried_over))
    }
}

/// Where an agent's neighbours can dial it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Listening {
    At {
        host: String,
        port: u16,
    },
    /// On every address of its host, or of those that are IPv4.
    Everywhere {
        port: u16,
        is_ipv6: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Address {
    /// `None` for the coordinator's host, by whatever name the dialler knows that.
    pub host: Option<String>,
    pub port: u16,
}

impl Address {
    /// As HOST:PORT. `coordinator` has that form too.
    pub fn spelled(&self, coordinator: &str) -> String {
        match self.host.as_deref().unwrap_or(
            coordinator
                .rsplit_once(':')
                .map_or(coordinator, |(host, _)| host),
        ) {
            host if host.contains(':') && !host.starts_with('[') => {
                format!("[{host}]:{}", self.port)
            }
            host => format!("{host}:{}", self.port),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunId {
    pub id: u64,
    /// A digest of everything in the scenario that affects x.
    pub scenario: u64,
    pub epoch: u32,
    /// The nodes that are lost or have yet to come, under `on_node_loss = "continue"`.
    pub left_out: Vec<String>,
    /// The first round, for a run that goes on from what another release stored.
    pub carried_over: Option<u64>,
}

/// What follows the message of a run that has lost these nodes.
pub fn left_out_remark(left_out: &[String]) -> String {
    if left_out.is_empty() {
        return String::new();
    }
    let names: Vec<String> = left_out.iter().map(|name| crate::quote(name)).collect();
    format!(
        ". The data of {} is left out, because the run lost contact",
        names.join(", ")
    )
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Admission {
    pub name: String,
    /// The node's place in the scenario.
    pub index: usize,
    pub seed: u64,
    /// The model, as TOML with no path or command in it.
    pub problem: String,
    pub method: Method,
    pub nodes: usize,
    /// The nodes' names, where the scenario lists `[keys]`. A site sees from them who is left out.
    pub sites: Vec<String>,
    pub faults: Faults,
}

/// A plan: the studies that an analyst asks a steward to approve together, each with its label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Submission {
    pub name: String,
    pub studies: Vec<(String, Admission)>,
}

impl Submission {
    /// For the connection that it comes on.
    pub const FAULTS: Faults = Faults {
        timeout: Duration::from_secs(30),
        continues: false,
    };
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
    /// The model that the sites have agreed on, as JSON.
    pub agreed: String,
    /// By slot, as in `config`.
    pub hears: Vec<Peer>,
    pub tells: Vec<Peer>,
    pub sampling: Sampling,
    pub relay: Option<String>,
    /// Under masks: the nodes that this one shares a seed with.
    pub partners: Vec<(String, Offer)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    pub name: String,
    /// `None` if it cannot be dialled from here.
    pub address: Option<Address>,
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
    pub total_rounds: u64,
    /// Where its log of commits ends.
    pub committed: Option<Position>,
    pub bytes_sent: u64,
    pub seconds: f64,
}

/// Everything an agent has to say of itself. It repeats this to a restarted coordinator.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AgentState {
    /// As JSON.
    pub survey: Option<Result<String, Failure>>,
    pub report: Option<Report>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FromAgent {
    State(Box<AgentState>),
    /// With none, a heartbeat.
    Events(Vec<Event>),
    /// Each an encoded `Commit`, in the order of the agent's log.
    Commits(Vec<Bytes>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToAgent {
    /// With the count of frames that have come from the agent on this connection.
    Beat {
        received: u64,
    },
    /// Sent again when an out-neighbour moves, and for each new epoch.
    Assign(Box<Assignment>),
    /// Send your whole log of commits on this connection, and whatever it gains.
    SendCommits,
    /// The estimates up to here are on the coordinator's disk.
    Written(Position),
    /// Every node has finished.
    Release,
    Abort(Failure),
}
