//! The adaptive step for many parameters. R costs N³ operations and N² numbers on the wire, to
//! yield the midpoint of its eigenvalues. Its Rayleigh quotients along the axes lie among those
//! eigenvalues, and cost N.

use super::adaptive::{REFRESH_EVERY, step_at};
use crate::algebra::Symmetric;
use crate::graph::spectrum::Lambda2;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DiagonalStep {
    lambda2: Lambda2,
    share: f64,
    step: f64,
    updates: u64,
    pub input: Vec<f64>,
}

impl DiagonalStep {
    pub fn new(lambda2: Lambda2, share: f64, dimension: usize) -> Self {
        Self {
            lambda2,
            share,
            step: step_at(lambda2, 1.0),
            updates: 0,
            input: vec![1.0; dimension],
        }
    }

    /// Reads the step off the mixed `quotients`, then adds the change in this node's input to them.
    pub fn update(
        &mut self,
        quotients: &mut [f64],
        hessian: &Symmetric,
        curvature: &Symmetric,
    ) -> f64 {
        if self.updates.is_multiple_of(REFRESH_EVERY) && self.updates > 0 {
            let lowest = quotients.iter().copied().fold(f64::INFINITY, f64::min);
            let highest = quotients.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            self.step = step_at(self.lambda2, 0.5 * (lowest + highest));
        }
        self.updates += 1;
        for (k, (quotient, input)) in quotients.iter_mut().zip(&mut self.input).enumerate() {
            let new = self.share * hessian[(k, k)] / curvature[(k, k)];
            if new.is_finite() {
                *quotient += new - std::mem::replace(input, new);
            }
        }
        self.step
    }
}
