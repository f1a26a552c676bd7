//! The one way out of a site. The line to the coordinator takes only what is [`Cleared`], and only
//! this module can clear anything.
//!
//! Under a policy of format 2, a reason that follows from the study's text, the policy, the budget
//! or the columns' names and types is told in full. Any other is one fixed sentence.

use dnewton_model::statistics::design::DesignFacts;
use dnewton_model::{Problem, Survey, UNSUITED};
use dnewton_proto::control::Report;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::{Cause, Failure};
use dnewton_solver::Status;
use dnewton_solver::error::NodeError;
use dnewton_solver::method::{Method, Mixing};
use dnewton_solver::outcome::Outcome;
use dnewton_table::{Error, Result};
use serde::Deserialize;

/// At this relative error, nodes differ by too little to tell their own fits.
const AGREED: f64 = 1e-3;

pub(crate) const NEAR_EARLIER: &str =
    "its patients differ from an earlier study's by fewer than `min_cell`";

/// What a site keeps to itself.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Gate {
    /// Nothing, since the coordinator's own process dealt these rows out.
    Open,
    /// Its cells. This is a site with no policy.
    #[default]
    Cells,
    /// Also whatever points at a row. This is a policy of format 1.
    Rows,
    /// Every word that depends on its rows. This is a policy of format 2.
    Words,
}

/// Something that may leave the site.
#[derive(Clone)]
pub struct Cleared<T>(T);

impl<T> Cleared<T> {
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> std::ops::Deref for Cleared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Why a study does not begin. An error counts as one of the rows unless it is made a `Refused`.
pub enum Declined {
    /// For a reason that no row had a part in.
    Refused(Error),
    Unsuited(Error),
    /// It waits for the steward under this id, for a reason that its text gives.
    Waits {
        id: String,
        reason: String,
    },
    /// It waits because of [`NEAR_EARLIER`].
    NearEarlier,
}

impl From<Error> for Declined {
    fn from(error: Error) -> Self {
        Self::Unsuited(error)
    }
}

impl std::fmt::Display for Declined {
    /// All of it, for the steward.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Refused(error) | Self::Unsuited(error) => error.fmt(f),
            Self::Waits { reason, .. } => f.write_str(reason),
            Self::NearEarlier => f.write_str(NEAR_EARLIER),
        }
    }
}

/// It names no site.
fn unsuited(whole: Failure) -> Failure {
    Failure {
        private: Some(whole.message),
        ..Failure::input(UNSUITED)
    }
}

fn near_earlier() -> Failure {
    let message = format!("the study waits for the stewards, since {NEAR_EARLIER}");
    Failure::new(Cause::Approval, message)
}

impl Gate {
    /// Also gives the notices that stay at the site.
    pub(crate) fn survey(
        self,
        problem: &Problem,
        survey: Survey,
    ) -> Result<(Cleared<Survey>, Vec<String>)> {
        if self != Self::Words {
            return Ok((Cleared(survey), Vec::new()));
        }
        // Each field is named, so that a new one does not pass unseen.
        let Survey {
            has_rows,
            rows,
            groups,
            empty_groups,
            dates,
            notices,
            pooled_thresholds,
            min_cell,
            earlier_runs,
            facts,
        } = survey;
        let facts = match problem.settings.traits.has_cells {
            true => Option::<DesignFacts>::deserialize(facts)
                .and_then(serde_json::to_value)
                .map_err(Error::new)?,
            // No such kind is plain, so a steward has read what it sends.
            false => facts,
        };
        let survey = Survey {
            has_rows,
            rows,
            groups,
            empty_groups,
            dates,
            notices: Vec::new(),
            pooled_thresholds,
            min_cell,
            earlier_runs,
            facts,
        };
        Ok((Cleared(survey), notices))
    }

    pub fn refusal(self, node: &str, declined: &Declined) -> Cleared<Failure> {
        let error = match declined {
            Declined::NearEarlier => return Cleared(near_earlier()),
            Declined::Waits { id, reason } => {
                let message = format!("has yet to approve study {id}, since {reason}");
                return Cleared(Failure::of_node(Cause::Approval, node, message));
            }
            Declined::Refused(error) | Declined::Unsuited(error) => error,
        };
        let whole = Failure::unfit(node, error);
        if let (Self::Words, Declined::Unsuited(_)) = (self, declined) {
            return Cleared(unsuited(whole));
        }
        Cleared(Failure {
            private: (self != Self::Open).then_some(whole.message),
            ..Failure::unfit(node, self.told(error))
        })
    }

    /// As much of an error as may leave.
    fn told(self, error: &Error) -> Error {
        match self {
            Self::Open => error.clone(),
            Self::Cells => error.without_cells(),
            Self::Rows | Self::Words => error.without_rows(),
        }
    }

    /// The answer to a plan that could never run. It is the bare reason, since `submit` names the site.
    pub(crate) fn plan_refused(self, node: &str, error: &Error) -> Cleared<Failure> {
        Cleared(Failure {
            private: Some(Failure::unfit(node, error).message),
            ..Failure::input(self.told(error))
        })
    }

    /// The answer to a plan that waits.
    pub(crate) fn plan_waits(node: &str, plan: &str) -> Cleared<Failure> {
        let message = format!("has yet to approve plan {plan}");
        Cleared(Failure::of_node(Cause::Approval, node, message))
    }

    /// For an error in the rounds, which the neighbours hear too. `whole` tells all of it.
    pub(crate) fn failure(self, node: &str, error: &NodeError, whole: Failure) -> Failure {
        use NodeError::{BadStart, BeyondMasks, Deferred, Objective};
        match (self, error) {
            (_, Deferred) => {
                let mut failure = near_earlier();
                failure.message += ". Ask again once each steward has run `dnewton approve`";
                failure
            }
            (Self::Words, BadStart(_) | BeyondMasks | Objective(_)) => unsuited(whole),
            (Self::Cells | Self::Rows, Objective(_)) => Failure {
                private: Some(whole.message),
                ..Failure::of_node(
                    Cause::Node,
                    node,
                    "failed: its function gave an error, which its own log has",
                )
            },
            _ => whole,
        }
    }

    pub(crate) fn events(self, mut events: Vec<Event>) -> Cleared<Vec<Event>> {
        let may_leave = |event: &Event| match event.kind {
            Kind::Notice => false,
            // The coordinator hears of a failure anyway, and its log must not show who failed first.
            Kind::Failed => false,
            // These tell of the study's text, the links, the rounds and the pooled verdict.
            Kind::Listening
            | Kind::Waiting
            | Kind::Registered
            | Kind::Asked
            | Kind::Started
            | Kind::Resumed
            | Kind::Round
            | Kind::Checkpoint
            | Kind::Waited
            | Kind::LinkDown
            | Kind::LinkUp
            | Kind::Refused
            | Kind::Restarted
            | Kind::NodeLost
            | Kind::NodeJoined
            | Kind::FellBack
            | Kind::EventsDropped
            | Kind::Finished => true,
        };
        events.retain(|event| self != Self::Words || may_leave(event));
        Cleared(events)
    }

    pub(crate) fn report(self, method: &Method, mut report: Report) -> Cleared<Report> {
        let hides_x =
            matches!(self, Self::Rows | Self::Words) && !holds_pooled_x(method, &report.end);
        if hides_x {
            report.x.clear();
        }
        if let Ok(outcome) = &mut report.end {
            outcome.private.clear();
            if hides_x {
                outcome.x.clear();
            }
        }
        Cleared(report)
    }
}

/// Until the recursion has converged, a node's x may be the fit of its own rows.
fn holds_pooled_x(method: &Method, end: &std::result::Result<Outcome, Failure>) -> bool {
    let Ok(Outcome { verdict, .. }) = end else {
        return false;
    };
    let has_agreed = verdict.status == Status::Converged && verdict.progress.residual <= AGREED;
    has_agreed || method.mixing_behind(verdict.has_fallen_back) == Mixing::Exact
}
