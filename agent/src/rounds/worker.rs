//! The node with its function: the part of an agent that can take long.

use super::{Begin, News};
use crate::site::Site;
use dnewton_proto::control::Assignment;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::Objective;
use dnewton_solver::node::{Node, Queue};
use tokio::sync::mpsc::UnboundedSender;

pub(super) struct Worker {
    name: String,
    pub node: Node,
    pub inbox: Vec<Queue>,
    objective: Box<dyn Objective>,
    /// Whether an advance could starve the heartbeats, and so needs another thread.
    pub is_slow: bool,
    /// Whether the node's outgoing message has yet to be posted.
    pub has_news: bool,
}

impl Worker {
    pub fn build(site: &Site, assignment: Assignment, begin: Begin) -> Result<Box<Self>, Failure> {
        let (name, config) = (site.admission.name.clone(), assignment.config);
        let unfit = |message| Failure::unfit(&name, message);
        let mut built = site.build(&assignment.schema, &config).map_err(unfit)?;
        let (inbox, is_slow) =
            (vec![Queue::default(); config.hears.len()], site.is_slow(config.shape.dimension()));
        let has_news = !matches!(begin, Begin::Saved(_));
        if let Begin::From(earlier) = &begin {
            for (start, name) in built.start.iter_mut().zip(&config.shape.names) {
                *start = earlier.iter().find(|entry| entry.0 == *name).map_or(*start, |entry| entry.1);
            }
        }
        let node = match begin {
            Begin::Saved(saved) => saved.node.into_owned(),
            _ => Node::start(config, built.start, built.objective.as_mut())
                .map_err(|error| Failure::of_solver(&name, &error))?,
        };
        Ok(Box::new(Self { name, node, inbox, objective: built.objective, is_slow, has_news }))
    }

    pub fn advance(mut self: Box<Self>) -> Result<Box<Self>, Failure> {
        self.node
            .advance(&mut self.inbox, self.objective.as_mut())
            .map_err(|error| Failure::of_solver(&self.name, &error))?;
        self.has_news = true;
        Ok(self)
    }
}

pub(super) fn off_thread(
    name: &str,
    news: UnboundedSender<News>,
    work: impl FnOnce() -> Result<Box<Worker>, Failure> + Send + 'static,
) {
    let name = name.to_owned();
    tokio::task::spawn_blocking(move || {
        // The function may be a user's own, and a panic in it must not leave the others waiting.
        let worked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        let panicked = |_| Err(Failure::of_node(Cause::Node, &name, "failed: its function panicked"));
        let _ = news.send(News::Worked(worked.unwrap_or_else(panicked)));
    });
}
