//! When a step is negligible, and when further steps are of no use.

use super::linear_solver::{Point, Step};
use crate::error_scale::HUGE;
use serde::{Deserialize, Serialize};

/// Trials in a row that improve neither the value nor the residual before the run stalls.
const PATIENCE: u32 = 40;
/// The limit on trials where the user gives none. The hardest NIST starts need several hundred.
const AMPLE_TRIALS: u32 = 3000;
/// A relative fall in the value that rounding cannot explain.
const NOTICEABLE_DECREASE: f64 = 1e-10;
/// A step of one standard error counts as this relative change. So by default a sum of squares
/// goes on until its step is a ten-thousandth of a standard error.
const STANDARD_ERROR: f64 = 1e-4;
/// Beyond this relative change a parameter may be running off, however little that changes the fit.
const SETTLED: f64 = 1e-4;
/// A sum of squares does so for at most this many steps within the tolerance, since a perfect fit has no noise.
const MAX_REFINEMENTS: u32 = 10;
/// The relative error of a parameter that is as exact as it can be.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The length of a step with this sᵀMs, for a sum of squares.
fn in_standard_errors(curvature: f64, from: &Point) -> f64 {
    let variance = 2.0 * from.value.abs() / from.rows.max(1) as f64;
    (curvature / variance).sqrt()
}

/// Whether a relative change of this `size` ends a run. A tolerance of 0 ends none.
pub fn is_within(size: f64, tolerance: f64) -> bool {
    tolerance > 0.0 && size <= tolerance
}

/// Whether `value` is at most `other`, but for rounding.
pub fn is_no_worse(value: f64, other: f64) -> bool {
    value <= other + NOTICEABLE_DECREASE * other.abs()
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StopRule {
    pub tolerance: f64,
    /// The value is a sum of squares, and so tells the noise.
    knows_noise: bool,
    refinements: u32,
    pub trials: u32,
    idle_trials: u32,
    /// The least residual of any step that was taken.
    pub least_residual: f64,
    /// The least size at the last clear improvement.
    mark: f64,
}

impl StopRule {
    pub fn new(tolerance: f64, knows_noise: bool) -> Self {
        Self {
            tolerance,
            knows_noise,
            refinements: 0,
            trials: 0,
            idle_trials: 0,
            least_residual: HUGE,
            mark: HUGE,
        }
    }

    /// `residual` is the size that `step` would have without damping.
    pub fn is_negligible(&self, step: &Step, residual: f64, from: &Point) -> bool {
        let share = if residual > 0.0 {
            step.size / residual
        } else {
            1.0
        };
        (is_within(residual, self.tolerance) && !self.shows_beside_noise(step, from))
            || self.is_lost_in_noise(step.curvature.abs() / (share * share), residual, from)
    }

    /// Whether a step with this sᵀMs is negligible beside the standard errors. A long chain of
    /// parameters is so ill-conditioned that its steps may never come within the tolerance.
    pub fn is_lost_in_noise(&self, curvature: f64, size: f64, from: &Point) -> bool {
        self.knows_noise
            && from.rows > from.free
            && size <= SETTLED
            && is_within(
                STANDARD_ERROR * in_standard_errors(curvature, from),
                self.tolerance,
            )
    }

    /// Far from the origin, as on a map, a step that is short beside x may be long beside the noise.
    fn shows_beside_noise(&self, step: &Step, from: &Point) -> bool {
        let rounding = from.free as f64 * (ROUNDING * from.extent.max(from.start_extent)).powi(2);
        self.knows_noise
            && self.refinements < MAX_REFINEMENTS
            && step.curvature > rounding
            && STANDARD_ERROR * in_standard_errors(step.curvature, from) > self.tolerance
    }

    pub fn count_trial(&mut self, residual: f64) {
        self.trials = self.trials.saturating_add(1);
        self.idle_trials = self.idle_trials.saturating_add(1);
        self.refinements += u32::from(is_within(residual, self.tolerance));
    }

    /// For a trial that was accepted.
    pub fn note_progress(&mut self, residual: f64, decrease: f64, value: f64) {
        if !is_within(residual, self.tolerance) {
            self.least_residual = self.least_residual.min(residual);
        }
        if residual < 0.5 * self.mark || decrease > NOTICEABLE_DECREASE * value.abs() {
            self.mark = self.mark.min(residual);
            self.idle_trials = 0;
        }
    }

    /// For a run that has passed an inflection, where its steps were as short as they get.
    pub fn begin_again(&mut self) {
        *self = Self {
            trials: self.trials,
            ..Self::new(self.tolerance, self.knows_noise)
        };
    }

    pub fn is_stuck(&self) -> bool {
        self.tolerance > 0.0 && self.idle_trials >= PATIENCE
    }

    pub fn has_had_ample_trials(&self) -> bool {
        self.trials >= AMPLE_TRIALS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A position of 5,000 km that is known to 1 cm, from 100 readings.
    const ON_A_MAP: Point = Point {
        value: 50.0,
        rows: 100,
        free: 1,
        extent: 5e8,
        start_extent: 0.0,
        squared_length: 25e16,
    };

    fn is_negligible(rule: &StopRule, metres: f64) -> bool {
        let step = Step {
            curvature: (metres / 0.01).powi(2),
            ..Step::default()
        };
        rule.is_negligible(&step, metres / 5e6, &ON_A_MAP)
    }

    #[test]
    fn a_sum_of_squares_goes_on_while_its_step_shows_beside_the_noise() {
        assert!(is_negligible(&StopRule::new(1e-8, false), 0.01));
        let mut rule = StopRule::new(1e-8, true);
        assert!(!is_negligible(&rule, 0.01));
        assert!(is_negligible(&rule, 1e-7));
        (0..MAX_REFINEMENTS).for_each(|_| rule.count_trial(1e-9));
        assert!(is_negligible(&rule, 0.01));
    }

    #[test]
    fn a_step_far_below_a_standard_error_is_negligible_unless_x_still_moves() {
        let rule = StopRule::new(1e-8, true);
        let is_lost = |errors: f64, size| rule.is_lost_in_noise(errors * errors, size, &ON_A_MAP);
        assert!(is_lost(1e-5, 1e-6) && !is_lost(1e-3, 1e-6) && !is_lost(1e-5, 1e-2));
    }

    #[test]
    fn a_tolerance_of_zero_ends_nothing() {
        let mut rule = StopRule::new(0.0, false);
        (0..2 * PATIENCE).for_each(|_| rule.count_trial(0.0));
        assert!(!is_negligible(&rule, 0.0) && !rule.is_stuck());
    }

    #[test]
    fn a_lower_value_or_a_halved_residual_renews_the_patience() {
        for (residual, decrease, is_stuck) in
            [(0.9, 0.0, true), (0.4, 0.0, false), (2.0, 1e-6, false)]
        {
            let mut rule = StopRule::new(1e-8, false);
            rule.note_progress(1.0, 1.0, 1.0);
            (0..PATIENCE).for_each(|_| rule.count_trial(residual));
            rule.note_progress(residual, decrease, 1.0);
            assert_eq!(rule.is_stuck(), is_stuck);
        }
    }
}
