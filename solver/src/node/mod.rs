//! One node as a state machine: messages in, a message out, no I/O.
//!
//! A driver delivers [`Node::outgoing`] once after [`Node::start`] and after each
//! [`Node::advance`], and advances whenever [`Node::is_ready`]. Each link is first-in, first-out
//! and a node names the links it waits for, so timing cannot change a single bit.

mod config;
mod diagnosis;
mod discover;
mod ending;
mod exact;
mod message;
mod outcome;
mod tracking;
mod yardstick;

pub use config::{Config, LocalSpectrum, TreePlace};
pub use message::{Concern, Message, Note, Queue, Vote};
pub use outcome::{Outcome, Progress, Status, Verdict};
pub use tracking::Estimates;

use crate::method::Step;
use crate::{Evaluation, Objective};
use discover::Discovery;
use ending::Ending;
use exact::Exact;
use message::{Inbox, Post};
use serde::{Deserialize, Serialize};
use tracking::Tracking;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NodeError {
    /// The user's start or bounds cannot work.
    #[error("{0}")]
    BadStart(String),
    #[error("{0}")]
    Objective(String),
    #[error("a neighbour sent a message that does not belong to this round")]
    OutOfStep { slot: usize },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    Discovering { discovery: Box<Discovery>, x: Vec<f64>, local: Evaluation },
    Tracking(Box<Tracking>),
    Exact(Box<Exact>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Node {
    config: Config,
    stage: Stage,
    post: Post,
    progress: Progress,
    outcome: Option<Outcome>,
}

/// What a stage works with during one advance.
struct Turn<'a> {
    config: &'a Config,
    objective: &'a mut dyn Objective,
    post: &'a mut Post,
    progress: &'a mut Progress,
}

impl Turn<'_> {
    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), NodeError> {
        out.compute(self.objective, x).map_err(NodeError::Objective)
    }
}

impl Node {
    pub fn start(config: Config, x: Vec<f64>, objective: &mut dyn Objective) -> Result<Self, NodeError> {
        let local = evaluate_start(&config, &x, objective)?;
        let (mut post, mut progress) = (Post::default(), Progress::START);
        if config.tree.is_none() {
            post.recipients = (0..config.tells.len()).collect();
            post.awaited = (0..config.hears.len()).collect();
        }
        let turn = &mut Turn { config: &config, objective, post: &mut post, progress: &mut progress };
        let stage = match (&config.tree, config.spectrum) {
            (Some(place), _) => Stage::Exact(Box::new(Exact::new(place.clone(), x, local, turn))),
            (None, Some(spectrum)) => Stage::Tracking(Box::new(Tracking::new(spectrum, x, local, turn))),
            (None, None) => Stage::Discovering { discovery: Box::new(Discovery::new(turn)), x, local },
        };
        Ok(Self { config, stage, post, progress, outcome: None })
    }

    /// The message to send now, and the slots in `tells` to send it on.
    pub fn outgoing(&self) -> (&Message, &[usize]) {
        (&self.post.message, &self.post.recipients)
    }

    /// The slots in `hears` from which the next advance takes one message each.
    pub fn awaited(&self) -> &[usize] {
        &self.post.awaited
    }

    /// How many numbers each of those messages must hold.
    pub fn awaited_len(&self) -> usize {
        self.post.awaited_len
    }

    pub fn is_ready(&self, queues: &[Queue]) -> bool {
        self.outcome.is_none() && self.post.awaited.iter().all(|&slot| !queues[slot].is_empty())
    }

    /// Takes the awaited messages from `queues`, one queue per in-neighbour.
    pub fn advance(&mut self, queues: &mut [Queue], objective: &mut dyn Objective) -> Result<(), NodeError> {
        let inbox = Inbox(queues);
        let misfit = |&&slot: &&usize| inbox.get(slot).values.len() != self.post.awaited_len;
        if let Some(&slot) = self.post.awaited.iter().find(misfit) {
            return Err(NodeError::OutOfStep { slot });
        }
        let turn =
            &mut Turn { config: &self.config, objective, post: &mut self.post, progress: &mut self.progress };
        let verdict = match &mut self.stage {
            Stage::Exact(exact) => exact.advance(inbox, turn)?,
            Stage::Tracking(tracking) => tracking.advance(inbox, turn)?,
            Stage::Discovering { discovery, x, local } => {
                if let Some(spectrum) = discovery.advance(inbox, turn) {
                    self.stage =
                        Stage::Tracking(Box::new(Tracking::new(spectrum, x.clone(), local.clone(), turn)));
                }
                let is_over = self.config.method.max_rounds.is_some_and(|limit| turn.progress.round >= limit);
                is_over.then(|| Ending::MaxRounds.verdict(*turn.progress, &self.config))
            }
        };
        self.post.awaited.iter().for_each(|&slot| queues[slot].pop());
        match &self.stage {
            Stage::Exact(exact) => exact.name_awaited(&mut self.post),
            _ if verdict.is_some() => self.post.recipients.clear(),
            _ => {}
        }
        if let Some(verdict) = verdict {
            self.finish(verdict, objective)?;
        }
        Ok(())
    }

    fn finish(&mut self, verdict: Verdict, objective: &mut dyn Objective) -> Result<(), NodeError> {
        let x = self.x().to_vec();
        let mut last = self.config.shape.evaluation();
        last.compute(objective, &x).map_err(NodeError::Objective)?;
        let discovered = match &self.stage {
            Stage::Tracking(tracking) if self.config.method.discover => Some(tracking.lambda2()),
            _ => None,
        };
        self.progress = verdict.progress;
        self.post.awaited.clear();
        self.outcome = Some(Outcome { verdict, x, value: last.value, discovered });
        Ok(())
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn progress(&self) -> Progress {
        self.progress
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_ref()
    }

    pub fn x(&self) -> &[f64] {
        match &self.stage {
            Stage::Discovering { x, .. } => x,
            Stage::Tracking(tracking) => tracking.x(),
            Stage::Exact(exact) => exact.x(),
        }
    }

    /// The trackers as they go into the next round, for analyses and tests.
    pub fn estimates(&self) -> Option<Estimates<'_>> {
        match &self.stage {
            Stage::Tracking(tracking) => tracking.estimates(&self.post.message.values, &self.config),
            _ => None,
        }
    }
}

fn evaluate_start(
    config: &Config,
    x: &[f64],
    objective: &mut dyn Objective,
) -> Result<Evaluation, NodeError> {
    let n = config.shape.dimension();
    if x.len() != n || objective.dimension() != n {
        return Err(NodeError::BadStart(format!(
            "the function takes {} parameters and the start has {}, where the run has {n}: make them agree",
            objective.dimension(),
            x.len()
        )));
    }
    let mut local = config.shape.evaluation();
    local.compute(objective, x).map_err(NodeError::Objective)?;
    if !local.is_finite() || !crate::algebra::all_finite(x) {
        let point: Vec<String> =
            config.shape.names.iter().zip(x).take(8).map(|(name, x)| format!("{name} = {x}")).collect();
        return Err(NodeError::BadStart(format!(
            "the start ({}) is outside the function's domain: its value or a derivative is not finite there. \
             Choose another `start`",
            point.join(", ")
        )));
    }
    let slope = crate::algebra::norm(&local.gradient);
    match config.method.step {
        Step::Guaranteed(bounds) if slope > bounds.start => Err(NodeError::BadStart(format!(
            "the gradient at the start has length {slope:.4e}, so `start_bound` = {} is no bound: raise it",
            bounds.start
        ))),
        _ => Ok(local),
    }
}
