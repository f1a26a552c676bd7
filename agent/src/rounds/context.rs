//! What the rounds of an epoch are given, and what they end with.

use super::disk::SharedDisk;
use crate::audit::Audit;
use crate::checkpoint::{Body, Identity};
use crate::commits::Log;
use crate::coordinator::Coordinator;
use crate::feed::LiveInput;
use crate::finished::Finished;
use crate::journal::Journal;
use bytes::Bytes;
use dnewton_model::Resumption;
use dnewton_proto::Failure;
use dnewton_proto::control::Assignment;
use dnewton_proto::dial::Dialer;
use dnewton_proto::listener::Arrival;
use dnewton_proto::masking::Secret;
use dnewton_solver::outcome::Outcome;
use std::time::Instant;
use tokio::sync::mpsc;

/// What outlives an epoch.
pub(crate) struct Context {
    pub identity: Identity,
    pub secret: Secret,
    pub dialer: Dialer,
    pub is_listening: bool,
    /// How long to wait for the others to start.
    pub wait: std::time::Duration,
    pub disk: Option<SharedDisk>,
    pub coordinator: Coordinator,
    pub arrivals: mpsc::Receiver<Arrival>,
    pub journal: Journal,
    pub audit: Audit,
    pub log: Log,
    pub live: Option<LiveInput>,
}

pub(crate) enum Begin {
    /// `carried` is what the recipe committed in the last epoch.
    Afresh {
        resumption: Resumption,
        carried: Bytes,
    },
    Saved(Box<Body>, Vec<Bytes>),
}

pub(crate) enum End {
    Finished(Box<Finished>),
    NewEpoch(Box<Assignment>, Begin),
}

pub(super) enum Phase {
    Running,
    Over {
        end: Result<Outcome, Failure>,
        since: Instant,
    },
}
