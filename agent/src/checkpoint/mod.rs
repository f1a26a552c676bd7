//! A checkpoint: a header with named fields, which every later release reads, and a body that only
//! the build that wrote it does.

mod format1;
mod store;

pub use store::{Opened, Store, Unreadable, seal, unseal};

use crate::exchange::Snapshot;
use bytes::Bytes;
use dnewton_model::Resumption;
use dnewton_proto::codec;
use dnewton_proto::control::{Admission, Assignment, Claim, RunId};
use dnewton_solver::Status;
use dnewton_solver::node::{Estimate, State};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

pub const LAYOUT: &str = env!("DNEWTON_LAYOUT");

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

#[derive(Clone, Serialize, Deserialize)]
pub struct Body<'a> {
    pub admission: Cow<'a, Admission>,
    pub assignment: Cow<'a, Assignment>,
    /// A digest of the node's rows.
    pub data: u64,
    pub seeds: Cow<'a, [[u8; 32]]>,
    pub resumption: Cow<'a, Resumption>,
    pub node: Cow<'a, State>,
    pub exchange: Snapshot,
    /// At the node that reports them: all so far, for a coordinator that has lost its own.
    pub estimates: Cow<'a, [Estimate]>,
    pub seconds: f64,
}

pub struct Checkpoint {
    pub header: Header,
    /// With the messages that its exchange refers to.
    pub body: Option<(Box<Body<'static>>, Vec<Bytes>)>,
}

impl Identity {
    pub fn new(claim: &Claim, instance: u64, port: u16, secret: Option<[u8; 32]>) -> Self {
        let (node, rank) = match claim {
            Claim::Name(name) => (Some(name.clone()), None),
            Claim::Rank(rank) => (None, Some(*rank)),
        };
        Self { node, rank, instance, port, secret }
    }

    pub fn claim(&self) -> Claim {
        self.node.clone().map_or(Claim::Rank(self.rank.unwrap_or(0)), Claim::Name)
    }
}

impl RunHeader {
    pub fn run_id(&self) -> RunId {
        RunId { id: self.id, scenario: self.scenario, left_out: self.left_out.clone(), carried_over: None }
    }
}

/// A checkpoint in pieces, so that no large one is copied. Each piece stands behind its length.
pub fn encode(identity: &Identity, run: Option<(RunHeader, &Body, Vec<Bytes>)>) -> Vec<Bytes> {
    let (run, body, messages) =
        run.map_or((None, None, Vec::new()), |(run, body, messages)| (Some(run), Some(body), messages));
    let header = serde_json::to_vec(&Header { layout: LAYOUT.to_owned(), identity: identity.clone(), run })
        .unwrap_or_default();
    [header.into()].into_iter().chain(body.map(|body| codec::encode(body).into())).chain(messages).collect()
}

fn decode(mut bytes: &[u8]) -> Option<Checkpoint> {
    let mut next_piece = || {
        let (piece, rest) = codec::split_frame(bytes, usize::MAX).ok()??;
        bytes = rest;
        Some(piece)
    };
    let header: Header = serde_json::from_slice(next_piece()?).ok()?;
    if header.layout != LAYOUT || header.run.is_none() {
        return Some(Checkpoint { header, body: None });
    }
    let body = codec::decode(next_piece()?).ok()?;
    Some(Checkpoint {
        header,
        body: Some((body, std::iter::from_fn(next_piece).map(Bytes::copy_from_slice).collect())),
    })
}
