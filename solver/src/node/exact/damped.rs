//! Newton's method with a trust region, as the root of `exact` mixing runs it on pooled sums.
//! Lengths are scaled by the running maximum of the Hessian's diagonal, as in Moré (1978).

use super::trust::damped_step;
use crate::Evaluation;
use crate::algebra::{Cholesky, Symmetric, add_scaled, dot, norm, scale};
use crate::node::diagnosis::{self, COLLAPSED, LIKELY_COLLAPSED, Terrain};
use crate::node::yardstick::{NEAR, Yardstick};
use crate::node::{Config, Ending, Progress};
use serde::{Deserialize, Serialize};

/// Trials in a row that improve neither the value nor the residual before the run stalls.
const PATIENCE: u32 = 40;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Trial {
    predicted_decrease: f64,
    length: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct DampedNewton {
    /// The best point so far, and the pooled function there.
    x: Vec<f64>,
    at_x: Evaluation,
    first_hessian: Symmetric,
    units: Vec<f64>,
    radius: f64,
    trial: Option<Trial>,
    yardstick: Yardstick,
    residual: f64,
    lowest_residual: f64,
    idle_trials: u32,
}

impl DampedNewton {
    pub fn new(x: &[f64], at_x: &Evaluation) -> Self {
        let units = at_x.information().units();
        let extent = norm(&x.iter().zip(&units).map(|(x, unit)| x * unit).collect::<Vec<_>>());
        Self {
            x: x.to_vec(),
            at_x: at_x.clone(),
            first_hessian: at_x.hessian.clone(),
            // A formula's start tells the scale of its parameters; a full step can leap to a plateau.
            radius: if at_x.gauss_newton.is_some() && extent > 0.0 { extent } else { f64::MAX },
            units,
            trial: None,
            yardstick: Yardstick::new(x, true),
            residual: f64::MAX,
            lowest_residual: f64::MAX,
            idle_trials: 0,
        }
    }

    pub fn best(&self) -> &[f64] {
        &self.x
    }

    /// Takes the pooled function at `point` (`None` outside its domain), and moves `point` to
    /// the next trial or to the answer.
    pub fn advance(
        &mut self,
        at_point: Option<&Evaluation>,
        point: &mut [f64],
        config: &Config,
        progress: &mut Progress,
    ) -> Option<Ending> {
        let is_first = self.trial.is_none();
        let has_moved = self.trial.take().is_none_or(|trial| self.weigh(&trial, point, at_point));
        point.copy_from_slice(&self.x);
        if has_moved {
            let newton = self.measure();
            progress.residual = self.residual;
            if config.method.tolerance > 0.0
                && let Some(ending) = self.conclude(is_first, config)
            {
                if matches!(ending, Ending::Converged { .. }) {
                    add_scaled(point, 1.0, &newton);
                    progress.step = 1.0;
                }
                return Some(ending);
            }
        }
        if config.method.tolerance > 0.0 && self.idle_trials >= PATIENCE {
            let reached = self.lowest_residual.min(self.residual);
            return Some(self.explain(config).unwrap_or(Ending::Stuck { reached }));
        }
        let is_near = self.residual < NEAR && Cholesky::of(&self.at_x.hessian).is_some();
        let model = if is_near { &self.at_x.hessian } else { self.at_x.information() };
        let damped = damped_step(model, &self.at_x.gradient, &self.units, self.radius);
        let change = dot(&self.at_x.gradient, &damped.step) + 0.5 * model.quadratic_form(&damped.step);
        self.trial = Some(Trial { predicted_decrease: -change, length: damped.length });
        add_scaled(point, 1.0, &damped.step);
        progress.step = if damped.share.is_finite() { damped.share } else { 0.0 };
        None
    }

    /// Accepts or rejects a trial, and resizes the trust region.
    fn weigh(&mut self, trial: &Trial, point: &[f64], at_point: Option<&Evaluation>) -> bool {
        self.idle_trials += 1;
        let decrease = at_point.map_or(f64::NEG_INFINITY, |at_point| self.at_x.value - at_point.value);
        let is_nearer =
            self.residual < NEAR && at_point.is_some_and(|at_point| self.shrinks_gradient(at_point));
        let agreement = if is_nearer { 1.0 } else { decrease / trial.predicted_decrease };
        if agreement > 0.75 {
            self.radius = self.radius.max(2.0 * trial.length);
        } else if agreement < 0.25 || agreement.is_nan() {
            let factor = if agreement < -10.0 { 0.1 } else { 0.4 };
            self.radius = (factor * trial.length).max(f64::MIN_POSITIVE);
        } else {
            self.radius = self.radius.min(10.0 * trial.length);
        }
        let Some(at_point) = at_point.filter(|_| agreement > 1e-4) else {
            return false;
        };
        if decrease > 1e-10 * self.at_x.value.abs() {
            self.idle_trials = 0;
        }
        self.x.copy_from_slice(point);
        self.at_x.clone_from(at_point);
        for (k, unit) in self.units.iter_mut().enumerate() {
            *unit = unit.max(at_point.information()[(k, k)].abs().sqrt());
        }
        true
    }

    /// Whether gᵀH⁻¹g has clearly fallen, which rounding in the value cannot fake.
    fn shrinks_gradient(&self, at_point: &Evaluation) -> bool {
        Cholesky::of(&self.at_x.hessian).is_some_and(|factor| {
            let decrement = |at: &Evaluation| {
                let mut whitened = at.gradient.clone();
                factor.forward(&mut whitened);
                norm(&whitened)
            };
            decrement(at_point) < 0.5 * decrement(&self.at_x)
        })
    }

    /// Sets the residual, and returns the undamped step that it measures.
    fn measure(&mut self) -> Vec<f64> {
        let Evaluation { value, gradient, hessian, .. } = &self.at_x;
        let mut newton = gradient.clone();
        match Cholesky::of(hessian) {
            Some(factor) => {
                factor.solve(&mut newton);
                scale(&mut newton, -1.0);
            }
            None => newton = damped_step(hessian, gradient, &hessian.units(), f64::MAX).step,
        }
        self.yardstick.calibrate(&self.x, *value, hessian);
        self.residual = self.yardstick.measure(newton.iter().copied()).max(0.5 * f64::EPSILON);
        if self.residual < 0.5 * self.lowest_residual {
            (self.lowest_residual, self.idle_trials) = (self.residual, 0);
        }
        newton
    }

    fn conclude(&self, is_first: bool, config: &Config) -> Option<Ending> {
        if is_first && let Some(parameters) = diagnosis::collinear(&config.shape, &self.at_x.hessian) {
            return Some(Ending::Flat(parameters));
        }
        if self.residual > config.method.tolerance {
            return self.separation(config, COLLAPSED);
        }
        Some(match (Terrain::of(&self.at_x.hessian), diagnosis::flat_parameters(self.at_x.information())) {
            (Terrain::Saddle, _) => Ending::Saddle,
            (_, Some(parameters)) | (Terrain::Flat(parameters), _) => Ending::Flat(parameters),
            (Terrain::Minimum(_), None) => {
                Ending::Converged { variances: diagnosis::variances(self.at_x.information(), 1) }
            }
        })
    }

    /// A likely cause of a run that went nowhere.
    pub fn explain(&self, config: &Config) -> Option<Ending> {
        let flat = || diagnosis::flat_parameters(self.at_x.information()).map(Ending::Flat);
        self.separation(config, LIKELY_COLLAPSED).or_else(flat)
    }

    fn separation(&self, config: &Config, ratio: f64) -> Option<Ending> {
        let scratch = &mut Cholesky::of_order(self.x.len());
        diagnosis::separation(&config.shape, &self.at_x.hessian, &self.first_hessian, ratio, scratch)
            .map(Ending::Separation)
    }
}
