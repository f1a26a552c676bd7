//! The estimate from one set of readings, and its verdict.

use crate::area::Area;
use crate::check::Check;
use crate::state::{MeterFit, Solution};
use dnewton_interface::inference::Test;
use dnewton_interface::recipe::Run;
use dnewton_solver::elimination::Eliminated;
use dnewton_solver::outcome::Ending;
use dnewton_solver::{Assembly, Status};
use serde::{Deserialize, Serialize};

const NO_STATE: &str = "check the meters' units and signs, and the case's ratios and impedances";

/// Where the next fit begins. All nodes have one, or none has.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct WarmStart {
    pub x: Vec<f64>,
    pub assembly: Assembly,
    /// So many meters have needed pseudo-measurements.
    pub too_few_meters: Option<usize>,
}

impl From<Eliminated> for WarmStart {
    fn from(ended: Eliminated) -> Self {
        Self {
            x: ended.x,
            assembly: ended.assembly,
            too_few_meters: None,
        }
    }
}

pub(crate) struct Snapshot {
    pub solution: Solution,
    /// Those of this node's meters.
    pub fits: Vec<MeterFit>,
    pub check: Check,
}

impl Snapshot {
    pub fn has_estimates(&self) -> bool {
        self.solution.ended.has_estimates && self.check.collapsed.is_none()
    }

    pub fn is_plausible(&self) -> bool {
        self.has_estimates() && self.check.implausible.is_none()
    }

    pub fn chi_square(&self) -> Option<Test> {
        let ended = &self.solution.ended;
        let freedom = match self.solution.firmer {
            Some(_) => self.check.redundancy.round() as usize,
            None => ended.rows.saturating_sub(ended.free),
        };
        Test::chi_square(self.check.squares, freedom).filter(|_| self.has_estimates())
    }

    pub fn warm_start(&self) -> Option<WarmStart> {
        let Solution { ended, firmer } = &self.solution;
        self.has_estimates().then(|| WarmStart {
            x: ended.x.clone(),
            // An unobservable bus calls for more digits only at the end.
            assembly: match ended.ending {
                Ending::Converged => ended.assembly,
                _ => Assembly::Plain,
            },
            too_few_meters: firmer.as_ref().map(|_| self.check.meters),
        })
    }

    /// The solver's own remedies speak of keys that a grid does not have.
    pub fn verdict(&self, run: &Run, area: &Area) -> (Status, String) {
        let (ended, check) = (&self.solution.ended, &self.check);
        let reason = if self.has_estimates() && check.unobservable.is_empty() {
            // Only the far ends of the branches to an absent area can be undetermined.
            return (
                Status::Converged,
                format!("the state fits {} meters", check.meters),
            );
        } else if self.has_estimates() {
            format!(
                "the meters leave these buses unobservable, and only the others have estimates: {}. Add meters there",
                check.unobservable_buses()
            )
        } else if self.is_cut_short(run) {
            let rounds = ended.verdict.progress.round;
            return (
                Status::MaxRounds,
                format!("the estimate has not settled after {rounds} rounds: raise `max_rounds`"),
            );
        } else if let Some(worst) = check.bad_meter() {
            format!(
                "no state was found that fits the meters, and {} is the furthest from the others. Correct it, or set `bad_data` to have it removed. If it is sound, add meters of P and Q near it, and {NO_STATE}",
                worst.described(area)
            )
        } else if ended.ending == Ending::IllConditioned {
            "the sigmas and impedances differ by so many orders of magnitude that rounding hides some meters: raise the smallest".to_owned()
        } else if let Some(bus) = check.collapsed.filter(|_| ended.has_estimates) {
            format!("the best fit that was found has no positive voltage at bus {bus}: {NO_STATE}")
        } else {
            format!("the estimate does not settle: add meters where there are few, and {NO_STATE}")
        };
        (Status::Stalled, reason)
    }

    /// Whether the scenario's own `max_rounds` has ended it.
    pub fn is_cut_short(&self, run: &Run) -> bool {
        self.solution.ended.ending == Ending::MaxRounds && run.method.max_rounds.is_some()
    }
}
