//! What a node carries from one sweep to the next, and what the bounds allow it to do from there.

use super::factor::Pivot;
use super::news::{Model, StepNews};
use super::pilot::Pilot;
use crate::constraints::Constraints;
use serde::{Deserialize, Serialize};

/// Each vector has an entry for every parameter that the node knows of. Nodes that share a
/// parameter have the same bits for it.
#[derive(Serialize, Deserialize)]
pub(super) struct State {
    /// The id of the run's epoch. Another has other cuts, and begins at the start again.
    pub run: u64,
    pub round: u64,
    /// The best point so far.
    pub x: Vec<f64>,
    pub trial: Option<Trial>,
    pub model: Model,
    /// The running maximum of the diagonal, as in Moré (1978). It scales the damping.
    pub squared_units: Vec<f64>,
    /// The parameters whose next step from x is given, with that step.
    pub pins: Vec<(usize, f64)>,
    /// Only the root has one.
    pub pilot: Option<Pilot>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Trial {
    pub point: Vec<f64>,
    /// This node's part.
    pub news: StepNews,
    /// The parameters whose step a bound has cut short, with what is left of it.
    pub clamped: Vec<(usize, f64)>,
}

impl State {
    /// Where the next sweep evaluates.
    pub fn point(&self) -> &[f64] {
        self.trial.as_ref().map_or(&self.x, |trial| &trial.point)
    }

    /// The gradient and the diagonal are the pooled ones, for every parameter that is eliminated here.
    pub fn pivots(&self, bounds: &Constraints, gradient: &[f64], diagonal: &[f64]) -> Vec<Pivot> {
        let pivot = |(k, &x): (usize, &f64)| {
            let (is_lowest, is_highest) = (x <= bounds.lower[k], x >= bounds.upper[k]);
            let presses = (is_lowest && gradient[k] > 0.0) || (is_highest && gradient[k] < 0.0);
            if presses || (is_lowest && is_highest) {
                return Pivot::Held { step: 0.0 };
            }
            let squared_unit = self.squared_units[k].max(diagonal[k].abs());
            Pivot::Free {
                damping: self.model.damping
                    * if squared_unit > 0.0 {
                        squared_unit
                    } else {
                        1.0
                    },
            }
        };
        let mut pivots: Vec<Pivot> = self.point().iter().enumerate().map(pivot).collect();
        if self.trial.is_none() {
            for &(k, step) in &self.pins {
                pivots[k] = Pivot::Held { step };
            }
        }
        pivots
    }

    /// As much of parameter k's `step` as its bounds allow.
    pub fn clamp(&self, bounds: &Constraints, k: usize, step: f64) -> f64 {
        step.clamp(bounds.lower[k] - self.x[k], bounds.upper[k] - self.x[k])
    }

    /// x + `step`. A parameter that goes as far as a bound lands on it, whatever the rounding.
    pub fn moved(&self, bounds: &Constraints, step: &[f64]) -> Vec<f64> {
        let moved = |k: usize| match step[k] {
            step if step <= bounds.lower[k] - self.x[k] => bounds.lower[k],
            step if step >= bounds.upper[k] - self.x[k] => bounds.upper[k],
            step => (self.x[k] + step).clamp(bounds.lower[k], bounds.upper[k]),
        };
        (0..step.len()).map(moved).collect()
    }
}
