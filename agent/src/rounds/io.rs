//! What passes between the round loop and its driver.

use super::worker::{Job, Worker};
use crate::exchange::Snapshot;
use bytes::Bytes;
use dnewton_proto::Failure;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{Admission, Assignment, Peer, Report, Submission};
use dnewton_proto::handshake::{Hello, LinkHello};
use dnewton_solver::node::State;
use dnewton_solver::outcome::{Outcome, Verdict};

#[expect(
    clippy::large_enum_variant,
    reason = "a greeting comes once for each connection"
)]
pub enum Input {
    Order(Order),
    /// A peer has connected and greeted. `who` names it in a refusal.
    Greeting {
        who: String,
        connection: Connection,
        hello: Hello,
        way: Way,
    },
    /// An out-link is up, and its receiver asks for the messages from `next` on.
    Connected {
        link: usize,
        connection: Connection,
        next: u64,
        way: Way,
    },
    DialFailed {
        link: usize,
        way: Way,
        reason: String,
        is_port_closed: bool,
    },
    /// The answer to [`Action::Work`].
    Worked(Result<Box<Worker>, Failure>),
    /// The answer to [`Action::Save`].
    Saved(dnewton_table::Result<()>),
}

/// Links are numbered with the in-links first.
pub enum Action {
    /// Keep trying to connect this link, in place of any earlier attempts.
    Dial(usize, Call),
    StopDialing(usize),
    /// The receiver of this out-link has called. Greet it on that connection.
    Answer(usize, Connection),
    /// Run this where it holds up no heartbeat.
    Work(Job),
    /// Write this into so many of the two files, in the background.
    Save(Box<Draft>, usize),
    /// Write this before anything else, since the process is about to end.
    SaveNow(Box<Draft>),
    /// The rounds are over.
    Report(Box<Report>),
}

pub enum End {
    Leave(Box<Result<Outcome, Failure>>),
    NewEpoch(Box<Assignment>),
}

/// What comes from the coordinator, or from the user.
pub enum Order {
    Admit(Box<Admission>),
    /// To a standing site.
    Submit(Box<Submission>),
    Refuse(String),
    Assign(Box<Assignment>),
    Release,
    Abort(Failure),
    /// A signal.
    Stop,
}

/// How the line to the coordinator stands.
#[derive(Clone, PartialEq)]
pub enum Contact {
    /// With the reason.
    Down(String),
    /// The coordinator has all results that were sent.
    Idle,
    /// A survey, a report or estimates are on their way.
    Sending,
    /// One of the two does not trust the other's key.
    Untrusted,
    /// The proxy has refused this node for good.
    Denied,
    /// A standing site must read its terms and rows again.
    Outdated,
}

impl Contact {
    pub fn is_up(&self) -> bool {
        matches!(self, Self::Idle | Self::Sending)
    }
}

/// How a link's connection comes about.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// The sender dials.
    Direct,
    /// The receiver dials.
    CallBack,
    Relay,
}

/// One end's view of a link that is down.
#[derive(Clone)]
pub struct Call {
    pub hello: LinkHello,
    pub is_sender: bool,
    pub peer: Peer,
    /// The way that worked last.
    pub known: Option<Way>,
}

/// The loop's own part of a checkpoint.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Saved {
    pub node: State,
    pub exchange: Snapshot,
    /// What all processes so far have spent on this epoch.
    pub seconds: f64,
}

/// A copy of the loop's state, for another thread to encode.
pub struct Draft {
    pub saved: Saved,
    /// Those that the exchange refers to.
    pub messages: Vec<Bytes>,
    pub x: Vec<f64>,
    pub verdict: Option<Verdict>,
}

pub enum Origin {
    /// With what the recipe committed in the last epoch.
    New(Bytes),
    Saved(Box<Saved>, Vec<Bytes>),
}
