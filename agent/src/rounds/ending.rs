//! After the last round: report, linger while neighbours or the coordinator need this node, leave.

use super::{End, Rounds};
use crate::Finished;
use dnewton_proto::control::Report;
use dnewton_proto::event::Event;
use dnewton_proto::link::Signal;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::node::Outcome;
use std::time::{Duration, Instant};

/// How long a finished node waits for a coordinator that may be restarting.
const FINISHED_GRACE: Duration = Duration::from_secs(5);
/// How long a halted node goes on spreading the news, if no coordinator does.
const HALTED_GRACE: Duration = Duration::from_millis(1500);

pub(super) enum Phase {
    Running,
    Over { end: Result<Outcome, Failure>, since: Instant },
}

impl Rounds<'_> {
    pub(super) fn finish(&mut self, outcome: Outcome) {
        self.links.conclude(Signal::Done);
        self.report(Ok(outcome));
    }

    /// Gives up, and floods the reason. A node that has its answer keeps it.
    pub(super) fn halt(&mut self, failure: Failure) {
        self.links.conclude(Signal::Abort(failure.clone()));
        if matches!(self.phase, Phase::Running) {
            self.report(Err(failure));
        }
    }

    fn report(&mut self, end: Result<Outcome, Failure>) {
        self.log_end(&end);
        let report = Report {
            run: self.assignment.run.id,
            end: end.clone(),
            x: self.x.clone(),
            progress: self.progress,
            bytes_sent: self.exchange.bytes_sent,
            seconds: self.seconds(),
        };
        self.context.coordinator.standing.send_modify(|standing| standing.report = Some(report));
        self.phase = Phase::Over { end, since: Instant::now() };
    }

    fn log_end(&mut self, end: &Result<Outcome, Failure>) {
        self.log_waits();
        let event = match end {
            Ok(outcome) => Event::ending(outcome.verdict.status, &outcome.verdict.message),
            Err(failure) => {
                Event { peer: failure.node.clone(), ..Event::ending(failure.status(), &failure.message) }
            }
        };
        let (progress, bytes) = (Some(self.progress), Some(self.exchange.bytes_sent));
        self.context.journal.log(Event { progress, bytes, ..event });
    }

    pub(super) fn on_release(&mut self) -> Option<End> {
        // A node that fell back to an older checkpoint has yet to replay its last rounds.
        match &self.phase {
            Phase::Over { end: end @ Ok(_), .. } => Some(self.leave(end)),
            _ => None,
        }
    }

    pub(super) fn on_abort(&mut self, failure: Failure) -> End {
        self.save_now();
        self.halt(failure.clone());
        self.leave_with(failure)
    }

    /// With checkpoints the node may return, so its neighbours are left waiting.
    pub(super) fn on_stop(&mut self) -> End {
        self.save_now();
        if self.saver.is_none() && matches!(self.phase, Phase::Running) {
            self.halt(Failure::of_node(Cause::Node, &self.site.admission.name, "was stopped by a signal"));
        } else if matches!(self.phase, Phase::Running) {
            self.log_end(&Err(Failure::interrupted()));
        }
        self.leave_with(Failure::interrupted())
    }

    fn save_now(&self) {
        if let (Phase::Running, Some(saver), Some(body)) = (&self.phase, &self.saver, self.checkpoint())
            && let Err(message) = saver.write_now(&body)
        {
            self.context.journal.log(Event::saying(dnewton_proto::event::Kind::Notice, message));
        }
    }

    pub(super) fn end_if_due(&self) -> Option<End> {
        let Phase::Over { end, since } = &self.phase else { return None };
        let (faults, name) = (self.site.admission.faults, &self.site.admission.name);
        let is_lost = end.as_ref().is_err_and(|failure| failure.node.as_ref() == Some(name));
        let may_go_on = faults.continues && !is_lost && self.context.coordinator.trouble.borrow().is_none();
        let grace = match end {
            // The coordinator may first have to wait out a second loss.
            _ if may_go_on => 2 * faults.timeout + FINISHED_GRACE,
            Ok(_) => FINISHED_GRACE,
            Err(_) => HALTED_GRACE,
        };
        (since.elapsed() > grace && !self.links.is_needed()).then(|| self.leave(end))
    }

    fn leave_with(&self, failure: Failure) -> End {
        match &self.phase {
            Phase::Over { end: end @ Ok(_), .. } => self.leave(end),
            _ => self.leave(&Err(failure)),
        }
    }

    fn leave(&self, end: &Result<Outcome, Failure>) -> End {
        let (status, message, exit_code) = match end {
            Ok(Outcome { verdict, .. }) => {
                (verdict.status, verdict.message.clone(), dnewton_proto::exit_code(verdict.status))
            }
            Err(failure) => (failure.status(), failure.message.clone(), failure.exit_code()),
        };
        let (node, names) = (self.site.admission.name.clone(), self.assignment.config.shape.names.clone());
        End::Finished(Finished {
            node,
            status,
            message,
            rounds: self.progress.round,
            names,
            x: self.x.clone(),
            exit_code,
        })
    }
}
