//! What a small residual could be hiding, and what the trackers say of a run that went nowhere.

use super::iterate::{Hessian, Iterate, constrained_direction};
use crate::algebra::Cholesky;
use crate::collective::{Concern, Vote};
use crate::config::Setting;
use crate::constraints::Quadratic;
use crate::diagnosis::{self, Definiteness, LIKELY_COLLAPSED};
use crate::error_scale::{extent, what_matters};
use crate::outcome::Ending;

/// A sum of squares goes on until its error is this share of a node's misfit. The second number gives
/// the same share at the default tolerance.
const NOISE_SHARE: f64 = 1e-3;
const NOISE_SHARE_PER_TOLERANCE: f64 = 1e5;

impl Iterate {
    /// Measures the error again with a Hessian itself, because B's floor shortens steps.
    pub fn second_look(&mut self, source: Hessian, voted: f64, setting: &Setting) -> Vote {
        let factor = match self.factor_at_minimum(source, setting) {
            Ok(factor) => factor,
            Err(concern) => {
                return Vote {
                    residual: 0.0,
                    concern,
                };
            }
        };
        let (gradient, direction) = (&self.tracked.gradient, &mut self.scratch.direction);
        match self.target.clone() {
            Some(mut target) => {
                constrained_direction(
                    setting,
                    &self.tracked.hessian,
                    gradient,
                    &self.x,
                    &mut target,
                    direction,
                );
            }
            None => self
                .movement
                .slope
                .newton_direction(&factor, gradient, &self.x, direction),
        }
        let residual = self.error_scale.measure(direction.iter().copied());
        Vote {
            residual,
            concern: self.reservation(&factor, residual.max(voted), setting),
        }
    }

    /// The Hessian's factor among the free parameters, or why the answer is no minimum.
    pub fn factor_at_minimum(
        &self,
        source: Hessian,
        setting: &Setting,
    ) -> Result<Cholesky, Concern> {
        let hessian = if source == Hessian::Own {
            &self.local.hessian
        } else {
            &self.tracked.hessian
        };
        let free = self.free_parameters(setting);
        match Definiteness::among(hessian, free.as_deref()) {
            Definiteness::Minimum(factor) => Ok(factor),
            Definiteness::Flat(_) => Err(Concern::Flat),
            Definiteness::Saddle => Err(Concern::Saddle),
        }
    }

    /// `None` where there are no constraints.
    fn free_parameters(&self, setting: &Setting) -> Option<Vec<usize>> {
        setting.shape.constraints.as_ref().map(|constraints| {
            let model = Quadratic {
                curvature: &self.tracked.hessian,
                gradient: &self.tracked.gradient,
                around: &self.x,
                share: 1.0 / setting.nodes as f64,
            };
            let matters = what_matters(
                extent(&self.x, &self.tracked.hessian),
                0.0,
                self.local.value,
            );
            constraints.free_at_minimum(&model, self.answer(), matters)
        })
    }

    /// Why a minimum with this `residual` may not be good enough yet.
    pub fn reservation(&self, hessian: &Cholesky, residual: f64, setting: &Setting) -> Concern {
        let drift = if setting.shape.constraints.is_none() {
            self.drift(hessian)
        } else {
            0.0
        };
        if drift > 3.0 * setting.method.tolerance {
            Concern::Drift(drift)
        } else if self.shows_beside_noise(residual, setting) {
            Concern::Unsettled
        } else {
            Concern::None
        }
    }

    /// The relative error in x that rounding in the tracker may have caused.
    fn drift(&self, hessian: &Cholesky) -> f64 {
        let inverse = hessian.inverse_matrix();
        let variance = |k: usize| {
            self.wear
                .iter()
                .enumerate()
                .map(|(j, wear)| inverse[(k, j)].powi(2) * wear)
                .sum::<f64>()
        };
        self.error_scale
            .measure((0..self.x.len()).map(|k| f64::EPSILON * variance(k).sqrt()))
    }

    /// For a sum of squares: the root of this node's own.
    pub fn noise(&self) -> f64 {
        (2.0 * self.local.value).sqrt()
    }

    /// Far from the origin, as in map coordinates, a small relative error can exceed the noise.
    fn shows_beside_noise(&self, residual: f64, setting: &Setting) -> bool {
        let Setting { method, shape, .. } = setting;
        let applies =
            shape.is_least_squares && method.is_guarded() && method.algorithm.tracks_hessian();
        // A user who loosens the tolerance loosens this too.
        let share = (NOISE_SHARE_PER_TOLERANCE * method.tolerance).max(NOISE_SHARE);
        let noise = self.noise();
        applies && noise > 0.0 && residual * extent(&self.x, &self.tracked.hessian) > share * noise
    }

    /// The parameters along which the curvature has shrunk by `ratio`, where the model minds that.
    pub fn runaway(&mut self, setting: &Setting, ratio: f64) -> Option<Vec<usize>> {
        let first = self.first_curvature.as_ref()?;
        diagnosis::runaway(
            setting.shape,
            &self.curvature.matrix,
            first,
            ratio,
            &mut self.curvature.scratch,
        )
    }

    /// For a point where the Hessian is singular.
    pub fn flat_ending(&self, setting: &Setting) -> Ending {
        let free = self.free_parameters(setting);
        let flat = |matrix| match Definiteness::among(matrix, free.as_deref()) {
            Definiteness::Minimum(_) => None,
            Definiteness::Flat(null_space) => Some(null_space.parameters()),
            Definiteness::Saddle => Some(diagnosis::flat_parameters(matrix).unwrap_or_default()),
        };
        let parameters = flat(&self.tracked.hessian).unwrap_or_default();
        let is_measured = self
            .tracked
            .gauss_newton
            .as_ref()
            .is_some_and(|gauss_newton| flat(gauss_newton).is_none());
        Ending::singular(parameters, is_measured)
    }

    /// A likely cause of a run that went nowhere.
    pub fn likely_cause(&mut self, setting: &Setting) -> Option<Ending> {
        let runaway = self.runaway(setting, LIKELY_COLLAPSED).map(Ending::Runaway);
        runaway.or_else(|| diagnosis::flat_parameters(self.tracked.information()).map(Ending::Flat))
    }
}
