//! The node with its recipe: the part of an agent that can take long.

use super::Epoch;
use crate::commits::Log;
use bytes::Bytes;
use dnewton_model::Resumption;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::collective::Queue;
use dnewton_solver::collective::masks::Masks;
use dnewton_solver::config::Config;
use dnewton_solver::error::NodeError;
use dnewton_solver::node::{Equipment, Node, State};
use std::sync::Arc;

pub(super) enum Origin {
    /// With what the recipe committed in the last epoch.
    New(Bytes),
    Saved(Box<State>),
}

impl Origin {
    pub fn carried(&self) -> &Bytes {
        match self {
            Self::New(carried) => carried,
            Self::Saved(state) => state.carried(),
        }
    }
}

pub(super) struct Worker {
    epoch: Arc<Epoch>,
    pub node: Node,
    pub inbox: Vec<Queue>,
    /// Whether an advance could starve the heartbeats, and so needs another thread.
    pub is_slow: bool,
    /// Whether the node's outgoing message has yet to be posted.
    pub has_news: bool,
}

impl Worker {
    pub fn build(
        epoch: Arc<Epoch>,
        config: Config,
        resumption: Resumption,
        origin: Origin,
        log: Log,
        is_durable: bool,
    ) -> Result<Box<Self>, Failure> {
        let Epoch {
            site,
            agreed,
            seeds,
            ..
        } = &*epoch;
        let starter = site
            .starter(agreed.clone(), &config, resumption, Some(Arc::new(log)))
            .map_err(|error| Failure::unfit(&site.options().name, site.outward(&error)))?;
        let masks = site
            .problem
            .is_masked()
            .then(|| Masks::new(config.index, config.nodes(), seeds.iter().copied()));
        let (equipment, inbox) = (
            Equipment {
                starter,
                masks,
                is_durable,
            },
            vec![Queue::default(); config.hears.len()],
        );
        let has_news = matches!(origin, Origin::New(_));
        let node = match origin {
            Origin::New(carried) => Node::start(config, equipment, carried),
            Origin::Saved(state) => Node::restore(*state, equipment),
        };
        let (node, is_slow) = (
            node.map_err(|error| failure(&epoch, &error))?,
            site.is_slow(agreed),
        );
        Ok(Box::new(Self {
            epoch,
            node,
            inbox,
            is_slow,
            has_news,
        }))
    }

    pub fn advance(mut self: Box<Self>) -> Result<Box<Self>, Failure> {
        self.node
            .advance(&mut self.inbox)
            .map_err(|error| failure(&self.epoch, &error))?;
        self.has_news = true;
        Ok(self)
    }
}

/// What a user's own function says may quote its rows.
fn failure(epoch: &Epoch, error: &NodeError) -> Failure {
    let name = &epoch.admission.name;
    let whole = Failure::of_solver(name, error, |peer| {
        epoch.heard.get(&peer).cloned().unwrap_or_default()
    });
    match error {
        NodeError::Objective(_) if epoch.site.options().is_guarded => Failure {
            private: Some(whole.message),
            ..Failure::of_node(
                Cause::Node,
                name,
                "failed: its function gave an error, which its own log has",
            )
        },
        _ => whole,
    }
}

pub(super) fn off_thread(
    name: &str,
    work: impl FnOnce() -> Result<Box<Worker>, Failure> + Send + 'static,
    tell: impl FnOnce(Result<Box<Worker>, Failure>) + Send + 'static,
) {
    let name = name.to_owned();
    tokio::task::spawn_blocking(move || {
        // The function may be a user's own, and a panic in it must not leave the others waiting.
        let worked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        tell(worked.unwrap_or_else(|_| {
            Err(Failure::of_node(
                Cause::Node,
                &name,
                "failed: its function panicked",
            ))
        }));
    });
}
