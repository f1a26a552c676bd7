//! The round loop of one epoch. It joins the node, its links, its checkpoints and the coordinator's orders.
//!
//! It reads no clock, opens no socket or file, and starts no thread. A driver gives it `now` and each
//! [`Input`], polls it, and carries out each [`Action`]. An agent does so on tokio, and the fault
//! simulation in virtual time.

mod blame;
mod ending;
mod io;
mod link;
mod links;
mod schedule;
mod setup;
pub mod timeouts;
mod worker;

pub use crate::journal::Journal;
pub use io::{Action, Call, Contact, Draft, End, Input, Order, Origin, Saved, Way};
pub use setup::Setup;
pub use worker::{Equip, Job};

use crate::exchange::{Exchange, Gathered};
use crate::gate::Gate;
use bytes::Bytes;
use dnewton_proto::control::Assignment;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::round_log::RoundLog;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::node::Node;
use dnewton_solver::outcome::{Outcome, Progress};
use links::Links;
use schedule::Schedule;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;
use timeouts::{ROUND_LOG_INTERVAL, WAIT_LOG_INTERVAL};
use worker::Worker;

/// Advances between looks at orders and timers, for a node that never has to wait.
const BURST: usize = 16;

enum Phase {
    Running,
    /// It has reported, and stays while neighbours or the coordinator may need it.
    Lingering {
        end: Result<Outcome, Failure>,
        since: Instant,
    },
}

pub struct Rounds {
    setup: Arc<Setup>,
    pub assignment: Assignment,
    /// What the recipe last committed. The next epoch begins from it, wherever the worker is.
    pub carried: Bytes,
    pub progress: Progress,
    pub total_rounds: u64,
    exchange: Exchange,
    links: Links,
    /// `None` without checkpoints.
    schedule: Option<Schedule>,
    /// `None` while a job has it.
    worker: Option<Box<Worker>>,
    phase: Phase,
    /// Set by an order, until the next poll returns it.
    end: Option<End>,
    /// The coordinator has all answers, so this node may leave once it has its own.
    is_released: bool,
    next_tick: Instant,
    began: Instant,
    /// What earlier processes spent on this epoch.
    earlier_seconds: f64,
    logged: Logged,
}

/// What the log has so far.
struct Logged {
    rounds: RoundLog,
    x: Vec<f64>,
    round_at: Instant,
    waits_at: Instant,
}

impl Rounds {
    pub fn new(
        now: Instant,
        setup: Setup,
        assignment: Assignment,
        origin: Origin,
        equip: Equip,
    ) -> Self {
        let (setup, config) = (Arc::new(setup), assignment.config.clone());
        let is_resumed = matches!(origin, Origin::Saved(..));
        let (exchange, carried, earlier_seconds, state) = match origin {
            Origin::New(carried) => (Exchange::new(&config, setup.is_durable), carried, 0.0, None),
            Origin::Saved(saved, messages) => {
                setup.journal.log(Event {
                    progress: Some(saved.node.progress()),
                    ..Event::new(Kind::Resumed)
                });
                let exchange = Exchange::restore(&config, &saved.exchange, &messages);
                (
                    exchange,
                    saved.node.carried().clone(),
                    saved.seconds,
                    Some(saved.node),
                )
            }
        };
        let mut rounds = Self {
            links: Links::new(setup.clone(), &assignment, is_resumed),
            schedule: setup.is_durable.then(|| Schedule::new(is_resumed, now)),
            setup: setup.clone(),
            logged: Logged {
                rounds: RoundLog::new(assignment.sampling),
                x: Vec::new(),
                round_at: now,
                waits_at: now,
            },
            assignment,
            carried: carried.clone(),
            progress: Progress::START,
            total_rounds: 0,
            exchange,
            worker: None,
            phase: Phase::Running,
            end: None,
            is_released: false,
            next_tick: now,
            began: now,
            earlier_seconds,
        };
        let build = move |equipment| match state {
            Some(state) => Node::restore(state, equipment),
            None => Node::start(config, equipment, carried),
        };
        let job = Worker::building(setup, &rounds.assignment, is_resumed, equip, build);
        rounds.act(Action::Work(job));
        rounds
    }

    fn act(&mut self, action: Action) {
        self.links.actions.push_back(action);
    }

    /// The driver takes all of them after each poll, also after the last.
    pub fn next_action(&mut self) -> Option<Action> {
        self.links.actions.pop_front()
    }

    /// When to poll again at the latest.
    pub fn deadline(&self) -> Instant {
        self.next_tick
    }

    /// Once it is false, further input belongs to the next epoch.
    pub fn takes_input(&self) -> bool {
        self.end.is_none()
    }

    pub fn x(&self) -> Vec<f64> {
        self.worker
            .as_ref()
            .map_or_else(|| self.logged.x.clone(), |worker| worker.node.x())
    }

    pub fn handle(&mut self, now: Instant, input: Input) {
        if let Err(failure) = self.try_handle(now, input) {
            self.halt(now, failure);
        }
    }

    fn try_handle(&mut self, now: Instant, input: Input) -> Result<(), Failure> {
        let (links, exchange) = (&mut self.links, &mut self.exchange);
        match input {
            Input::Order(order) => self.end = self.on_order(now, order),
            Input::Greeting {
                who,
                connection,
                hello,
                way,
            } => links.on_greeting(&who, connection, hello, way, exchange),
            Input::Connected {
                link,
                connection,
                next,
                way,
            } => links.on_connected(link, connection, next, way, exchange)?,
            Input::DialFailed {
                link,
                way,
                reason,
                is_port_closed,
            } => links.on_dial_failed(now, link, way, reason, is_port_closed)?,
            Input::Worked(worker) => self.on_worked(now, worker?),
            Input::Saved(written) => {
                written.map_err(|error| Failure::of_node(Cause::Node, &self.setup.name, error))?;
                self.setup.journal.log(Event {
                    progress: self
                        .schedule
                        .as_mut()
                        .and_then(|schedule| schedule.complete(exchange)),
                    ..Event::new(Kind::Checkpoint)
                });
                self.save_or_finish(now);
            }
        }
        Ok(())
    }

    fn on_order(&mut self, now: Instant, order: Order) -> Option<End> {
        match order {
            Order::Assign(next) if next.run.id == self.assignment.run.id => {
                self.links.readdress(&next);
                self.assignment.hears = next.hears;
                self.assignment.tells = next.tells;
            }
            Order::Assign(next) if next.run.epoch > self.assignment.run.epoch => {
                self.log_waits(now);
                return Some(End::NewEpoch(next));
            }
            Order::Assign(_) | Order::Admit(_) | Order::Submit(_) => {}
            Order::Refuse(reason) => self
                .setup
                .journal
                .refuse("to stop", &format!("this node {reason}")),
            // A node that fell back to an older checkpoint has yet to replay its last rounds.
            Order::Release => {
                self.is_released = true;
                return self.answer().map(|outcome| leave(Ok(outcome)));
            }
            Order::Abort(failure) => return Some(leave(self.on_abort(now, failure))),
            Order::Stop => return Some(leave(self.on_stop(now))),
        }
        None
    }

    /// Reads, advances and writes until there is nothing to do but wait. `poll_rows` is asked while the
    /// recipe awaits live input.
    pub fn poll(
        &mut self,
        now: Instant,
        cx: &mut Context,
        contact: impl FnOnce() -> Contact,
        mut poll_rows: impl FnMut(&mut Context) -> Poll<()>,
    ) -> Poll<End> {
        if let Some(end) = self.end.take() {
            self.write(cx);
            return Poll::Ready(end);
        }
        if now >= self.next_tick
            && let Err(failure) = self.on_tick(now)
        {
            self.halt(now, failure);
        }
        if let Some(failure) = self.links.read(cx, &mut self.exchange) {
            self.halt(now, failure);
        }
        let is_blocked = (0..BURST).any(|_| {
            let has_advanced = self.advance(now, cx, &mut poll_rows);
            self.write(cx);
            !has_advanced
        });
        if !is_blocked || self.links.has_unread(&self.exchange) {
            cx.waker().wake_by_ref();
        }
        self.end_if_due(now, contact)
            .map_or(Poll::Pending, |end| Poll::Ready(leave(end)))
    }

    fn on_tick(&mut self, now: Instant) -> Result<(), Failure> {
        let period = timeouts::tick(&self.setup.faults);
        self.next_tick = now + period;
        if now > self.logged.round_at + ROUND_LOG_INTERVAL {
            self.logged.rounds.include_round_after(self.progress.round);
        }
        if now > self.logged.waits_at + WAIT_LOG_INTERVAL {
            self.log_waits(now);
        }
        self.save_or_finish(now);
        self.links.on_tick(period, &self.exchange)
    }

    fn write(&mut self, cx: &mut Context) {
        let may_send_data = self
            .schedule
            .as_ref()
            .is_none_or(|schedule| schedule.has_first);
        self.links.write(cx, &mut self.exchange, may_send_data);
    }

    fn advance(
        &mut self,
        now: Instant,
        cx: &mut Context,
        poll_rows: &mut impl FnMut(&mut Context) -> Poll<()>,
    ) -> bool {
        let is_behind = |schedule: &Schedule| schedule.is_behind(self.exchange.bytes_consumed);
        if !matches!(self.phase, Phase::Running) || self.schedule.as_ref().is_some_and(is_behind) {
            return false;
        }
        let is_ready = |worker: &mut Box<Worker>| {
            let Worker { node, inbox, .. } = &mut **worker;
            if node.outcome().is_some() || (node.is_paused() && poll_rows(cx).is_pending()) {
                return false;
            }
            let gathered = self.exchange.gather(node, inbox);
            self.links.on_gathered(now, gathered);
            gathered == Gathered::Ready
        };
        let Some(worker) = self.worker.take_if(is_ready) else {
            return false;
        };
        if let Some(schedule) = &mut self.schedule {
            schedule.has_advanced = true;
        }
        if self.setup.is_slow && !worker.node.only_relays() {
            self.act(Action::Work(Box::new(move || worker.advance())));
            return false;
        }
        self.handle(now, Input::Worked(worker.advance()));
        true
    }

    fn on_worked(&mut self, now: Instant, mut worker: Box<Worker>) {
        let (node, logged, journal) = (&mut worker.node, &mut self.logged, &self.setup.journal);
        if std::mem::take(&mut worker.has_unposted) {
            self.exchange.post(node);
        }
        self.progress = node.progress();
        self.total_rounds = node.total_rounds();
        for commit in node.take_commits() {
            self.setup.log.append(&commit);
            self.carried = node.carried().clone();
        }
        if let Some(event) = logged.rounds.take_fallback(node) {
            journal.log(event);
        }
        if logged.rounds.take_round(node) {
            let point = (self.setup.gate == Gate::Open)
                .then(|| node.point())
                .flatten();
            journal.log(Event::round(self.progress, point, self.exchange.bytes_sent));
            logged.x = node.x();
            logged.round_at = now;
        }
        self.worker = Some(worker);
        self.save_or_finish(now);
    }

    /// Starts a checkpoint if one is due. A node has finished only once its answer is on disk.
    fn save_or_finish(&mut self, now: Instant) {
        let (Phase::Running, Some(worker)) = (&self.phase, &self.worker) else {
            return;
        };
        let (outcome, consumed) = (worker.node.outcome(), self.exchange.bytes_consumed);
        let is_over = outcome.is_some();
        match &self.schedule {
            Some(schedule) if schedule.is_due(now, consumed, is_over) => {
                let draft = self.draft(now, &worker.node);
                let begin = |schedule: &mut Schedule| schedule.begin(now, &draft.saved, is_over);
                let copies = self.schedule.as_mut().map_or(1, begin);
                self.exchange.bytes_consumed = 0;
                self.act(Action::Save(draft, copies));
            }
            Some(schedule) if !schedule.has_last => {}
            _ => outcome
                .cloned()
                .into_iter()
                .for_each(|outcome| self.finish(now, outcome)),
        }
    }

    fn draft(&self, now: Instant, node: &Node) -> Box<Draft> {
        let (exchange, messages) = self.exchange.snapshot();
        Box::new(Draft {
            saved: Saved {
                node: node.state().clone(),
                exchange,
                seconds: self.seconds(now),
            },
            messages,
            x: node.x(),
            verdict: node.outcome().map(|outcome| outcome.verdict.clone()),
        })
    }

    fn seconds(&self, now: Instant) -> f64 {
        self.earlier_seconds + (now - self.began).as_secs_f64()
    }

    fn log_waits(&mut self, now: Instant) {
        self.logged.waits_at = now;
        for (peer, waited) in self.links.take_waits(now) {
            self.setup.journal.log(Event {
                peer: Some(peer),
                seconds: Some(waited.as_secs_f64()),
                ..Event::new(Kind::Waited)
            });
        }
    }
}

fn leave(end: Result<Outcome, Failure>) -> End {
    End::Leave(Box::new(end))
}
