//! One epoch of rounds: the loop that joins the node, its links, its checkpoints and the
//! coordinator's orders. `ending` holds what happens once the rounds are over.

mod dialer;
mod ending;
mod links;
mod saver;
mod worker;

pub(crate) use saver::SharedStore;

use crate::Finished;
use crate::checkpoint::{Checkpoint, Identity, Saved};
use crate::coordinator::{Coordinator, Order};
use crate::exchange::{Exchange, Gathered};
use crate::journal::Journal;
use crate::site::Site;
use dnewton_proto::control::{Assignment, Sampling};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::listener::Arrival;
use dnewton_proto::tls::Keys;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::node::Progress;
use ending::Phase;
use links::Links;
use saver::Saver;
use std::borrow::Cow;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use worker::Worker;

/// Advances between looks at orders and timers, for a node that never has to wait.
const BURST: usize = 16;
const TICK: Duration = Duration::from_millis(250);
/// A round is logged at least this often, so that a slow run shows progress.
const LOG_PERIOD: Duration = Duration::from_secs(2);
const WAITS_PERIOD: Duration = Duration::from_secs(10);

/// What outlives an epoch.
pub(crate) struct Context {
    pub identity: Identity,
    pub keys: Option<Keys>,
    pub store: Option<SharedStore>,
    pub coordinator: Coordinator,
    pub arrivals: mpsc::Receiver<Arrival>,
    pub journal: Journal,
}

pub(crate) enum Begin {
    Start,
    /// The parameters' values at the end of the last epoch, by name.
    From(Vec<(String, f64)>),
    Saved(Box<Saved<'static>>),
}

pub(crate) enum End {
    Finished(Finished),
    NewEpoch(Box<Assignment>, Begin),
}

/// What this epoch's own tasks report.
enum News {
    Tick,
    Dialed(usize, dialer::Dialed),
    Worked(Result<Box<Worker>, Failure>),
    Saved(Result<(), String>),
}

pub(crate) struct Rounds<'a> {
    context: &'a mut Context,
    site: Arc<Site>,
    data: u64,
    assignment: Assignment,
    exchange: Exchange,
    links: Links,
    saver: Option<Saver>,
    /// `None` while it is away on another thread.
    worker: Option<Box<Worker>>,
    news: (mpsc::UnboundedSender<News>, mpsc::UnboundedReceiver<News>),
    phase: Phase,
    x: Vec<f64>,
    progress: Progress,
    /// When this process began the epoch, and the seconds that earlier ones spent on it.
    clock: (Instant, f64),
    next_logged_round: u64,
    last_logged: Instant,
    waits_logged: Instant,
}

impl<'a> Rounds<'a> {
    pub fn new(
        context: &'a mut Context,
        site: Arc<Site>,
        data: u64,
        assignment: Assignment,
        begin: Begin,
    ) -> Self {
        context.journal.identify(&site.admission.name, Some(assignment.run.id));
        context.coordinator.register.send_modify(|register| register.running = Some(assignment.run.clone()));
        let news = mpsc::unbounded_channel();
        let (mut exchange, mut seconds) = (Exchange::new(&assignment.config, context.store.is_some()), 0.0);
        if let Begin::Saved(saved) = &begin {
            (exchange, seconds) = (saved.exchange.clone().into_owned(), saved.seconds);
            exchange.cover(&exchange.consumed());
            context.journal.log(Event { progress: Some(saved.node.progress()), ..Event::new(Kind::Resumed) });
        }
        let is_resumed = matches!(begin, Begin::Saved(_));
        let (builder, task) = (site.clone(), assignment.clone());
        worker::off_thread(&site.admission.name, news.0.clone(), move || {
            Worker::build(&builder, task, begin)
        });
        Self {
            links: Links::new(&site.admission, &assignment, context, news.0.clone()),
            saver: context.store.clone().map(|store| Saver::new(store, &assignment.config, is_resumed)),
            context,
            site,
            data,
            assignment,
            exchange,
            worker: None,
            news,
            phase: Phase::Running,
            x: Vec::new(),
            progress: Progress::START,
            clock: (Instant::now(), seconds),
            next_logged_round: 1,
            last_logged: Instant::now(),
            waits_logged: Instant::now(),
        }
    }

    pub async fn run(mut self) -> End {
        let period = TICK.min(self.site.admission.faults.heartbeat());
        let ticks = self.news.0.clone();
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
                self.links.on_arrival(arrival, &self.exchange);
            }
            while let Poll::Ready(Some(news)) = self.news.1.poll_recv(cx) {
                self.on_news(news, period).unwrap_or_else(|failure| self.halt(failure));
            }
            self.pump(cx);
            self.end_if_due().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    fn on_order(&mut self, order: Order) -> Option<End> {
        match order {
            Order::Assign(next) if next.run.id == self.assignment.run.id => {
                self.links.readdress(&next.tells);
                self.assignment.tells = next.tells;
            }
            Order::Assign(next) if next.run.epoch() > self.assignment.run.epoch() => {
                self.log_waits();
                let names = self.assignment.config.shape.names.iter().cloned();
                return Some(End::NewEpoch(next, Begin::From(names.zip(self.x.iter().copied()).collect())));
            }
            Order::Assign(_) | Order::Admit(_) => {}
            Order::Refuse(reason) => self.context.journal.refuse("to stop", &format!("this node {reason}")),
            Order::Release => return self.on_release(),
            Order::Abort(failure) => return Some(self.on_abort(failure)),
            Order::Stop => return Some(self.on_stop()),
        }
        None
    }

    fn on_news(&mut self, news: News, period: Duration) -> Result<(), Failure> {
        match news {
            News::Dialed(slot, dialed) => self.links.on_dialed(slot, dialed, &mut self.exchange)?,
            News::Worked(worker) => self.on_worked(worker?),
            News::Saved(result) => {
                result
                    .map_err(|message| Failure::of_node(Cause::Node, &self.site.admission.name, message))?;
                if let Some(saver) = &mut self.saver {
                    let progress = saver.landed(&mut self.exchange);
                    self.context.journal.log(Event { progress, ..Event::new(Kind::Checkpoint) });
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
            let has_advanced = self.advance();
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

    fn advance(&mut self) -> bool {
        let may_go_on =
            matches!(self.phase, Phase::Running) && !self.saver.as_ref().is_some_and(Saver::is_behind);
        let Some(mut worker) = self.worker.take_if(|worker| may_go_on && worker.node.outcome().is_none())
        else {
            return false;
        };
        let gathered = self.exchange.gather(&worker.node, &mut worker.inbox);
        self.links.on_gathered(gathered);
        if gathered != Gathered::Ready {
            self.worker = Some(worker);
            return false;
        }
        self.saver.iter_mut().for_each(Saver::count_advance);
        if worker.is_slow {
            worker::off_thread(&self.site.admission.name, self.news.0.clone(), move || worker.advance());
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
        self.x.clear();
        self.x.extend_from_slice(worker.node.x());
        let is_over = worker.node.outcome().is_some();
        if self.progress.round >= self.next_logged_round || is_over {
            self.context.journal.log(Event::round(self.progress, self.exchange.bytes_sent));
            self.next_logged_round = self.assignment.sampling.next_after(self.progress.round);
            self.last_logged = Instant::now();
        }
        self.worker = Some(worker);
        self.save_or_finish();
    }

    /// Starts a checkpoint if one is due. A node has finished only once its answer is on disk.
    fn save_or_finish(&mut self) {
        let Some(worker) = self.worker.as_ref().filter(|_| matches!(self.phase, Phase::Running)) else {
            return;
        };
        let outcome = worker.node.outcome().cloned();
        if self.saver.as_ref().is_some_and(|saver| saver.is_due(outcome.is_some())) {
            let body = self.checkpoint();
            if let (Some(saver), Some(body)) = (&mut self.saver, body) {
                saver.begin(
                    body,
                    self.exchange.consumed(),
                    self.progress,
                    outcome.is_some(),
                    self.news.0.clone(),
                );
            }
        } else if let Some(outcome) =
            outcome.filter(|_| self.saver.as_ref().is_none_or(Saver::has_saved_last))
        {
            self.finish(outcome);
        }
    }

    /// `None` in the middle of an advance.
    fn checkpoint(&self) -> Option<Vec<u8>> {
        let saved = Saved {
            admission: Cow::Borrowed(&self.site.admission),
            assignment: Cow::Borrowed(&self.assignment),
            data: self.data,
            node: Cow::Borrowed(&self.worker.as_ref()?.node),
            exchange: Cow::Borrowed(&self.exchange),
            seconds: self.seconds(),
        };
        Some(dnewton_proto::codec::encode(&Checkpoint {
            identity: self.context.identity.clone(),
            run: Some(saved),
        }))
    }

    fn seconds(&self) -> f64 {
        self.clock.1 + self.clock.0.elapsed().as_secs_f64()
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
