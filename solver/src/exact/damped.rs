//! Newton's method with a trust region, as the root of `exact` mixing runs it on pooled sums.
//! Lengths are scaled by the running maximum of the Hessian's diagonal, as in Moré (1978).

use super::quasi_newton::{self, QuasiNewton, Wanted};
use super::trust::{constrained_step, damped_step};
use crate::Evaluation;
use crate::algebra::{Cholesky, Symmetric, add_scaled, all_finite, difference, dot, norm, scale};
use crate::config::Setting;
use crate::constraints::Constraints;
use crate::diagnosis::{self, COLLAPSED, Definiteness, LIKELY_COLLAPSED};
use crate::error_scale::{ErrorScale, NEAR};
use crate::outcome::{Ending, Progress};
use serde::{Deserialize, Serialize};

/// Trials in a row that improve neither the value nor the residual before the run stalls.
const PATIENCE: u32 = 40;

/// Newton's method gains more than this in its last step, unless the Hessian vanishes as x arrives.
const CREEPING: f64 = 0.25;
/// How far beyond such a point to look: in last steps, and at least as a relative distance.
const PROBE_STEPS: f64 = 30.0;
const PROBE_DISTANCE: f64 = 1e-5;

/// The point that was reached, while a point beyond it is evaluated.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Probe {
    target: Vec<f64>,
    ending: Ending,
}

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
    first_value: f64,
    /// Kept where the model minds a collapse of curvature.
    first_hessian: Option<Symmetric>,
    units: Vec<f64>,
    radius: f64,
    trial: Option<Trial>,
    probe: Option<Probe>,
    /// While it carries the trial further, with gradients alone.
    quasi_newton: Option<QuasiNewton>,
    error_scale: ErrorScale,
    residual: f64,
    lowest_residual: f64,
    idle_trials: u32,
}

impl DampedNewton {
    pub fn new(x: &[f64], at_x: &Evaluation, setting: &Setting) -> Self {
        let units = at_x.information().units();
        let extent = norm(
            &x.iter()
                .zip(&units)
                .map(|(x, unit)| x * unit)
                .collect::<Vec<_>>(),
        );
        Self {
            x: x.to_vec(),
            at_x: at_x.clone(),
            first_value: at_x.value,
            first_hessian: setting.shape.collapse_ratio.map(|_| at_x.hessian.clone()),
            // A formula's start tells the scale of its parameters; a full step can leap to a plateau.
            radius: if at_x.guide.is_some() && extent > 0.0 {
                extent
            } else {
                f64::MAX
            },
            units,
            trial: None,
            probe: None,
            quasi_newton: None,
            error_scale: ErrorScale::new(x, setting.shape, true, 1),
            residual: f64::MAX,
            lowest_residual: f64::MAX,
            idle_trials: 0,
        }
    }

    pub fn information(&self) -> &Symmetric {
        self.at_x.information()
    }

    pub fn wanted(&self) -> Wanted {
        if self.quasi_newton.is_some() {
            Wanted::Gradient
        } else {
            Wanted::Hessian
        }
    }

    /// Ends a run whose next `point` overflows or that has no round left, at its best x.
    pub fn give_up(
        &self,
        point: &mut [f64],
        setting: &Setting,
        round: u64,
        is_last: bool,
    ) -> Option<Ending> {
        let is_users_limit = setting.method.max_rounds.is_some() || setting.method.tolerance == 0.0;
        let ending = match all_finite(point) {
            true if !is_last => return None,
            true => self
                .explain(setting)
                .filter(|_| !is_users_limit)
                .unwrap_or(Ending::MaxRounds),
            false => Ending::Overflow { round },
        };
        point.copy_from_slice(&self.x);
        Some(ending)
    }

    /// Takes the pooled function at `point` (`None` outside its domain), and moves `point` to
    /// the next trial or to the answer.
    pub fn advance(
        &mut self,
        at_point: Option<&Evaluation>,
        point: &mut [f64],
        setting: &Setting,
        progress: &mut Progress,
    ) -> Option<Ending> {
        if let Some(quasi_newton) = &mut self.quasi_newton {
            self.error_scale
                .calibrate(point, self.at_x.value, &self.at_x.hessian);
            if quasi_newton.advance(at_point, point, &self.error_scale, setting.method.tolerance)
                == Wanted::Hessian
            {
                self.quasi_newton = None;
            }
            progress.residual = self.residual;
            return None;
        }
        let is_first = self.trial.is_none() && self.probe.is_none();
        if let Some(Probe { target, ending }) = self.probe.take() {
            progress.residual = self.residual;
            match at_point.filter(|beyond| self.goes_on_falling(point, beyond)) {
                Some(beyond) => self.pass_on_to(point, beyond),
                None => {
                    point.copy_from_slice(&self.x);
                    return Some(finish(ending, &target, point, progress));
                }
            }
        }
        let constraints = setting.shape.constraints.as_ref();
        let has_moved = self
            .trial
            .take()
            .is_none_or(|trial| self.weigh(&trial, point, at_point, constraints));
        point.copy_from_slice(&self.x);
        if has_moved {
            let before = self.residual;
            let target = self.measure(constraints);
            progress.residual = self.residual;
            if setting.method.tolerance > 0.0
                && let Some(ending) = self.conclude(is_first, &target, setting)
            {
                let may_be_inflection = is_first || self.residual > CREEPING * before;
                let beyond = self
                    .beyond(&target, &ending, setting)
                    .filter(|_| may_be_inflection);
                let Some(beyond) = beyond else {
                    return Some(finish(ending, &target, point, progress));
                };
                point.copy_from_slice(&beyond);
                self.probe = Some(Probe { target, ending });
                return None;
            }
        }
        if setting.method.tolerance > 0.0 && self.idle_trials >= PATIENCE {
            let reached = self.lowest_residual.min(self.residual);
            return Some(match self.explain(setting) {
                Some(Ending::Flat(parameters)) if !setting.shape.is_convex && self.is_level() => {
                    Ending::Level(parameters)
                }
                ending => ending.unwrap_or(Ending::Stuck { reached }),
            });
        }
        let free =
            constraints.map(|constraints| self.at_x.hessian.among(&constraints.free(&self.x)));
        let is_near = || {
            self.residual < NEAR
                && Cholesky::of(free.as_ref().unwrap_or(&self.at_x.hessian)).is_some()
        };
        let model = self
            .at_x
            .guide
            .as_ref()
            .filter(|_| !is_near())
            .unwrap_or(&self.at_x.hessian);
        let gradient = &self.at_x.gradient;
        let (damped, penalty_change) = match constraints {
            Some(constraints) => {
                let (damped, next) = constrained_step(
                    constraints,
                    model,
                    gradient,
                    &self.x,
                    &self.units,
                    self.radius,
                );
                point.copy_from_slice(&next);
                (
                    damped,
                    constraints.penalty(point) - constraints.penalty(&self.x),
                )
            }
            None => {
                let damped = damped_step(model, gradient, &self.units, self.radius);
                add_scaled(point, 1.0, &damped.step);
                (damped, 0.0)
            }
        };
        let change =
            dot(gradient, &damped.step) + 0.5 * model.quadratic_form(&damped.step) + penalty_change;
        self.trial = Some(Trial {
            predicted_decrease: -change,
            length: damped.length,
        });
        // One Newton step from so near ends the run.
        let is_last_step = self.residual * self.residual <= setting.method.tolerance;
        if damped.share == 1.0
            && !is_last_step
            && quasi_newton::suits(setting.shape, &setting.method)
        {
            self.quasi_newton = QuasiNewton::new(&self.x, &self.at_x);
        }
        progress.step = if damped.share.is_finite() {
            damped.share
        } else {
            0.0
        };
        None
    }

    /// A point past `target`, at which the function must rise if that is a minimum.
    fn beyond(&self, target: &[f64], ending: &Ending, setting: &Setting) -> Option<Vec<f64>> {
        if setting.shape.is_convex
            || !matches!(ending, Ending::Converged | Ending::Flat(_))
            || target == self.x
        {
            return None;
        }
        let reach = PROBE_STEPS.max(PROBE_DISTANCE / self.residual);
        let beyond: Vec<f64> = self
            .x
            .iter()
            .zip(target)
            .map(|(x, target)| x + reach * (target - x))
            .collect();
        let is_free = |constraints: &Constraints| {
            let is_inside =
                |(k, x): (usize, &f64)| (constraints.lower[k]..=constraints.upper[k]).contains(x);
            constraints.penalty(&beyond) == 0.0 && beyond.iter().enumerate().all(is_inside)
        };
        setting
            .shape
            .constraints
            .as_ref()
            .is_none_or(is_free)
            .then_some(beyond)
    }

    /// By the slope and the curvature, since rounding can hide a change in the value.
    fn goes_on_falling(&self, point: &[f64], beyond: &Evaluation) -> bool {
        let way = difference(point, &self.x);
        let slope_before = dot(&self.at_x.gradient, &way).abs();
        dot(&beyond.gradient, &way) < -PROBE_STEPS * slope_before
            && beyond.hessian.quadratic_form(&way) < 0.0
    }

    fn pass_on_to(&mut self, point: &[f64], beyond: &Evaluation) {
        self.x.copy_from_slice(point);
        self.at_x.clone_from(beyond);
        self.lowest_residual = f64::MAX;
    }

    /// Accepts or rejects a trial, and resizes the trust region.
    fn weigh(
        &mut self,
        trial: &Trial,
        point: &[f64],
        at_point: Option<&Evaluation>,
        constraints: Option<&Constraints>,
    ) -> bool {
        self.idle_trials += 1;
        let decrease = at_point.map_or(f64::NEG_INFINITY, |at_point| {
            self.at_x.value - at_point.value
        });
        let is_nearer = self.residual < NEAR
            && at_point.is_some_and(|at_point| self.shrinks_gradient(point, at_point, constraints));
        let agreement = if is_nearer {
            1.0
        } else {
            decrease / trial.predicted_decrease
        };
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
    fn shrinks_gradient(
        &self,
        point: &[f64],
        at_point: &Evaluation,
        constraints: Option<&Constraints>,
    ) -> bool {
        if let Some(constraints) = constraints {
            let length = |x: &[f64], at: &Evaluation| {
                constrained_step(
                    constraints,
                    &self.at_x.hessian,
                    &at.gradient,
                    x,
                    &self.units,
                    f64::MAX,
                )
                .0
                .length
            };
            return length(point, at_point) < 0.5 * length(&self.x, &self.at_x);
        }
        Cholesky::of(&self.at_x.hessian).is_some_and(|factor| {
            let decrement = |at: &Evaluation| {
                let mut whitened = at.gradient.clone();
                factor.forward(&mut whitened);
                norm(&whitened)
            };
            decrement(at_point) < 0.5 * decrement(&self.at_x)
        })
    }

    /// Sets the residual, and returns the point that the undamped step leads to.
    fn measure(&mut self, constraints: Option<&Constraints>) -> Vec<f64> {
        let Evaluation {
            value,
            gradient,
            hessian,
            ..
        } = &self.at_x;
        let (mut newton, mut target) = (gradient.clone(), None);
        if let Some(constraints) = constraints {
            let (damped, point) = constrained_step(
                constraints,
                hessian,
                gradient,
                &self.x,
                &hessian.units(),
                f64::MAX,
            );
            newton = damped.step;
            target = Some(point);
        } else if let Some(factor) = Cholesky::of(hessian) {
            factor.solve(&mut newton);
            scale(&mut newton, -1.0);
        } else {
            newton = damped_step(hessian, gradient, &hessian.units(), f64::MAX).step;
        }
        self.error_scale.calibrate(&self.x, *value, hessian);
        self.residual = self
            .error_scale
            .measure(newton.iter().copied())
            .max(0.5 * f64::EPSILON);
        if self.residual < 0.5 * self.lowest_residual {
            self.lowest_residual = self.residual;
            self.idle_trials = 0;
        }
        add_scaled(&mut newton, 1.0, &self.x);
        target.unwrap_or(newton)
    }

    fn conclude(&self, is_first: bool, target: &[f64], setting: &Setting) -> Option<Ending> {
        if is_first && diagnosis::calls_for_basis(setting.shape, &self.at_x.hessian) {
            return Some(Ending::IllConditioned);
        } else if self.residual > setting.method.tolerance || self.promises_better_fit(target) {
            return self.runaway(setting, COLLAPSED);
        }
        let free = setting
            .shape
            .constraints
            .as_ref()
            .map(|constraints| constraints.free(target));
        let of = |matrix| Definiteness::among(matrix, free.as_deref());
        let guide = self
            .at_x
            .guide
            .as_ref()
            .filter(|_| !self.curves_clearly(free.as_deref()));
        Some(match (of(&self.at_x.hessian), guide.map(of)) {
            (Definiteness::Saddle, _) => Ending::Saddle,
            (_, Some(Definiteness::Flat(parameters))) | (Definiteness::Flat(parameters), _) => {
                Ending::Flat(parameters)
            }
            (Definiteness::Minimum(_), _) => Ending::Converged,
        })
    }

    /// Far from the origin, as on a map, a step within the tolerance may still lower a sum of squares
    /// that has noise. A few trials that come to nothing settle that it does not.
    fn promises_better_fit(&self, target: &[f64]) -> bool {
        let Evaluation {
            value,
            gradient,
            guide,
            ..
        } = &self.at_x;
        let step = difference(target, &self.x);
        let has_misfit = *value > 1e-12 * self.first_value;
        let is_noticeable = has_misfit && dot(gradient, &step).abs() > 1e-8 * value;
        guide.is_some() && is_noticeable && self.residual > 1e-14 && self.idle_trials < PATIENCE / 4
    }

    /// In a curved valley of minima the Hessian is singular only up to the error in x, and JᵀJ tells.
    /// Beyond that margin the Hessian alone decides.
    fn curves_clearly(&self, free: Option<&[usize]>) -> bool {
        let among_free = free.map(|free| self.at_x.hessian.among(free));
        let margin = (100.0 * self.residual).max(1e-6);
        diagnosis::is_clearly_definite(among_free.as_ref().unwrap_or(&self.at_x.hessian), margin)
    }

    /// Along a flat direction the Newton step is rounding over rounding, so the slope must tell.
    fn is_level(&self) -> bool {
        let Evaluation {
            value,
            gradient,
            hessian,
            ..
        } = &self.at_x;
        let slopes: Vec<f64> = gradient
            .iter()
            .zip(hessian.units())
            .map(|(slope, unit)| slope / unit)
            .collect();
        dot(&slopes, &slopes) <= 1e-12 * value.abs()
            && !matches!(Definiteness::of(hessian), Definiteness::Saddle)
    }

    /// A likely cause of a run that went nowhere.
    fn explain(&self, setting: &Setting) -> Option<Ending> {
        let flat = || diagnosis::flat_parameters(self.at_x.information()).map(Ending::Flat);
        self.runaway(setting, LIKELY_COLLAPSED)
            .or_else(|| flat().filter(|_| !self.curves_clearly(None)))
    }

    fn runaway(&self, setting: &Setting, ratio: f64) -> Option<Ending> {
        let first = self.first_hessian.as_ref()?;
        let scratch = &mut Cholesky::of_order(self.x.len());
        diagnosis::runaway(setting.shape, &self.at_x.hessian, first, ratio, scratch)
            .map(Ending::Runaway)
    }
}

/// Only a converged run takes its last step.
fn finish(ending: Ending, target: &[f64], point: &mut [f64], progress: &mut Progress) -> Ending {
    if ending == Ending::Converged {
        point.copy_from_slice(target);
        progress.step = 1.0;
    }
    ending
}
