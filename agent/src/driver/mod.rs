//! Runs the round loop on tokio, with real clocks, sockets, threads and files.

mod context;
mod dialer;
mod disk;
mod epoch;

pub(crate) use context::Context;
pub(crate) use disk::Disk;
pub(crate) use epoch::Epoch;

use crate::commits::Backlog;
use crate::rounds::{Action, End, Input, Job, Order, Origin, Rounds, Way};
use dialer::{Attempts, Route};
use dnewton_proto::control::Assignment;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::{Cause, Failure};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;
use std::time::Instant;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

struct Driver<'a> {
    context: &'a mut Context,
    epoch: &'a Epoch,
    rounds: Rounds,
    /// For each link that is down.
    attempts: BTreeMap<usize, Attempts>,
    /// What this epoch's own tasks and threads report.
    sender: UnboundedSender<Input>,
    receiver: UnboundedReceiver<Input>,
}

/// Returns how the epoch ended, and the loop as it then stood.
pub(crate) async fn drive(
    context: &mut Context,
    epoch: &Epoch,
    assignment: Assignment,
    origin: Origin,
) -> (End, Rounds) {
    let columns = epoch.site.problem.estimate_columns(&epoch.agreed);
    let backlog = context.live.as_ref().map(|_| Backlog::LIVE);
    context.log.begin(columns, backlog);
    let run = &assignment.run;
    context
        .journal
        .identify(&epoch.admission.name, Some(run.id));
    context.coordinator.register.send_modify(|register| {
        register.running = Some(run.clone());
        register.stored = None;
        register.member_since.get_or_insert(run.epoch);
    });
    let equip = epoch.equip(context, assignment.config.clone());
    let (sender, receiver) = mpsc::unbounded_channel();
    // Only a checkpoint can be of the run that the coordinator has completed.
    if context.is_released && matches!(origin, Origin::Saved(..)) {
        let _ = sender.send(Input::Order(Order::Release));
    }
    let mut driver = Driver {
        rounds: Rounds::new(
            Instant::now(),
            epoch.setup(context),
            assignment,
            origin,
            equip,
        ),
        context,
        epoch,
        attempts: BTreeMap::new(),
        sender,
        receiver,
    };
    let mut timer = pin!(tokio::time::sleep_until(driver.rounds.deadline().into()));
    let end = poll_fn(|cx| {
        let polled = driver.poll(cx);
        let deadline = driver.rounds.deadline().into();
        if timer.deadline() != deadline {
            timer.as_mut().reset(deadline);
        }
        if timer.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        polled
    })
    .await;
    (end, driver.rounds)
}

impl Driver<'_> {
    fn poll(&mut self, cx: &mut std::task::Context) -> Poll<End> {
        let now = Instant::now();
        while self.rounds.takes_input()
            && let Some(input) = self.next_input(cx)
        {
            self.rounds.handle(now, input);
        }
        let Context {
            coordinator, live, ..
        } = &mut *self.context;
        let polled = self.rounds.poll(
            now,
            cx,
            || coordinator.contact.borrow().clone(),
            |cx| live.as_mut().map_or(Poll::Ready(()), |live| live.poll(cx)),
        );
        while let Some(action) = self.rounds.next_action() {
            self.carry_out(action);
        }
        polled
    }

    fn next_input(&mut self, cx: &mut std::task::Context) -> Option<Input> {
        if let Poll::Ready(Some(order)) = self.context.coordinator.orders.poll_recv(cx) {
            return Some(Input::Order(order));
        }
        while let Poll::Ready(Some(arrival)) = self.context.arrivals.poll_recv(cx) {
            if let Ok((connection, hello)) = arrival.greeting {
                return Some(Input::Greeting {
                    who: arrival.from.to_string(),
                    connection,
                    hello,
                    way: Way::Direct,
                });
            }
        }
        match self.receiver.poll_recv(cx) {
            Poll::Ready(input) => input,
            Poll::Pending => None,
        }
    }

    fn carry_out(&mut self, action: Action) {
        let (context, epoch, assignment) = (&*self.context, self.epoch, &self.rounds.assignment);
        match action {
            Action::Dial(link, call) => {
                let address = call.peer.address.as_ref();
                let route = Route {
                    link,
                    address: address.map(|address| address.spelled(&context.audit.coordinator)),
                    call,
                    dialer: context.dialer.clone(),
                    is_listening: context.is_listening,
                    relay: assignment.relay.clone(),
                    timeout: epoch.admission.faults.timeout,
                    inputs: self.sender.clone(),
                };
                self.attempts.insert(link, Attempts::start(route));
            }
            Action::StopDialing(link) => drop(self.attempts.remove(&link)),
            Action::Answer(link, connection) => {
                if let Some(attempts) = self.attempts.get(&link) {
                    attempts.offer(connection);
                }
            }
            Action::Work(job) => {
                let name = epoch.admission.name.clone();
                self.in_background(move || work(&name, job));
            }
            Action::Save(draft, copies) => {
                let write = epoch.writing(context, assignment, *draft, copies);
                self.in_background(move || Input::Saved(write()));
            }
            Action::SaveNow(draft) => {
                if let Err(error) = epoch.writing(context, assignment, *draft, 1)() {
                    context
                        .journal
                        .log(Event::saying(Kind::Notice, error.to_string()));
                }
            }
            Action::Report(report) => epoch.send_report(context, assignment, *report),
        }
    }

    fn in_background(&self, task: impl FnOnce() -> Input + Send + 'static) {
        let sender = self.sender.clone();
        tokio::task::spawn_blocking(move || drop(sender.send(task())));
    }
}

/// The function may be a user's own, and a panic in it must not leave the others waiting.
fn work(name: &str, job: Job) -> Input {
    let panicked = |_| {
        Err(Failure::of_node(
            Cause::Node,
            name,
            "failed: its function panicked",
        ))
    };
    Input::Worked(catch_unwind(AssertUnwindSafe(job)).unwrap_or_else(panicked))
}
