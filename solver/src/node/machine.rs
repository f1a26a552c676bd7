//! Carries out the steps that a node's recipe asks for.
//!
//! A driver delivers [`Node::outgoing`] once after [`Node::start`] and after each
//! [`Node::advance`], and advances whenever [`Node::is_ready`]. Each link is first-in, first-out
//! and a node names the links it waits for, so timing cannot change a single bit.

use super::journal::Journal;
use super::minimization::Minimization;
use crate::algebra::all_finite;
use crate::collective::Leg;
use crate::collective::masks::Masks;
use crate::collective::{Inbox, Message, Operation, Pooling, Post, Queue, Sum, Tag, Wire};
use crate::commit::Commit;
use crate::config::{Config, LocalSpectrum};
use crate::error::NodeError;
use crate::method::Method;
use crate::outcome::{Outcome, Point, Progress};
use crate::recursion::Trackers;
use crate::shape::Task;
use crate::steps::{self, Exchange, Loop, Purpose, Recipe, Reply, Request, Steps};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::task::Poll;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    /// The recipe has not run yet.
    Starting,
    /// The recipe is yet to hear this reply. A stage of its own, so that the last message of one
    /// step is on its way before the work for the next begins.
    Replying(Reply),
    Paused,
    Summing(Sum),
    Pooling(Pooling),
    Sweeping(Leg),
    Minimizing(Box<Minimization>),
    Finished(Outcome),
}

/// All of a node that a checkpoint holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    config: Config,
    stage: Stage,
    tag: Tag,
    /// What the recipe last committed, in which round, and the replies that it has heard since.
    carried: Bytes,
    committed_round: u64,
    journal: Journal,
    post: Post,
    progress: Progress,
    /// The rounds of collectives and of side calculations, which `progress` leaves out.
    side_rounds: u64,
    has_fallen_back: bool,
    /// Where the latest minimisation ended.
    x: Vec<f64>,
    point: Option<Point>,
    spectrum: Option<LocalSpectrum>,
    sums: u64,
}

impl State {
    pub fn config(&self) -> &Config {
        &self.config
    }
    pub fn progress(&self) -> Progress {
        self.progress
    }

    pub fn carried(&self) -> &Bytes {
        &self.carried
    }

    /// `max_rounds` counts from the last commit.
    fn last_round(&self) -> Option<u64> {
        let limit = self.config.method.max_rounds?;
        Some(limit.saturating_add(self.committed_round))
    }
}

/// Makes a recipe from its handle and from what it last committed, which is empty at first.
pub type Starter = Box<dyn FnOnce(Steps, Bytes) -> Recipe + Send>;

/// What a node is given besides its configuration. None of it is stored.
pub struct Equipment {
    pub starter: Starter,
    pub masks: Option<Masks>,
    /// Whether to keep what a checkpoint needs.
    pub is_durable: bool,
}

impl Equipment {
    /// With no masks and no checkpoints.
    pub fn new(starter: Starter) -> Self {
        Self {
            starter,
            masks: None,
            is_durable: false,
        }
    }

    /// For a recipe that is one minimisation, with no closing step.
    pub fn for_task(task: Task, method: Method) -> Self {
        Self::new(Box::new(move |steps, _| {
            Box::pin(async move {
                let shape = task.shape.clone();
                let minimum = steps.minimize(task).await;
                Ok(Outcome::new(minimum.verdict(&method, &shape), minimum.x))
            })
        }))
    }
}

pub struct Node {
    state: State,
    steps: Steps,
    recipe: Recipe,
    tasks: Vec<Task>,
    masks: Option<Masks>,
    is_durable: bool,
    commits: Vec<Commit>,
}

impl Node {
    /// `carried` is empty, or what this node had committed in the epoch before.
    pub fn start(config: Config, equipment: Equipment, carried: Bytes) -> Result<Self, NodeError> {
        let state = State {
            stage: Stage::Starting,
            tag: Tag::default(),
            carried,
            committed_round: 0,
            journal: Journal::default(),
            post: Post::default(),
            progress: Progress {
                round: config.first_round,
                ..Progress::START
            },
            side_rounds: 0,
            has_fallen_back: false,
            x: Vec::new(),
            point: None,
            spectrum: config.spectrum,
            sums: 0,
            config,
        };
        let mut node = Self::equip(state, equipment);
        node.advance(&mut [])?;
        Ok(node)
    }

    /// Replays the recipe up to the step that `state` is in.
    pub fn restore(state: State, equipment: Equipment) -> Result<Self, NodeError> {
        let mut node = Self::equip(state, equipment);
        if node.outcome().is_some() {
            return Ok(node);
        }
        let request = node.state.journal.replay(&mut node.recipe, &node.steps)?;
        // Every other stage holds all that it needs.
        if let (Stage::Minimizing(minimization), Request::Exchange(Exchange::Minimize(_, tasks))) =
            (&mut node.state.stage, request)
        {
            minimization.restore(&tasks);
            node.tasks = tasks;
        }
        Ok(node)
    }

    fn equip(
        state: State,
        Equipment {
            starter,
            masks,
            is_durable,
        }: Equipment,
    ) -> Self {
        let steps = Steps::new(state.config.index, state.config.nodes());
        let recipe = starter(steps.clone(), state.carried.clone());
        Self {
            state,
            steps,
            recipe,
            tasks: Vec::new(),
            masks,
            is_durable,
            commits: Vec::new(),
        }
    }

    /// The message to send now, and the slots in `tells` to send it on.
    pub fn outgoing(&self) -> (&Message, &[usize]) {
        (&self.state.post.message, &self.state.post.recipients)
    }

    /// The slots in `hears` from which the next advance takes one message each.
    pub fn awaited(&self) -> &[usize] {
        &self.state.post.awaited
    }

    /// Whether `message` claims to be of this step, and has not the length that the step needs.
    pub fn is_misfit(&self, message: &Message) -> bool {
        message.tag == self.state.tag
            && self
                .state
                .post
                .awaited_len
                .is_some_and(|len| message.values.len() != len)
    }

    pub fn is_ready(&self, queues: &[Queue]) -> bool {
        self.outcome().is_none() && self.awaited().iter().all(|&slot| !queues[slot].is_empty())
    }

    /// Whether the next advance only passes messages on, and so is quick whatever the function.
    pub fn only_relays(&self) -> bool {
        matches!(self.state.stage, Stage::Sweeping(_) | Stage::Pooling(_))
    }

    /// Whether the recipe awaits input. See [`Steps::pause`].
    pub fn is_paused(&self) -> bool {
        matches!(self.state.stage, Stage::Paused)
    }

    /// Takes the awaited messages from `queues`, one queue per in-neighbour.
    pub fn advance(&mut self, queues: &mut [Queue]) -> Result<(), NodeError> {
        let inbox = Inbox::new(queues);
        self.check(inbox)?;
        self.state.post.open_advance();
        match &mut self.state.stage {
            Stage::Finished(_) => {}
            Stage::Starting => self.run_recipe(None)?,
            Stage::Paused => self.run_recipe(Some(Reply::Done))?,
            Stage::Replying(reply) => {
                let reply = std::mem::replace(reply, Reply::Done);
                self.run_recipe(Some(reply))?;
            }
            Stage::Summing(_) | Stage::Pooling(_) | Stage::Sweeping(_) | Stage::Minimizing(_) => {
                if let Some(reply) = self.advance_exchange(inbox)? {
                    self.state.post.await_from([], None);
                    self.state.stage = Stage::Replying(reply);
                    self.tasks.clear();
                }
            }
        }
        for &slot in &self.state.post.taken {
            queues[slot].pop();
        }
        self.state.post.message.tag = self.state.tag;
        Ok(())
    }

    fn check(&self, inbox: Inbox) -> Result<(), NodeError> {
        for &slot in self.awaited() {
            let message = inbox.get(slot);
            if message.tag != self.state.tag {
                let peer = self.config().hears[slot];
                return Err(NodeError::OutOfStep {
                    own: self.state.tag,
                    peer,
                    theirs: message.tag,
                });
            } else if self.is_misfit(message) {
                return Err(NodeError::Malformed);
            }
        }
        Ok(())
    }

    /// Returns the reply, once the step is over.
    fn advance_exchange(&mut self, inbox: Inbox) -> Result<Option<Reply>, NodeError> {
        let State {
            config,
            stage,
            post,
            progress,
            side_rounds,
            has_fallen_back,
            spectrum,
            sums,
            x,
            point,
            ..
        } = &mut self.state;
        let wire = &mut Wire {
            config,
            post,
            masks: self.masks.as_ref(),
            sums,
        };
        let minimization = match stage {
            Stage::Summing(sum) => return Ok(sum.advance(inbox, wire)?.map(Reply::Sum)),
            Stage::Pooling(pooling) => return Ok(pooling.advance(inbox, wire)?.map(Reply::Pools)),
            Stage::Sweeping(leg) => return Ok(leg.advance(inbox, wire)?.map(Reply::Heard)),
            Stage::Minimizing(minimization) => minimization,
            Stage::Starting | Stage::Replying(_) | Stage::Paused | Stage::Finished(_) => {
                return Ok(None);
            }
        };
        let minima = minimization.advance(inbox, wire, &mut self.tasks, spectrum)?;
        *has_fallen_back |= minimization.has_fallen_back();
        if minimization.purpose == Purpose::Answer {
            *progress = minimization.progress;
            if let Some(first) = minima.as_ref().and_then(|minima| minima.first()) {
                *x = shown(&self.steps, &first.x);
                *point = shown_point(&self.steps, minimization);
            }
        } else if minima.is_some() {
            *side_rounds += minimization.rounds();
        }
        Ok(minima.map(Reply::Minima))
    }

    /// Runs the recipe until it asks for a step that needs the links, pauses or ends.
    fn run_recipe(&mut self, mut reply: Option<Reply>) -> Result<(), NodeError> {
        self.state.stage = loop {
            if let Some(reply) = reply.as_ref().filter(|_| self.is_durable) {
                self.state.journal.note_reply(reply);
            }
            self.steps.mailbox().reply = reply.replace(Reply::Done);
            if let Poll::Ready(outcome) = steps::poll(&mut self.recipe) {
                break self.finish(outcome?);
            }
            let request = self.steps.mailbox().request.take();
            let request = request.ok_or(NodeError::BadState)?;
            let state = &mut self.state;
            state.journal.note_request(&request);
            match request {
                Request::Exchange(exchange) => break self.begin(exchange)?,
                Request::Derivatives(values) => {
                    let stage = self.begin(Exchange::Sum(values))?;
                    let rounds = self.config().tree.sweep_rounds();
                    self.state.side_rounds -= self.state.config.tree.hops;
                    self.state.progress.round += rounds;
                    self.state.committed_round += rounds;
                    break stage;
                }
                Request::Sweep(leg) => break self.begin_leg(leg),
                Request::Pause => break Stage::Paused,
                Request::Fail(error) => return Err(error),
                Request::Commit { carried, commits } => {
                    state.carried = carried;
                    state.committed_round = state.progress.round;
                    state.journal.clear();
                    self.commits.extend(commits);
                }
                Request::BeginLoop => {
                    reply = Some(Reply::Loop(Loop {
                        first_round: state.progress.round,
                        last_round: state.last_round(),
                        saved: None,
                    }));
                }
                Request::SaveLoop(saved) => state.journal.save_loop(saved),
                Request::ShowProgress(progress, x) => (state.progress, state.x) = (progress, x),
            }
        };
        Ok(())
    }

    fn begin(&mut self, exchange: Exchange) -> Result<Stage, NodeError> {
        let max_rounds = self.state.last_round();
        let State {
            config,
            tag,
            post,
            progress,
            side_rounds,
            spectrum,
            sums,
            committed_round,
            ..
        } = &mut self.state;
        let wire = &mut Wire {
            config,
            post,
            masks: self.masks.as_ref(),
            sums,
        };
        tag.number += 1;
        tag.operation = exchange.operation();
        Ok(match exchange {
            Exchange::Sum(values) => {
                *side_rounds += config.tree.hops;
                Stage::Summing(Sum::new(values, wire)?)
            }
            Exchange::Pool(operation, pools) => {
                if operation == Operation::SparseSum {
                    // It carries derivatives, as a sweep does, but uses up none of a minimisation's `max_rounds`.
                    progress.round += config.tree.sweep_rounds();
                    *committed_round += config.tree.sweep_rounds();
                } else {
                    *side_rounds += config.tree.hops;
                }
                Stage::Pooling(Pooling::new(operation, pools, wire))
            }
            Exchange::Minimize(purpose, tasks) => {
                self.tasks = tasks;
                let method = Method {
                    max_rounds,
                    ..config.method
                };
                let begun = Minimization::new(
                    method,
                    purpose,
                    progress.round,
                    *spectrum,
                    &mut self.tasks,
                    wire,
                )?;
                Stage::Minimizing(Box::new(begun))
            }
        })
    }

    fn begin_leg(&mut self, mut leg: Leg) -> Stage {
        let State {
            config,
            tag,
            post,
            sums,
            ..
        } = &mut self.state;
        if matches!(leg, Leg::Hear) {
            *tag = Tag {
                number: tag.number + 1,
                operation: Operation::Sweep,
            };
        }
        leg.begin(&mut Wire {
            config,
            post,
            masks: None,
            sums,
        });
        Stage::Sweeping(leg)
    }

    /// The last message is awaited by nobody, unless a neighbour has asked for a further step.
    fn finish(&mut self, mut outcome: Outcome) -> Stage {
        let State {
            config,
            tag,
            post,
            progress,
            spectrum,
            journal,
            ..
        } = &mut self.state;
        outcome.verdict.progress.round = progress.round;
        outcome.discovered = spectrum
            .filter(|_| config.method.discover)
            .map(|spectrum| spectrum.lambda2);
        *progress = outcome.verdict.progress;
        journal.clear();
        *tag = Tag {
            number: tag.number + 1,
            operation: Operation::End,
        };
        post.message = Message::default();
        post.recipients.extend(0..config.tells.len());
        Stage::Finished(outcome)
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

    /// Every hop so far, those of collectives and side calculations included.
    pub fn total_rounds(&self) -> u64 {
        self.state.progress.round + self.state.side_rounds
    }

    /// Whether `exact` mixing has taken over from the recursion, in any minimisation so far.
    pub fn has_fallen_back(&self) -> bool {
        self.state.has_fallen_back
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        if let Stage::Finished(outcome) = &self.state.stage {
            Some(outcome)
        } else {
            None
        }
    }

    pub fn carried(&self) -> &Bytes {
        &self.state.carried
    }

    /// What the recipe has committed since the last call.
    pub fn take_commits(&mut self) -> Vec<Commit> {
        std::mem::take(&mut self.commits)
    }

    /// Where the node stands, in the user's parameters. Empty before the first minimisation.
    pub fn x(&self) -> Vec<f64> {
        match &self.state.stage {
            Stage::Finished(outcome) => outcome.x.clone(),
            Stage::Minimizing(minimization) if minimization.purpose == Purpose::Answer => {
                shown(&self.steps, minimization.x(&self.tasks))
            }
            _ => self.state.x.clone(),
        }
    }

    /// For the log: the first task of the latest minimisation, in the user's parameters. A recipe
    /// that commits has many answers, and so no one point.
    pub fn point(&self) -> Option<Point> {
        match &self.state.stage {
            _ if !self.state.carried.is_empty() => None,
            Stage::Minimizing(minimization) if minimization.purpose == Purpose::Answer => {
                shown_point(&self.steps, minimization)
            }
            _ => self.state.point.clone(),
        }
    }

    /// The first task's trackers as they go into the next round, for analyses and tests.
    pub fn trackers(&self) -> Option<Trackers<'_>> {
        let Stage::Minimizing(minimization) = &self.state.stage else {
            return None;
        };
        minimization.trackers(self.config(), &self.tasks)
    }
}

fn shown_point(steps: &Steps, minimization: &Minimization) -> Option<Point> {
    let Point { x, value } = minimization.first_point()?;
    let x = shown(steps, &x);
    (!x.is_empty() && all_finite(&x) && value.is_finite()).then_some(Point { x, value })
}

fn shown(steps: &Steps, x: &[f64]) -> Vec<f64> {
    let mailbox = steps.mailbox();
    if mailbox.hides_x {
        return Vec::new();
    }
    mailbox
        .view
        .as_ref()
        .map_or_else(|| x.to_vec(), |view| view(x))
}
