//! What crosses the wire between dnewton processes: messages, framing, handshake and version.
//!
//! This crate serves the other dnewton crates. It is not a stable API.

pub mod codec;
pub mod connection;
pub mod control;
pub mod event;
pub mod handshake;
pub mod link;
pub mod listener;
pub mod problem;
pub mod signals;
pub mod tls;

use dnewton_solver::Status;
use dnewton_solver::node::NodeError;
use serde::{Deserialize, Serialize};

/// Raise it with any change to what is sent. Processes of two versions refuse each other.
pub const WIRE_VERSION: u16 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cause {
    Input,
    /// A node or a link.
    Node,
    Interrupted,
}

/// Why a run ended without a verdict on x.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub cause: Cause,
    /// The node at fault.
    pub node: Option<String>,
    pub message: String,
}

impl Failure {
    pub fn input(message: impl Into<String>) -> Self {
        Self { cause: Cause::Input, node: None, message: message.into() }
    }

    /// `message` goes on from "node `name`".
    pub fn of_node(cause: Cause, name: &str, message: impl std::fmt::Display) -> Self {
        let message = format!("node {} {message}", dnewton_table::names::quote(name));
        Self { cause, node: Some(name.to_owned()), message }
    }

    /// A node's own input is at fault.
    pub fn unfit(name: &str, message: impl std::fmt::Display) -> Self {
        Self::of_node(Cause::Input, name, format!("cannot start: {message}"))
    }

    /// The error of a node's state machine.
    pub fn of_solver(name: &str, error: &NodeError) -> Self {
        match error {
            NodeError::BadStart(_) => Self::unfit(name, error),
            _ => Self::of_node(Cause::Node, name, format!("failed: {error}")),
        }
    }

    pub fn interrupted() -> Self {
        Self { cause: Cause::Interrupted, node: None, message: "stopped by a signal".to_owned() }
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

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self::input(message)
    }
}

/// The front of a SHA-256: enough to tell scenarios, runs and tables apart.
pub fn digest(bytes: &[u8]) -> u64 {
    let hash = ring::digest::digest(&ring::digest::SHA256, bytes);
    hash.as_ref()[..8].iter().fold(0, |front, &byte| front << 8 | u64::from(byte))
}
