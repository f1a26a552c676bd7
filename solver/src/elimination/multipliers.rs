//! Equalities, by the method of multipliers.
//!
//! An equality is a heavy row, whose residual c adds c² to the function. With its multiplier u, it adds
//! c² + 2uc. After a step, u gains the row's linearised residual, which drives c to 0. That takes no
//! message, and the matrix stays positive.

use crate::sparse_objective::SparseEvaluation;
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Multipliers {
    /// Empty while all are 0.
    values: Vec<f64>,
    /// It is taken off the function's value. So new multipliers change no value that the controller has seen.
    offset: f64,
}

impl Multipliers {
    fn value(&self, row: usize) -> f64 {
        self.values.get(row).copied().unwrap_or(0.0)
    }

    /// For the end of a `step` from the point of `own`.
    pub fn after(&self, own: &SparseEvaluation, step: &[f64]) -> Self {
        let updated = |(row, (residual, slopes)): (usize, (f64, _))| {
            self.value(row) + residual + along(slopes, step)
        };
        Self {
            values: own.equalities().enumerate().map(updated).collect(),
            offset: self.offset,
        }
    }

    /// Makes the function with these multipliers agree, at the point of `own`, with that of the `earlier` ones.
    pub fn join(&mut self, earlier: &Self, own: &SparseEvaluation) {
        let change = |(row, (residual, _)): (usize, (f64, _))| {
            2.0 * (self.value(row) - earlier.value(row)) * residual
        };
        self.offset = earlier.offset + own.equalities().enumerate().map(change).sum::<f64>();
    }

    /// What the change from the `earlier` ones has added to the slope along `way`.
    pub fn added_slope(&self, earlier: &Self, own: &SparseEvaluation, way: &[f64]) -> f64 {
        let change = |(row, (_, slopes)): (usize, (f64, _))| {
            2.0 * (self.value(row) - earlier.value(row)) * along(slopes, way)
        };
        own.equalities().enumerate().map(change).sum()
    }

    pub fn add_to(&self, own: &mut SparseEvaluation) {
        own.value -= self.offset;
        own.add_equalities(self.values.iter().map(|multiplier| 2.0 * multiplier));
    }
}

fn along(slopes: &[(usize, f64)], way: &[f64]) -> f64 {
    slopes.iter().map(|&(k, slope)| slope * way[k]).sum()
}
