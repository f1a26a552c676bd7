//! What a small residual could be hiding, and what the trackers say of a run that went nowhere.

use super::iterate::{Hessian, Iterate, constrained_direction};
use crate::algebra::Cholesky;
use crate::collective::{Concern, Vote};
use crate::config::Setting;
use crate::diagnosis::{self, Definiteness, LIKELY_COLLAPSED};
use crate::error_scale::extent;
use crate::outcome::Ending;

impl Iterate {
    /// Measures the error again with a Hessian itself, because B's floor shortens steps.
    pub fn second_look(&mut self, source: Hessian, voted: f64, setting: &Setting) -> Vote {
        let hessian = if source == Hessian::Own { &self.local.hessian } else { &self.tracked.hessian };
        let bounds = setting.shape.constraints.as_ref().zip(self.target.as_ref());
        let free = bounds.map(|(constraints, target)| constraints.free(target));
        let factor = match Definiteness::among(hessian, free.as_deref()) {
            Definiteness::Minimum(factor) => factor,
            Definiteness::Flat(_) => return Vote { residual: 0.0, concern: Concern::Flat },
            Definiteness::Saddle => return Vote { residual: 0.0, concern: Concern::Saddle },
        };

        let (gradient, direction) = (&self.tracked.gradient, &mut self.scratch.direction);
        match bounds {
            Some((_, target)) => {
                let target = &mut target.clone();
                constrained_direction(setting, &self.tracked.hessian, gradient, &self.x, target, direction);
            }
            None => self.movement.slope.newton_direction(&factor, gradient, &self.x, direction),
        }
        let residual = self.error_scale.measure(direction.iter().copied());
        let drift = if free.is_none() { self.drift(&factor) } else { 0.0 };
        let concern = if drift > 3.0 * setting.method.tolerance {
            Concern::Drift(drift)
        } else if self.shows_beside_noise(residual.max(voted), setting) {
            Concern::Unsettled
        } else {
            Concern::None
        };
        Vote { residual, concern }
    }

    /// The relative error in x that rounding in the tracker may have caused.
    fn drift(&self, hessian: &Cholesky) -> f64 {
        let inverse = hessian.inverse_matrix();
        let variance = |k: usize| {
            self.wear.iter().enumerate().map(|(j, wear)| inverse[(k, j)].powi(2) * wear).sum::<f64>()
        };
        self.error_scale.measure((0..self.x.len()).map(|k| f64::EPSILON * variance(k).sqrt()))
    }

    /// Far from the origin, as in map coordinates, a small relative error can exceed the noise.
    fn shows_beside_noise(&self, residual: f64, setting: &Setting) -> bool {
        let Setting { method, shape, .. } = setting;
        let applies = shape.is_least_squares && method.is_guarded() && method.algorithm.tracks_hessian();
        // A user who loosens the tolerance loosens this too.
        let share = (1e5 * method.tolerance).max(1e-3);
        let noise = (2.0 * self.local.value).sqrt();
        applies && noise > 0.0 && residual * extent(&self.x, &self.tracked.hessian) > share * noise
    }

    /// The parameters along which the curvature has shrunk by `ratio`, where the model minds that.
    pub fn runaway(&mut self, setting: &Setting, ratio: f64) -> Option<Vec<usize>> {
        let first = self.first_curvature.as_ref()?;
        diagnosis::runaway(setting.shape, &self.curvature.matrix, first, ratio, &mut self.curvature.scratch)
    }

    pub fn flat_parameters(&self) -> Vec<usize> {
        match Definiteness::of(&self.tracked.hessian) {
            Definiteness::Flat(parameters) => parameters,
            _ => diagnosis::flat_parameters(&self.tracked.hessian).unwrap_or_default(),
        }
    }

    /// A likely cause of a run that went nowhere.
    pub fn likely_cause(&mut self, setting: &Setting) -> Option<Ending> {
        let runaway = self.runaway(setting, LIKELY_COLLAPSED).map(Ending::Runaway);
        runaway.or_else(|| diagnosis::flat_parameters(self.tracked.information()).map(Ending::Flat))
    }
}
