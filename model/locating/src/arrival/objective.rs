//! One node's part in the misfit of a position and a time of emission.

use crate::objective::{Reading, Sight};
use dnewton_interface::robust::{Loss, Term};
use dnewton_solver::algebra::add_scaled;
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct Misfit {
    pub readings: Arc<[Reading]>,
    pub loss: Loss,
    pub dimension: usize,
    /// Unlike a range's, an arrival's minimum can lie on an anchor. Within this distance of it the cone is rounded.
    pub tip: f64,
}

impl Objective for Misfit {
    fn dimension(&self) -> usize {
        self.dimension + 1
    }

    /// Twice the loss, as for ranges. The Gauss–Newton matrix is the reweighted JᵀJ.
    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let (position, emission) = (&x[..self.dimension], x[self.dimension]);
        for reading in self.readings.iter() {
            let Sight {
                residual,
                direction,
                distance,
            } = reading.sight(position, emission);
            let rounded = distance.hypot(self.tip);
            let residual = residual + (rounded - distance);
            let mut slopes = [1.0; 4];
            for k in 0..self.dimension {
                slopes[k] = direction[k] * distance / rounded;
            }
            let Term {
                value,
                weight: share,
                curvature,
            } = self.loss.at(residual, reading.scale);
            let weight = 2.0 * reading.weight();
            out.value += weight * value;
            add_scaled(&mut out.gradient, weight * share * residual, &slopes);
            if let Some(gauss_newton) = &mut out.gauss_newton {
                gauss_newton.add_outer(weight * share, &slopes);
            }
            out.hessian.add_outer(weight * curvature, &slopes);
            let bend = weight * share * residual / rounded;
            for i in 0..self.dimension {
                add_scaled(out.hessian.row_mut(i), -bend * slopes[i], &slopes);
                out.hessian[(i, i)] += bend;
            }
        }
        Ok(())
    }
}
