//! What crosses the wire between dnewton processes: messages, framing, handshake and version.
//!
//! This crate serves the other dnewton crates. It is not a stable API.

pub mod codec;
pub mod connection;
pub mod control;
pub mod dial;
pub mod event;
pub mod handshake;
pub mod keys;
pub mod link;
pub mod listener;
pub mod masking;
pub mod relay;
pub mod signals;
mod tls;

use dnewton_solver::Status;
use dnewton_solver::node::NodeError;
use serde::{Deserialize, Serialize};

/// Raise it with any change to what is sent. Processes of two versions refuse each other.
pub const WIRE_VERSION: u16 = 3;

/// Why bytes, a key or a peer are refused.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal(pub String);

pub type Result<T> = std::result::Result<T, Refusal>;

impl Refusal {
    pub fn new(reason: impl std::fmt::Display) -> Self {
        Self(reason.to_string())
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Refusal {}

/// A peer's text, with nothing in it that could steer a terminal.
pub(crate) fn quote(name: &str) -> String {
    let plain = |c: char| if c.is_control() { c.escape_default().collect() } else { String::from(c) };
    format!("`{}`", name.chars().take(200).map(plain).collect::<String>())
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cause {
    Input,
    Node,
    /// A link never came up. Whether its other end is alive, only the coordinator knows.
    Link,
    Interrupted,
}

/// Why a run ended without a verdict on x.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub cause: Cause,
    /// The node at fault.
    pub node: Option<String>,
    pub message: String,
    /// The whole message, where `message` leaves out a site's cells. It never crosses the wire.
    #[serde(skip)]
    pub private: Option<String>,
}

impl Failure {
    pub fn input(message: impl std::fmt::Display) -> Self {
        Self::new(Cause::Input, message)
    }

    pub fn new(cause: Cause, message: impl std::fmt::Display) -> Self {
        Self { cause, node: None, message: message.to_string(), private: None }
    }

    /// The failure as the node's own operator may see it.
    pub fn in_full(self) -> Self {
        Self { message: self.private.unwrap_or(self.message), private: None, ..self }
    }

    /// `message` goes on from "node `name`".
    pub fn of_node(cause: Cause, name: &str, message: impl std::fmt::Display) -> Self {
        let message = format!("node {} {message}", quote(name));
        Self { cause, node: Some(name.to_owned()), message, private: None }
    }

    /// A node's own input is at fault.
    pub fn unfit(name: &str, message: impl std::fmt::Display) -> Self {
        Self::of_node(Cause::Input, name, format!("cannot start: {message}"))
    }

    /// The error of a node's state machine.
    pub fn of_solver(name: &str, error: &NodeError) -> Self {
        match error {
            NodeError::BadStart(_) | NodeError::BeyondMasks => Self::unfit(name, error),
            _ => Self::of_node(Cause::Node, name, format!("failed: {error}")),
        }
    }

    pub fn interrupted() -> Self {
        Self::new(Cause::Interrupted, "stopped by a signal")
    }

    pub fn exit_code(&self) -> u8 {
        if self.cause == Cause::Input { 2 } else { exit_code(self.status()) }
    }

    pub fn status(&self) -> Status {
        match self.cause {
            Cause::Interrupted => Status::Interrupted,
            _ => Status::Failed,
        }
    }
}

pub fn exit_code(status: Status) -> u8 {
    match status {
        Status::Converged => 0,
        Status::Failed => 3,
        Status::Interrupted => 130,
        _ => 1,
    }
}

/// Any other error is one of the input.
impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::input(error)
    }
}

/// The front of a SHA-256: enough to tell scenarios, runs and tables apart.
pub struct Digest(ring::digest::Context);

impl Default for Digest {
    fn default() -> Self {
        Self(ring::digest::Context::new(&ring::digest::SHA256))
    }
}

impl Digest {
    pub fn add(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub fn finish(self) -> u64 {
        self.0.finish().as_ref()[..8].iter().fold(0, |front, &byte| front << 8 | u64::from(byte))
    }
}

pub fn digest(bytes: &[u8]) -> u64 {
    let mut digest = Digest::default();
    digest.add(bytes);
    digest.finish()
}

pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    let hash = ring::digest::digest(&ring::digest::SHA256, bytes);
    std::array::from_fn(|place| hash.as_ref()[place])
}
