//! One node as a state machine: messages in, a message out, no I/O. It carries out the steps
//! that its recipe asks for.
//!
//! A driver delivers [`Node::outgoing`] once after [`Node::start`] and after each
//! [`Node::advance`], and advances whenever [`Node::is_ready`]. Each link is first-in, first-out
//! and a node names the links it waits for, so timing cannot change a single bit.

use super::minimization::Minimization;
use crate::collective::masks::Masks;
use crate::collective::{Inbox, Message, Post, Queue, Sum, Wire};
use crate::config::{Config, LocalSpectrum};
use crate::error::NodeError;
use crate::method::Method;
use crate::outcome::{Estimate, Outcome, Progress};
use crate::recursion::Trackers;
use crate::shape::Task;
use crate::steps::{self, Recipe, Reply, Request, Steps};
use serde::{Deserialize, Serialize};
use std::task::Poll;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    /// The recipe is yet to hear this reply. A stage of its own, so that the last message of one
    /// step is on its way before the work for the next begins.
    Replying(Reply),
    Summing(Sum),
    Minimizing(Box<Minimization>),
    Finished(Outcome),
}

/// All of a node that a checkpoint holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    config: Config,
    stage: Stage,
    /// What the recipe last committed, in which round, and the replies that it has heard since.
    carried: Vec<u8>,
    committed_round: u64,
    replies: Vec<Reply>,
    post: Post,
    progress: Progress,
    /// Where the latest minimisation ended.
    x: Vec<f64>,
    spectrum: Option<LocalSpectrum>,
    sums: u64,
}

impl State {
    pub fn progress(&self) -> Progress {
        self.progress
    }
}

/// Makes a recipe from its handle and from what it last committed, which is empty at first.
pub type Starter = Box<dyn FnOnce(Steps, Vec<u8>) -> Recipe + Send>;

/// What a node is given besides its configuration. None of it is stored.
pub struct Equipment {
    pub starter: Starter,
    pub masks: Option<Masks>,
    /// Whether to keep what a checkpoint needs.
    pub is_durable: bool,
}

impl Equipment {
    /// For a recipe that is one minimisation.
    pub fn for_task(task: Task, method: Method) -> Self {
        let starter: Starter = Box::new(move |steps, _| {
            Box::pin(async move {
                let shape = task.shape.clone();
                let minimum = steps.minimize(task).await;
                Ok(Outcome::new(minimum.verdict(&method, &shape), minimum.x))
            })
        });
        Self { starter, masks: None, is_durable: false }
    }
}

pub struct Node {
    state: State,
    steps: Steps,
    recipe: Recipe,
    tasks: Vec<Task>,
    masks: Option<Masks>,
    is_durable: bool,
    estimates: Vec<Estimate>,
}

impl Node {
    /// `carried` is empty, or what this node had committed before the run lost another.
    pub fn start(config: Config, equipment: Equipment, carried: Vec<u8>) -> Result<Self, NodeError> {
        let state = State {
            stage: Stage::Replying(Reply::Committed),
            carried,
            committed_round: 0,
            replies: Vec::new(),
            post: Post::default(),
            progress: Progress { round: config.first_round, ..Progress::START },
            x: Vec::new(),
            spectrum: config.spectrum,
            sums: 0,
            config,
        };
        let mut node = Self::equip(state, equipment);
        node.begin_step(None)?;
        Ok(node)
    }

    /// Replays the recipe up to the step that `state` is in.
    pub fn restore(state: State, equipment: Equipment) -> Result<Self, NodeError> {
        let mut node = Self::equip(state, equipment);
        if node.outcome().is_some() {
            return Ok(node);
        }
        for reply in std::iter::once(None).chain(node.state.replies.iter().cloned().map(Some)) {
            node.steps.mailbox().reply = reply;
            if let Poll::Ready(ended) = steps::poll(&mut node.recipe) {
                return Err(ended.err().unwrap_or(NodeError::OutOfStep));
            }
        }
        let request = node.steps.mailbox().request.take();
        if let (Stage::Minimizing(minimization), Some(Request::Minimize { tasks, .. })) =
            (&mut node.state.stage, request)
        {
            minimization.restore(&tasks);
            node.tasks = tasks;
        }
        Ok(node)
    }

    fn equip(state: State, Equipment { starter, masks, is_durable }: Equipment) -> Self {
        let steps = Steps::new(state.config.index, state.config.nodes);
        let recipe = starter(steps.clone(), state.carried.clone());
        Self { state, steps, recipe, tasks: Vec::new(), masks, is_durable, estimates: Vec::new() }
    }

    /// The message to send now, and the slots in `tells` to send it on.
    pub fn outgoing(&self) -> (&Message, &[usize]) {
        (&self.state.post.message, &self.state.post.recipients)
    }

    /// The slots in `hears` from which the next advance takes one message each.
    pub fn awaited(&self) -> &[usize] {
        &self.state.post.awaited
    }

    /// Whether `message` is as long as those that the next advance needs.
    pub fn accepts(&self, message: &Message) -> bool {
        self.state.post.awaited_len.is_none_or(|len| message.values.len() == len)
    }

    pub fn is_ready(&self, queues: &[Queue]) -> bool {
        self.outcome().is_none() && self.awaited().iter().all(|&slot| !queues[slot].is_empty())
    }

    /// Whether the next advance runs the recipe.
    pub fn is_between_steps(&self) -> bool {
        matches!(self.state.stage, Stage::Replying(_))
    }

    /// Whether the next advance may wait for input. See [`Steps::pause`].
    pub fn is_paused(&self) -> bool {
        matches!(self.state.stage, Stage::Replying(Reply::Committed))
    }

    /// Takes the awaited messages from `queues`, one queue per in-neighbour.
    pub fn advance(&mut self, queues: &mut [Queue]) -> Result<(), NodeError> {
        let inbox = Inbox::new(queues);
        if !self.awaited().iter().all(|&slot| self.accepts(inbox.get(slot))) {
            return Err(NodeError::OutOfStep);
        }
        let State { config, stage, post, progress, spectrum, sums, x, .. } = &mut self.state;
        post.open_advance();
        let wire = &mut Wire { config, post, masks: self.masks.as_ref(), sums };
        let reply = match stage {
            Stage::Finished(_) => None,
            Stage::Replying(reply) => {
                let reply = std::mem::replace(reply, Reply::Committed);
                return self.begin_step(Some(reply));
            }
            Stage::Summing(sum) => sum.advance(inbox, wire)?.map(Reply::Sum),
            Stage::Minimizing(minimization) => {
                let minima = minimization.advance(inbox, wire, &mut self.tasks, spectrum)?;
                if !minimization.is_aside {
                    *progress = minimization.progress;
                    if let Some(first) = minima.as_ref().and_then(|minima| minima.first()) {
                        *x = shown(&self.steps, &first.x);
                    }
                }
                minima.map(Reply::Minima)
            }
        };
        for &slot in &post.taken {
            queues[slot].pop();
        }
        if let Some(reply) = reply {
            post.await_from([], None);
            *stage = Stage::Replying(reply);
            self.tasks.clear();
        }
        Ok(())
    }

    /// Runs the recipe until it asks for a step that needs the links, or ends.
    fn begin_step(&mut self, mut reply: Option<Reply>) -> Result<(), NodeError> {
        let State {
            config, stage, post, progress, spectrum, sums, replies, carried, committed_round, ..
        } = &mut self.state;
        replies.extend(reply.iter().filter(|_| self.is_durable).cloned());
        let wire = &mut Wire { config, post, masks: self.masks.as_ref(), sums };
        *stage = loop {
            self.steps.mailbox().reply = reply.replace(Reply::Committed);
            if let Poll::Ready(outcome) = steps::poll(&mut self.recipe) {
                let mut outcome = outcome?;
                outcome.verdict.progress.round = progress.round;
                outcome.discovered =
                    spectrum.filter(|_| config.method.discover).map(|spectrum| spectrum.lambda2);
                *progress = outcome.verdict.progress;
                replies.clear();
                wire.post.message = Message::default();
                break Stage::Finished(outcome);
            }
            let request = self.steps.mailbox().request.take();
            match request.ok_or(NodeError::OutOfStep)? {
                Request::Sum(values) => break Stage::Summing(Sum::new(values, wire)?),
                Request::Minimize { tasks, is_aside } => {
                    self.tasks = tasks;
                    let max_rounds =
                        config.method.max_rounds.map(|limit| limit.saturating_add(*committed_round));
                    let method = Method { max_rounds, ..config.method };
                    let begun = Minimization::new(
                        method,
                        is_aside,
                        progress.round,
                        *spectrum,
                        &mut self.tasks,
                        wire,
                    )?;
                    break Stage::Minimizing(Box::new(begun));
                }
                Request::Pause => break Stage::Replying(Reply::Committed),
                Request::Commit { carried: next, estimates } => {
                    *carried = next;
                    *committed_round = progress.round;
                    replies.clear();
                    self.estimates.extend(estimates);
                }
            }
        };
        Ok(())
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn config(&self) -> &Config {
        &self.state.config
    }

    pub fn progress(&self) -> Progress {
        self.state.progress
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        if let Stage::Finished(outcome) = &self.state.stage { Some(outcome) } else { None }
    }

    pub fn carried(&self) -> &[u8] {
        &self.state.carried
    }

    /// The estimates that the recipe has committed since the last call.
    pub fn take_estimates(&mut self) -> Vec<Estimate> {
        std::mem::take(&mut self.estimates)
    }

    /// Where the node stands, in the user's parameters. Empty before the first minimisation.
    pub fn x(&self) -> Vec<f64> {
        match &self.state.stage {
            Stage::Finished(outcome) => outcome.x.clone(),
            Stage::Minimizing(minimization) if !minimization.is_aside => {
                shown(&self.steps, minimization.x(&self.tasks))
            }
            _ => self.state.x.clone(),
        }
    }

    /// The first task's trackers as they go into the next round, for analyses and tests.
    pub fn trackers(&self) -> Option<Trackers<'_>> {
        let Stage::Minimizing(minimization) = &self.state.stage else { return None };
        minimization.trackers(self.config(), &self.tasks)
    }
}

fn shown(steps: &Steps, x: &[f64]) -> Vec<f64> {
    steps.mailbox().view.as_ref().map_or_else(|| x.to_vec(), |view| view(x))
}
