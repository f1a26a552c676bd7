//! After the last round: report, linger while neighbours or the coordinator need this node, leave.

use super::io::{Action, Contact};
use super::timeouts::{FAILED_LINGER, FINISHED_LINGER};
use super::{Phase, Rounds};
use dnewton_proto::control::Report;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::link::Signal;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::outcome::Outcome;
use std::time::{Duration, Instant};

type Ending = Result<Outcome, Failure>;

impl Rounds {
    pub(super) fn finish(&mut self, now: Instant, outcome: Outcome) {
        self.links.conclude(Signal::Done);
        self.report(now, Ok(outcome));
    }

    /// Gives up, and floods the reason. A node that has its answer keeps it.
    pub(super) fn halt(&mut self, now: Instant, failure: Failure) {
        self.links.conclude(Signal::Abort(failure.clone()));
        if matches!(self.phase, Phase::Running) {
            self.report(now, Err(failure));
        }
    }

    fn report(&mut self, now: Instant, end: Ending) {
        self.log_end(now, &end);
        self.act(Action::Report(Box::new(Report {
            run: self.assignment.run.id,
            end: end.clone(),
            x: self.x(),
            progress: self.progress,
            total_rounds: self.total_rounds,
            committed: self.setup.log.end(),
            bytes_sent: self.exchange.bytes_sent,
            seconds: self.seconds(now),
        })));
        self.phase = Phase::Lingering { end, since: now };
    }

    fn log_end(&mut self, now: Instant, end: &Ending) {
        self.log_waits(now);
        let (progress, bytes) = (Some(self.progress), Some(self.exchange.bytes_sent));
        match end {
            Ok(outcome) => self.setup.journal.log(Event {
                progress,
                bytes,
                ..Event::ending(outcome.verdict.status, &outcome.verdict.message)
            }),
            Err(failure) => self.setup.journal.log_failure(
                failure,
                Event {
                    progress,
                    bytes,
                    peer: failure.node.clone(),
                    ..Event::new(Kind::Failed)
                },
            ),
        }
    }

    pub(super) fn answer(&self) -> Option<Outcome> {
        match &self.phase {
            Phase::Lingering { end, .. } => end.as_ref().ok().cloned(),
            Phase::Running => None,
        }
    }

    pub(super) fn on_abort(&mut self, now: Instant, failure: Failure) -> Ending {
        self.save_now(now);
        self.halt(now, failure.clone());
        // A node that is sent away holds the answer of some other run.
        let is_sent_away = failure.cause == Cause::Input && self.is_culprit(&failure);
        self.answer().filter(|_| !is_sent_away).ok_or(failure)
    }

    /// With checkpoints the node may return, so its neighbours are left waiting.
    pub(super) fn on_stop(&mut self, now: Instant) -> Ending {
        self.save_now(now);
        match self.phase {
            Phase::Running if self.setup.is_durable => {
                self.log_end(now, &Err(Failure::interrupted()))
            }
            Phase::Running => {
                let how = "was stopped by a signal";
                self.halt(now, Failure::of_node(Cause::Node, &self.setup.name, how));
            }
            Phase::Lingering { .. } => {}
        }
        self.answer().ok_or_else(Failure::interrupted)
    }

    fn save_now(&mut self, now: Instant) {
        if let (Phase::Running, Some(_), Some(worker)) = (&self.phase, &self.schedule, &self.worker)
        {
            self.act(Action::SaveNow(self.draft(now, &worker.node)));
        }
    }

    fn is_culprit(&self, failure: &Failure) -> bool {
        failure.node.as_ref() == Some(&self.setup.name)
    }

    pub(super) fn end_if_due(
        &mut self,
        now: Instant,
        contact: impl FnOnce() -> Contact,
    ) -> Option<Ending> {
        let Phase::Lingering { since, .. } = &mut self.phase else {
            return None;
        };
        let contact = contact();
        if contact == Contact::Sending {
            // However slow the line is, the wait begins once the coordinator has everything.
            *since = now;
        }
        let Phase::Lingering { end, since } = &self.phase else {
            return None;
        };
        let is_due = now > *since + self.linger(end, contact.is_up()) && !self.links.is_needed();
        (is_due || self.is_released).then(|| end.clone())
    }

    fn linger(&self, end: &Ending, is_heard: bool) -> Duration {
        let (setup, timeout) = (&self.setup, self.setup.faults.timeout);
        // The coordinator may have to wait out a second loss before it begins the next epoch.
        let next_epoch = 2 * timeout + FINISHED_LINGER;
        match end {
            Err(failure) if setup.may_rejoin && failure.cause != Cause::Input => {
                setup.startup_wait.max(next_epoch)
            }
            Err(failure) if self.is_culprit(failure) => FAILED_LINGER,
            _ if setup.faults.continues && is_heard => next_epoch,
            // It may yet ask this node for the estimates, if their source falls silent.
            Ok(_) if is_heard && setup.log.end().is_some() => timeout + FINISHED_LINGER,
            Ok(_) => FINISHED_LINGER,
            Err(_) => FAILED_LINGER,
        }
    }
}
