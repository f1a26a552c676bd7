//! What an agent keeps from one epoch to the next.

use super::disk::SharedDisk;
use crate::audit::Audit;
use crate::checkpoint::Identity;
use crate::commits::Log;
use crate::coordinator::Coordinator;
use crate::feed::LiveInput;
use crate::journal::Journal;
use dnewton_proto::dial::Dialer;
use dnewton_proto::listener::Arrival;
use dnewton_proto::masking::Secret;
use tokio::sync::mpsc;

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
    /// The coordinator said that it has all answers, before this process had begun its rounds.
    pub is_released: bool,
}
