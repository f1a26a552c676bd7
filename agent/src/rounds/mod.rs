//! One epoch of rounds: the loop that joins the node, its links, its checkpoints and the
//! coordinator's orders. `ending` holds what happens once the rounds are over.

mod context;
mod dialer;
mod disk;
mod ending;
mod epoch;
mod link;
mod links;
mod news;
mod saver;
mod worker;

pub(crate) use context::{Begin, Context, End};
pub(crate) use disk::Disk;
pub(crate) use epoch::Epoch;

use crate::checkpoint::{Body, RunHeader, StoredResult};
use crate::commits::Backlog;
use crate::coordinator::Order;
use crate::exchange::{Exchange, Gathered};
use bytes::Bytes;
use context::Phase;
use dialer::Way;
use disk::Draft;
use dnewton_model::Resumption;
use dnewton_proto::control::{Assignment, Sampling};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::{Cause, Failure};
use dnewton_solver::outcome::Progress;
use links::Links;
use news::News;
use saver::Saver;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use worker::{Origin, Worker};

/// Advances between looks at orders and timers, for a node that never has to wait.
const BURST: usize = 16;
const TICK: Duration = Duration::from_millis(250);
/// A round is logged at least this often, so that a slow run shows progress.
const LOG_PERIOD: Duration = Duration::from_secs(2);
const WAITS_PERIOD: Duration = Duration::from_secs(10);

pub(crate) struct Rounds<'a> {
    context: &'a mut Context,
    epoch: Arc<Epoch>,
    resumption: Resumption,
    assignment: Assignment,
    /// What the recipe last committed. The next epoch begins from it, wherever the worker is.
    carried: Bytes,
    exchange: Exchange,
    links: Links,
    saver: Option<Saver>,
    /// `None` while it is away on another thread.
    worker: Option<Box<Worker>>,
    newsroom: mpsc::UnboundedSender<News>,
    news: mpsc::UnboundedReceiver<News>,
    phase: Phase,
    /// As of the last logged round.
    x: Vec<f64>,
    progress: Progress,
    total_rounds: u64,
    has_logged_fallback: bool,
    began: Instant,
    /// What earlier processes spent on this epoch.
    earlier_seconds: f64,
    logged_round: Option<u64>,
    next_logged_round: u64,
    last_logged: Instant,
    waits_logged: Instant,
}

impl<'a> Rounds<'a> {
    pub fn new(
        context: &'a mut Context,
        epoch: Arc<Epoch>,
        assignment: Assignment,
        begin: Begin,
    ) -> Self {
        let (config, is_durable) = (assignment.config.clone(), context.disk.is_some());
        let backlog = context.live.as_ref().map(|_| Backlog::LIVE);
        context
            .log
            .begin(epoch.site.problem.estimate_columns(&epoch.agreed), backlog);
        context
            .journal
            .identify(&epoch.admission.name, Some(assignment.run.id));
        context.coordinator.register.send_modify(|register| {
            register.running = Some(assignment.run.clone());
            register.stored = None;
            register.member_since.get_or_insert(assignment.run.epoch);
        });
        let is_resumed = matches!(begin, Begin::Saved(..));
        let (exchange, resumption, origin, earlier_seconds) = match begin {
            Begin::Afresh {
                resumption,
                carried,
            } => (
                Exchange::new(&config, is_durable),
                resumption,
                Origin::New(carried),
                0.0,
            ),
            Begin::Saved(body, messages) => {
                context.journal.log(Event {
                    progress: Some(body.node.progress()),
                    ..Event::new(Kind::Resumed)
                });

                (
                    Exchange::restore(&config, &body.exchange, &messages),
                    body.resumption,
                    Origin::Saved(Box::new(body.node)),
                    body.seconds,
                )
            }
        };
        let log = context.log.clone();
        let (newsroom, news) = mpsc::unbounded_channel();
        let rounds = Self {
            links: Links::new(&epoch, &assignment, context, newsroom.clone(), is_resumed),
            saver: context
                .disk
                .clone()
                .map(|disk| Saver::new(disk, is_resumed)),
            context,
            epoch: epoch.clone(),
            resumption: resumption.clone(),
            assignment,
            carried: origin.carried().clone(),
            exchange,
            worker: None,
            newsroom,
            news,
            phase: Phase::Running,
            x: Vec::new(),
            progress: Progress::START,
            total_rounds: 0,
            has_logged_fallback: false,
            began: Instant::now(),
            earlier_seconds,
            logged_round: None,
            next_logged_round: 1,
            last_logged: Instant::now(),
            waits_logged: Instant::now(),
        };
        rounds
            .off_thread(move || Worker::build(epoch, config, resumption, origin, log, is_durable));
        rounds
    }

    fn off_thread(&self, work: impl FnOnce() -> Result<Box<Worker>, Failure> + Send + 'static) {
        let newsroom = self.newsroom.clone();
        worker::off_thread(&self.epoch.admission.name, work, move |worked| {
            drop(newsroom.send(News::Worked(worked)))
        });
    }

    pub async fn run(mut self) -> End {
        let period = TICK.min(self.epoch.admission.faults.heartbeat());
        let ticks = self.newsroom.clone();
        tokio::spawn(async move {
            while ticks.send(News::Tick).is_ok() {
                tokio::time::sleep(period).await;
            }
        });
        poll_fn(|cx| {
            while let Poll::Ready(Some(order)) = self.context.coordinator.orders.poll_recv(cx) {
                if let Some(end) = self.on_order(order) {
                    self.links.write(cx, &mut self.exchange);
                    return Poll::Ready(end);
                }
            }
            while let Poll::Ready(Some(arrival)) = self.context.arrivals.poll_recv(cx) {
                if let Ok((connection, hello)) = arrival.greeting {
                    self.links.on_greeting(
                        arrival.from,
                        connection,
                        hello,
                        Way::Direct,
                        &self.exchange,
                    );
                }
            }
            while let Poll::Ready(Some(news)) = self.news.poll_recv(cx) {
                self.on_news(news, period)
                    .unwrap_or_else(|failure| self.halt(failure));
            }

            self.pump(cx);
            self.end_if_due().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    fn on_order(&mut self, order: Order) -> Option<End> {
        match order {
            Order::Assign(next) if next.run.id == self.assignment.run.id => {
                self.links.readdress(&next);
                self.assignment.hears = next.hears;
                self.assignment.tells = next.tells;
            }
            Order::Assign(next) if next.run.epoch > self.assignment.run.epoch => {
                return Some(self.next_epoch(next));
            }
            Order::Assign(_) | Order::Admit(_) => {}
            Order::Refuse(reason) => self
                .context
                .journal
                .refuse("to stop", &format!("this node {reason}")),
            Order::Release => return self.on_release(),
            Order::Abort(failure) => return Some(self.on_abort(failure)),
            Order::Stop => return Some(self.on_stop()),
        }
        None
    }

    fn next_epoch(&mut self, next: Box<Assignment>) -> End {
        self.log_waits();
        let resumption = Resumption {
            x: self
                .epoch
                .agreed
                .names
                .iter()
                .cloned()
                .zip(self.x())
                .collect(),
        };
        End::NewEpoch(
            next,
            Begin::Afresh {
                resumption,
                carried: self.carried.clone(),
            },
        )
    }

    fn x(&self) -> Vec<f64> {
        self.worker
            .as_ref()
            .map_or_else(|| self.x.clone(), |worker| worker.node.x())
    }

    fn on_news(&mut self, news: News, period: Duration) -> Result<(), Failure> {
        match news {
            News::Dialed(slot, dialed) => {
                self.links.on_dialed(slot, *dialed, &mut self.exchange)?
            }
            News::Worked(worker) => self.on_worked(worker?),
            News::Saved(result) => {
                result.map_err(|message| {
                    Failure::of_node(Cause::Node, &self.epoch.admission.name, message)
                })?;
                if let Some(saver) = &mut self.saver {
                    let progress = saver.landed(&mut self.exchange);
                    self.context.journal.log(Event {
                        progress,
                        ..Event::new(Kind::Checkpoint)
                    });
                }
                self.save_or_finish();
            }
            News::Tick => {
                if self.last_logged.elapsed() > LOG_PERIOD
                    && matches!(self.assignment.sampling, Sampling::Widening(_))
                {
                    self.next_logged_round = self.next_logged_round.min(self.progress.round + 1);
                }
                if self.waits_logged.elapsed() > WAITS_PERIOD {
                    self.log_waits();
                }
                self.save_or_finish();
                self.links.on_tick(period, &self.exchange)?;
            }
        }
        Ok(())
    }

    /// Reads, advances and writes until there is nothing to do but wait.
    fn pump(&mut self, cx: &mut std::task::Context) {
        if let Some(failure) = self.links.read(cx, &mut self.exchange) {
            self.halt(failure);
        }
        for _ in 0..BURST {
            let has_advanced = self.advance(cx);
            self.links.holds_data = self.saver.as_ref().is_some_and(Saver::is_before_first);
            self.links.write(cx, &mut self.exchange);
            if !has_advanced && !self.links.has_unread(&self.exchange) {
                return;
            } else if !has_advanced {
                break;
            }
        }
        cx.waker().wake_by_ref();
    }

    fn advance(&mut self, cx: &mut std::task::Context) -> bool {
        let may_go_on = matches!(self.phase, Phase::Running)
            && !self
                .saver
                .as_ref()
                .is_some_and(|saver| saver.is_behind(&self.exchange));
        let Some(mut worker) = self
            .worker
            .take_if(|worker| may_go_on && worker.node.outcome().is_none())
        else {
            return false;
        };
        let live = self
            .context
            .live
            .as_mut()
            .filter(|_| worker.node.is_paused());
        if live.is_some_and(|live| live.poll(cx).is_pending()) {
            self.worker = Some(worker);
            return false;
        }
        let gathered = self.exchange.gather(&worker.node, &mut worker.inbox);
        self.links.on_gathered(gathered);
        if gathered != Gathered::Ready {
            self.worker = Some(worker);
            return false;
        }
        self.saver.iter_mut().for_each(Saver::note_advance);
        if worker.is_slow {
            self.off_thread(move || worker.advance());
            return false;
        }
        match worker.advance() {
            Ok(worker) => self.on_worked(worker),
            Err(failure) => self.halt(failure),
        }
        true
    }

    fn on_worked(&mut self, mut worker: Box<Worker>) {
        if std::mem::take(&mut worker.has_news) {
            self.exchange.post(&worker.node);
        }
        self.progress = worker.node.progress();
        self.total_rounds = worker.node.total_rounds();
        for commit in worker.node.take_commits() {
            self.context.log.append(&commit);
            self.carried = worker.node.carried().clone();
        }
        if worker.node.has_fallen_back() && !self.has_logged_fallback {
            self.has_logged_fallback = true;
            self.context.journal.log(Event::fell_back(self.progress));
        }
        let is_over = worker.node.outcome().is_some();
        if self.progress.round >= self.next_logged_round
            || (is_over && self.logged_round != Some(self.progress.round))
        {
            self.logged_round = Some(self.progress.round);
            self.x = worker.node.x();
            self.context
                .journal
                .log(Event::round(self.progress, self.exchange.bytes_sent));
            self.next_logged_round = self.assignment.sampling.next_after(self.progress.round);
            self.last_logged = Instant::now();
        }
        self.worker = Some(worker);
        self.save_or_finish();
    }

    /// Starts a checkpoint if one is due. A node has finished only once its answer is on disk.
    fn save_or_finish(&mut self) {
        let Some(worker) = self
            .worker
            .as_ref()
            .filter(|_| matches!(self.phase, Phase::Running))
        else {
            return;
        };
        let is_over = worker.node.outcome().is_some();
        if self
            .saver
            .as_ref()
            .is_some_and(|saver| saver.is_due(&self.exchange, is_over))
        {
            if let (Some(draft), Some(saver)) = (self.checkpoint(), &mut self.saver) {
                saver.begin(draft, is_over, self.newsroom.clone());
                self.exchange.bytes_consumed = 0;
            }
        } else if let Some(outcome) = worker
            .node
            .outcome()
            .filter(|_| self.saver.as_ref().is_none_or(Saver::has_saved_last))
        {
            self.finish(outcome.clone());
        }
    }

    /// `None` in the middle of an advance.
    fn checkpoint(&self) -> Option<Draft> {
        let (node, run) = (&self.worker.as_ref()?.node, &self.assignment.run);
        let header = RunHeader {
            id: run.id,
            scenario: run.scenario,
            epoch: Some(run.epoch),
            left_out: run.left_out.clone(),
            names: self.epoch.agreed.names.clone(),
            x: Some(node.x())
                .filter(|x| dnewton_solver::algebra::all_finite(x))
                .unwrap_or_default(),
            round: self.progress.round,
            result: node.outcome().map(|outcome| StoredResult {
                status: outcome.verdict.status,
                message: outcome.verdict.message.clone(),
            }),
        };
        let (exchange, messages) = self.exchange.snapshot();
        let body = Body {
            admission: self.epoch.admission.clone(),
            assignment: self.assignment.clone(),
            data: self.epoch.data,
            seeds: self.epoch.seeds.clone(),
            resumption: self.resumption.clone(),
            node: node.state().clone(),
            exchange,
            seconds: self.seconds(),
        };
        Some(Draft {
            identity: self.context.identity.clone(),
            header,
            body,
            messages,
        })
    }

    fn seconds(&self) -> f64 {
        self.earlier_seconds + self.began.elapsed().as_secs_f64()
    }

    fn log_waits(&mut self) {
        self.waits_logged = Instant::now();
        for (peer, waited) in self.links.take_waits() {
            self.context.journal.log(Event {
                peer: Some(peer),
                seconds: Some(waited.as_secs_f64()),
                ..Event::new(Kind::Waited)
            });
        }
    }
}
