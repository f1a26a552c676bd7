//! The count that a run with many estimates keeps of them, and the verdict that follows from it.

use super::findings::Answer;
use dnewton_solver::Status;
use dnewton_solver::commit::Estimate;
use dnewton_solver::outcome::{Progress, Verdict};
use dnewton_table::names::list;
use serde::{Deserialize, Serialize};

/// How many of a run's problems are done.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    pub done: usize,
    failed: usize,
    remarked: usize,
    first_failure: Option<(Status, String)>,
    residual: f64,
    pub has_fallen_back: bool,
}

impl Tally {
    pub fn count(&mut self, estimate: &Estimate, residual: f64) {
        self.done += 1;
        if estimate.status == Status::Converged {
            self.remarked += usize::from(!estimate.message.is_empty());
            self.residual = self.residual.max(residual);
            return;
        }
        self.failed += 1;
        self.first_failure.get_or_insert_with(|| {
            let labels = (!estimate.labels.is_empty()).then(|| list(&estimate.labels));
            let time = estimate.time.map(|time| format!("at time {time}"));
            let which = Vec::from_iter(labels.into_iter().chain(time)).join(" ");
            (estimate.status, format!("{which}: {}", estimate.message))
        });
    }

    /// `what` is the plural for the problems, and `if_none` the message for a run that has none.
    pub fn answer(self, what: &str, if_none: &str) -> Answer {
        let Self {
            done,
            failed,
            remarked,
            ..
        } = self;
        let (status, message) = match self.first_failure {
            None if done == 0 => (Status::Stalled, if_none.to_owned()),
            None => (Status::Converged, format!("all {done} {what} converged")),
            Some((status, first)) => (
                status,
                format!("{failed} of {done} {what} have no solution. The first is {first}"),
            ),
        };
        let progress = Progress {
            residual: self.residual,
            ..Progress::START
        };
        let verdict = Verdict {
            status,
            message,
            progress,
            has_fallen_back: self.has_fallen_back,
        };
        let mut answer = Answer::bare(verdict, Vec::new());
        answer.findings.notices.extend((remarked > 0).then(|| {
            format!(
                "{remarked} of the {what} have a note, in the `message` column of estimates.csv"
            )
        }));
        answer
    }
}
