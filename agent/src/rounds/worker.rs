//! The node with its recipe: the part of an agent that can take long.

use super::setup::Setup;
use dnewton_proto::Failure;
use dnewton_proto::control::Assignment;
use dnewton_solver::collective::Queue;
use dnewton_solver::error::NodeError;
use dnewton_solver::node::{Equipment, Node};
use std::collections::BTreeMap;
use std::sync::Arc;

pub type Job = Box<dyn FnOnce() -> Result<Box<Worker>, Failure> + Send>;
/// Prepares the node's function and recipe, which may take long too.
pub type Equip = Box<dyn FnOnce() -> Result<Equipment, Failure> + Send>;

pub struct Worker {
    pub(super) node: Node,
    pub(super) inbox: Vec<Queue>,
    /// Whether the node's outgoing message has yet to be posted.
    pub(super) has_unposted: bool,
    names: Names,
}

/// Turns the node's errors into words.
struct Names {
    setup: Arc<Setup>,
    /// The in-neighbours, by index.
    heard: BTreeMap<usize, String>,
}

impl Worker {
    /// A restored node has posted its message before its checkpoint.
    pub(super) fn building(
        setup: Arc<Setup>,
        assignment: &Assignment,
        is_restored: bool,
        equip: Equip,
        build: impl FnOnce(Equipment) -> Result<Node, NodeError> + Send + 'static,
    ) -> Job {
        let peers = assignment.hears.iter().map(|peer| peer.name.clone());
        let heard = assignment.config.hears.iter().copied().zip(peers).collect();
        let names = Names { setup, heard };
        Box::new(move || {
            Ok(Box::new(Self {
                node: build(equip()?).map_err(|error| names.failure(&error))?,
                inbox: vec![Queue::default(); names.heard.len()],
                has_unposted: !is_restored,
                names,
            }))
        })
    }

    pub(super) fn advance(mut self: Box<Self>) -> Result<Box<Self>, Failure> {
        self.node
            .advance(&mut self.inbox)
            .map_err(|error| self.names.failure(&error))?;
        self.has_unposted = true;
        Ok(self)
    }
}

impl Names {
    fn failure(&self, error: &NodeError) -> Failure {
        let name = &self.setup.name;
        let whole = Failure::of_solver(name, error, |peer| {
            self.heard.get(&peer).cloned().unwrap_or_default()
        });
        self.setup.gate.failure(name, error, whole)
    }
}
