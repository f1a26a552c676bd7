//! After the last round: report, linger while neighbours or the coordinator need this node, leave.

use super::context::Phase;
use super::{End, Rounds};
use crate::Finished;
use crate::coordinator::Contact;
use dnewton_model::{Summary, Totals};
use dnewton_proto::control::{Report, left_out_remark};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::link::Signal;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::Status;
use dnewton_solver::method::Mixing;
use dnewton_solver::outcome::Outcome;
use std::time::{Duration, Instant};

/// How long a finished node waits for a coordinator that may be restarting.
const FINISHED_GRACE: Duration = Duration::from_secs(5);
/// How long a halted node goes on spreading the news, if no coordinator does.
const HALTED_GRACE: Duration = Duration::from_millis(1500);

/// At this relative error, nodes differ by too little to tell their own fits.
const AGREED: f64 = 1e-3;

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
        let mut report = Report {
            run: self.assignment.run.id,
            end: end.clone(),
            x: self.x(),
            progress: self.progress,
            total_rounds: self.total_rounds,
            committed: self.context.log.end(),
            bytes_sent: self.exchange.bytes_sent,
            seconds: self.seconds(),
        };
        if let Ok(outcome) = &mut report.end {
            outcome.private.clear();
        }
        if self.epoch.site.options().thresholds.is_some() && !self.holds_pooled_x(&end) {
            report.x.clear();
            report.end.iter_mut().for_each(|outcome| outcome.x.clear());
        }
        let recorded = self.context.audit.record("finished", || {
            let (status, message) = match &end {
                Ok(outcome) => (outcome.verdict.status, &outcome.verdict.message),
                Err(failure) => (failure.status(), &failure.message),
            };
            let own_loss = end.as_ref().ok().and_then(dnewton_model::Findings::share_of);
            serde_json::json!({
                "status": status,
                "message": message,
                "x": report.x,
                "left_out": self.assignment.run.left_out,
                "own_loss": own_loss,
                "findings": end.as_ref().ok().and_then(|outcome| outcome.details.parse::<serde_json::Value>().ok()),
                "estimates": report.committed.map(|end| end.rows),
                "rounds": report.progress.round,
                "bytes_sent": report.bytes_sent,
            })
        });
        if let Err(error) = recorded {
            self.context
                .journal
                .log(Event::saying(Kind::Notice, error.to_string()));
        }
        self.context
            .coordinator
            .state
            .send_modify(|state| state.report = Some(report));
        self.phase = Phase::Over {
            end,
            since: Instant::now(),
        };
    }

    /// Until the recursion has converged, a node's x may be the fit of its own rows.
    fn holds_pooled_x(&self, end: &Result<Outcome, Failure>) -> bool {
        let (method, Ok(Outcome { verdict, .. })) = (self.assignment.config.method, end) else {
            return false;
        };
        let has_agreed = verdict.status == Status::Converged && verdict.progress.residual <= AGREED;
        has_agreed || method.mixing_behind(verdict.has_fallen_back) == Mixing::Exact
    }

    fn log_end(&mut self, end: &Result<Outcome, Failure>) {
        self.log_waits();
        let (progress, bytes) = (Some(self.progress), Some(self.exchange.bytes_sent));
        match end {
            Ok(outcome) => self.context.journal.log(Event {
                progress,
                bytes,
                ..Event::ending(outcome.verdict.status, &outcome.verdict.message)
            }),
            Err(failure) => self.context.journal.log_failure(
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

    pub(super) fn on_release(&mut self) -> Option<End> {
        // A node that fell back to an older checkpoint has yet to replay its last rounds.
        match &self.phase {
            Phase::Over {
                end: end @ Ok(_), ..
            } => Some(self.leave(end)),
            _ => None,
        }
    }

    pub(super) fn on_abort(&mut self, failure: Failure) -> End {
        self.save_now();
        self.halt(failure.clone());
        // A node that is sent away holds the answer of some other run.
        if failure.cause == Cause::Input
            && failure.node.as_ref() == Some(&self.epoch.admission.name)
        {
            return self.leave(&Err(failure));
        }
        self.leave_with(failure)
    }

    /// With checkpoints the node may return, so its neighbours are left waiting.
    pub(super) fn on_stop(&mut self) -> End {
        self.save_now();
        if self.saver.is_none() && matches!(self.phase, Phase::Running) {
            self.halt(Failure::of_node(
                Cause::Node,
                &self.epoch.admission.name,
                "was stopped by a signal",
            ));
        } else if matches!(self.phase, Phase::Running) {
            self.log_end(&Err(Failure::interrupted()));
        }
        self.leave_with(Failure::interrupted())
    }

    fn save_now(&self) {
        if let (Phase::Running, Some(saver), Some(draft)) =
            (&self.phase, &self.saver, self.checkpoint())
            && let Err(error) = saver.write_now(draft)
        {
            self.context
                .journal
                .log(Event::saying(Kind::Notice, error.to_string()));
        }
    }

    pub(super) fn end_if_due(&mut self) -> Option<End> {
        if let Phase::Over { since, .. } = &mut self.phase
            && *self.context.coordinator.contact.borrow() == Contact::Sending
        {
            // However slow the line is, the grace begins once the coordinator has everything.
            *since = Instant::now();
        }
        let Phase::Over { end, since } = &self.phase else {
            return None;
        };
        let (faults, name) = (self.epoch.admission.faults, &self.epoch.admission.name);
        let is_lost = end
            .as_ref()
            .is_err_and(|failure| failure.node.as_ref() == Some(name));

        let is_heard = self.context.coordinator.contact.borrow().is_up();
        let may_go_on = faults.continues && self.epoch.site.problem.is_track();
        let grace = match end {
            // The coordinator brings a track's members together again, even one that was given up.
            Err(failure) if may_go_on && failure.cause != Cause::Input => {
                self.context.wait.max(2 * faults.timeout + FINISHED_GRACE)
            }
            // The coordinator may first have to wait out a second loss.
            _ if faults.continues && !is_lost && is_heard => 2 * faults.timeout + FINISHED_GRACE,
            // It may still be taking in the estimates.
            Ok(_) if is_heard && self.context.log.end().is_some() => {
                faults.timeout + FINISHED_GRACE
            }
            Ok(_) => FINISHED_GRACE,
            Err(_) => HALTED_GRACE,
        };
        (since.elapsed() > grace && !self.links.is_needed()).then(|| self.leave(end))
    }

    fn leave_with(&self, failure: Failure) -> End {
        match &self.phase {
            Phase::Over {
                end: end @ Ok(_), ..
            } => self.leave(end),
            _ => self.leave(&Err(failure)),
        }
    }

    fn leave(&self, end: &Result<Outcome, Failure>) -> End {
        let (node, problem, agreed) = (
            self.epoch.admission.name.clone(),
            &self.epoch.site.problem,
            &self.epoch.agreed,
        );
        let mut finished = match end {
            Ok(outcome) => {
                // The launcher of a local run reads only the verdict, and a covariance may be large.
                let (summary, notices) = if self.epoch.site.options().is_guarded {
                    Summary::new(problem, agreed, outcome, Totals::default())
                } else {
                    Default::default()
                };
                let verdict = &outcome.verdict;
                Finished {
                    mixing: Some(
                        self.assignment
                            .config
                            .method
                            .mixing_behind(verdict.has_fallen_back)
                            .name(),
                    ),
                    names: outcome.names.clone(),
                    random_effects: serde_json::from_str(&outcome.private).unwrap_or_default(),
                    summary,
                    notices: [agreed.notices.clone(), notices].concat(),
                    ..Finished::new(node, verdict.status, verdict.message.clone())
                }
            }
            Err(failure) => Finished {
                names: agreed.names.clone(),
                ..Finished::failed(node, failure.clone())
            },
        };
        finished.rounds = self.progress.round;
        finished.total_rounds = self.total_rounds;
        finished.x = self.x();
        finished.left_out.clone_from(&self.assignment.run.left_out);
        finished.message += &left_out_remark(&finished.left_out);
        finished.summary.problem = problem.settings_to_json();
        End::Finished(Box::new(finished))
    }
}
