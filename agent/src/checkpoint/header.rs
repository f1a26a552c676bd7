//! The part of a checkpoint that every later release reads.

use dnewton_proto::control::{Claim, RunId};
use dnewton_solver::Status;
use serde::{Deserialize, Serialize};

/// Fields may be added, with a default. None may change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    /// The build whose body follows.
    pub layout: String,
    pub identity: Identity,
    /// `None` until the run begins.
    pub run: Option<RunHeader>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    /// One of the two is given.
    pub node: Option<String>,
    pub rank: Option<usize>,
    pub instance: u64,
    /// Taken again after a restart, so that neighbours need no news from the coordinator.
    pub port: u16,
    /// What the masks' seeds are derived from.
    pub secret: Option<[u8; 32]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunHeader {
    pub id: u64,
    /// The scenario's digest.
    pub scenario: u64,
    /// Where it is absent, each node that is left out has begun an epoch.
    #[serde(default)]
    pub epoch: Option<u32>,
    pub left_out: Vec<String>,
    pub names: Vec<String>,
    pub x: Vec<f64>,
    pub round: u64,
    pub result: Option<StoredResult>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredResult {
    pub status: Status,
    pub message: String,
}

impl Identity {
    pub fn new(claim: &Claim, instance: u64, port: u16, secret: Option<[u8; 32]>) -> Self {
        let (node, rank) = match claim {
            Claim::Name(name) => (Some(name.clone()), None),
            Claim::Rank(rank) => (None, Some(*rank)),
        };
        Self {
            node,
            rank,
            instance,
            port,
            secret,
        }
    }

    pub fn claim(&self) -> Claim {
        self.node
            .clone()
            .map_or(Claim::Rank(self.rank.unwrap_or(0)), Claim::Name)
    }
}

impl RunHeader {
    pub fn run_id(&self) -> RunId {
        let epoch = self.epoch.unwrap_or(self.left_out.len() as u32);
        RunId {
            id: self.id,
            scenario: self.scenario,
            epoch,
            left_out: self.left_out.clone(),
            carried_over: None,
        }
    }
}
