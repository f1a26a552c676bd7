//! Why a run ended without a verdict, and what a process then exits with.

use crate::refusal::quote;
use dnewton_solver::Status;
use dnewton_solver::error::NodeError;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cause {
    Input,
    Node,
    /// A link never came up. Whether its other end is alive, only the coordinator knows.
    Link,
    Interrupted,
    /// A link by way of a relay or a proxy fell silent. The same holds of its other end.
    Route,
    /// A standing site's steward has not approved the study yet.
    Approval,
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
        Self {
            cause,
            node: None,
            message: message.to_string(),
            private: None,
        }
    }

    /// The failure as the node's own operator may see it.
    pub fn in_full(self) -> Self {
        Self {
            message: self.private.unwrap_or(self.message),
            private: None,
            ..self
        }
    }

    /// `message` goes on from "node `name`".
    pub fn of_node(cause: Cause, name: &str, message: impl std::fmt::Display) -> Self {
        let message = format!("node {} {message}", quote(name));
        Self {
            cause,
            node: Some(name.to_owned()),
            message,
            private: None,
        }
    }

    /// Their messages, each said once. Nodes that each "has" the same are named together.
    pub fn in_brief<'a>(failures: impl IntoIterator<Item = &'a Self>) -> Vec<String> {
        let mut said: Vec<(&str, Vec<String>)> = Vec::new();
        for Self { node, message, .. } in failures {
            let name = node.as_deref().map(quote);
            let own = name
                .as_ref()
                .and_then(|name| message.strip_prefix(&format!("node {name} has ")));
            let (text, name) = (own.unwrap_or(message), own.and(name));
            match said.iter_mut().find(|known| known.0 == text) {
                Some(known) => known.1.extend(name),
                None => said.push((text, Vec::from_iter(name))),
            }
        }
        let sentence = |(text, names): (&str, Vec<String>)| match &names[..] {
            [] => text.to_owned(),
            [name] => format!("node {name} has {text}"),
            [others @ .., last] => format!("nodes {} and {last} have {text}", others.join(", ")),
        };
        said.into_iter().map(sentence).collect()
    }

    /// A node's own input is at fault.
    pub fn unfit(name: &str, message: impl std::fmt::Display) -> Self {
        Self::of_node(Cause::Input, name, format!("cannot start: {message}"))
    }

    /// The error of a node's state machine. `name_of` names a node by its index.
    pub fn of_solver(name: &str, error: &NodeError, name_of: impl Fn(usize) -> String) -> Self {
        match error {
            NodeError::BadStart(_) | NodeError::BeyondMasks => Self::unfit(name, error),
            // Which of the two has strayed is not known, so `continue` must give up neither.
            NodeError::OutOfStep { own, peer, theirs } => Self::new(
                Cause::Node,
                format!(
                    "the nodes have fallen out of step: node {} is at {own}, and node {} at {theirs}. \
                     Run one build of dnewton everywhere",
                    quote(name),
                    quote(&name_of(*peer))
                ),
            ),
            _ => Self::of_node(Cause::Node, name, format!("failed: {error}")),
        }
    }

    pub fn interrupted() -> Self {
        Self::new(Cause::Interrupted, "stopped by a signal")
    }

    pub fn exit_code(&self) -> u8 {
        if matches!(self.cause, Cause::Input | Cause::Approval) {
            2
        } else {
            exit_code(self.status())
        }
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
