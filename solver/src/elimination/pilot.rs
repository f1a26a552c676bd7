//! The root's decisions: Levenberg and Marquardt's trust region, at one sweep for each step.
//!
//! A sweep factors at a trial point before anyone knows whether that is accepted. So the damping
//! follows the steps with a lag of one, and only a step that fails costs a further sweep.

use super::caution::Caution;
use super::news::{Action, Model, News, Order, StepNews};
use crate::error_scale::{HUGE, NEAR, what_matters};
use crate::outcome::{Ending, Progress};
use serde::{Deserialize, Serialize};

/// Sweeps in a row that improve neither the value nor the residual before the run stalls.
const PATIENCE: u32 = 40;
/// How often one step is solved again, with further parameters pinned to their bounds.
const MAX_PINNINGS: u32 = 12;
/// A step of one standard error counts as this relative change.
const STANDARD_ERROR: f64 = 1e-4;

/// The step that is on trial.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Trial {
    model: Model,
    decrement: f64,
    is_flat: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Pilot {
    tolerance: f64,
    /// The matrix whose inverse gives standard errors.
    information: Model,
    best: News,
    trial: Option<Trial>,
    caution: Caution,
    pinnings: u32,
    idle_sweeps: u32,
    /// Of the last step that was accepted, and the least of those.
    size: f64,
    least_size: f64,
    progress: Progress,
    /// How the run ends, unless one factor of this model at the best point says otherwise.
    closing: Option<(Ending, Model)>,
}

impl Pilot {
    pub fn new(tolerance: f64, information: Model) -> Self {
        Self {
            tolerance,
            information,
            best: News::default(),
            trial: None,
            caution: Caution::new(information),
            pinnings: 0,
            idle_sweeps: 0,
            size: 1.0,
            least_size: HUGE,
            progress: Progress::START,
            closing: None,
        }
    }

    /// `news` is that of the whole tree, which has factored `model`.
    pub fn decide(&mut self, news: &News, model: Model, round: u64, is_last: bool) -> Order {
        self.progress.round = round;
        let (trial, size) = (self.trial.take(), self.size_of(&news.step));
        let may_pin = !self.is_within_tolerance(size) && self.pinnings < MAX_PINNINGS && !is_last;
        if let Some(trial) = trial.filter(|_| news.step.meets_bound && may_pin) {
            self.pinnings += 1;
            return Order {
                accepts: false,
                progress: self.progress,
                action: Action::Pin(trial.model),
            };
        }
        let is_pinned = trial.is_none() && self.pinnings > 0;
        self.idle_sweeps += u32::from(!is_pinned);
        let accepts = trial.is_none_or(|trial| self.weigh(&trial, news, size));
        if accepts {
            self.best = *news;
        }
        if accepts && !is_pinned && model == Model::GUIDE {
            self.caution.is_guide_flat = news.pivots.flat > 0;
        }
        if self.tolerance > 0.0 && self.idle_sweeps >= PATIENCE {
            let reached = self.progress.residual;
            self.closing
                .get_or_insert((Ending::Stuck { reached }, self.information));
        }
        let action = match self.closing.clone() {
            Some((ending, wanted)) if accepts && !is_pinned && model == wanted => {
                self.conclude(ending)
            }
            _ if is_last => self.end(Ending::MaxRounds),
            Some((_, wanted)) => Action::Refactor(wanted),
            None if !accepts => Action::Refactor(self.caution.next(model, self.size)),
            None if !leads_downhill(news) => self.make_positive(model),
            None => self.step(model, trial),
        };
        if trial.is_some() || matches!(action, Action::Refactor(_)) {
            self.pinnings = 0;
        }
        Order {
            accepts,
            progress: self.progress,
            action,
        }
    }

    fn is_within_tolerance(&self, size: f64) -> bool {
        self.tolerance > 0.0 && size <= self.tolerance
    }

    /// Far from the origin, as on a map, a step that is short beside x may be long beside the noise.
    /// That counts too, down to the rounding of x, and for as long as the value can be lowered.
    fn size_of(&self, step: &StepNews) -> f64 {
        let News {
            value,
            rows,
            free,
            extent,
            start_extent,
            ..
        } = self.best;
        let rounding = free as f64 * (4.0 * f64::EPSILON * extent.max(start_extent)).powi(2);
        let variance = 2.0 * value.abs() / rows.max(1) as f64;
        if step.curvature <= rounding || self.idle_sweeps >= PATIENCE / 2 {
            return step.size;
        }
        let beside_noise = STANDARD_ERROR * (step.curvature / variance).sqrt();
        step.size
            .max(beside_noise.min(step.size * self.tolerance / f64::EPSILON))
    }

    /// Accepts or rejects a trial, and resizes the trust region.
    fn weigh(&mut self, trial: &Trial, news: &News, size: f64) -> bool {
        let step = &news.step;
        let predicted_decrease = -step.slope - 0.5 * step.curvature;
        let decrease = self.best.value - news.value;
        // Near the end, rounding can hide a decrease. It cannot fake a smaller decrement.
        let is_nearer = size < NEAR
            && decrease > -1e-10 * self.best.value.abs()
            && leads_downhill(news)
            && news.pivots.decrement < 0.25 * trial.decrement;
        let agreement = if news.is_undefined || !news.value.is_finite() {
            f64::NEG_INFINITY
        } else if is_nearer || self.is_within_tolerance(size) {
            1.0
        } else if predicted_decrease > 0.0 {
            decrease / predicted_decrease
        } else {
            0.0
        };
        let stiffness = (step.curvature / step.squared_length).abs();
        let stiffness = if stiffness.is_normal() {
            stiffness
        } else {
            1e-3
        };
        if agreement <= 1e-4 || agreement.is_nan() {
            self.caution
                .after_failure(trial.model, agreement, stiffness);
            return false;
        }
        self.caution.after_success(
            trial.model,
            agreement,
            stiffness,
            size <= 100.0 * self.tolerance,
        );
        self.size = size;
        self.progress.step = stiffness / (stiffness + trial.model.damping);
        self.progress.residual = (size / self.progress.step).clamp(0.5 * f64::EPSILON, HUGE);
        if decrease > 1e-10 * self.best.value.abs() || size < 0.5 * self.least_size {
            self.idle_sweeps = 0;
            self.least_size = self.least_size.min(size);
        }
        if self.is_within_tolerance(size) && self.pinnings == 0 {
            self.closing = self.ending_after(trial, step);
        }
        true
    }

    /// After a step within the tolerance. Only the undamped Hessian can vouch for a minimum.
    fn ending_after(&self, trial: &Trial, step: &StepNews) -> Option<(Ending, Model)> {
        // On the way to an inflection each step halves the curvature, however short the step is.
        let keeps_curvature = step.bend_after >= 0.75 * step.bend_before;
        let level = Ending::Level(Vec::new());
        match trial.model {
            model if model.damping == 0.0 && trial.is_flat => Some((level, model)),
            model if model != Model::HESSIAN => None,
            _ if keeps_curvature => Some((Ending::Converged, self.information)),
            _ => Some((level, self.information)),
        }
    }

    fn make_positive(&mut self, model: Model) -> Action {
        if self.is_within_tolerance(self.progress.residual)
            && model == Model::HESSIAN
            && self.best.pivots.is_indefinite
        {
            return self.end(Ending::Saddle);
        }
        Action::Refactor(self.caution.make_positive(model))
    }

    fn step(&mut self, model: Model, last: Option<Trial>) -> Action {
        let News {
            extent,
            start_extent,
            value,
            pivots,
            ..
        } = self.best;
        // The size of this step will be known a sweep too late to choose by. The decrements give a guess.
        let shrinkage = last.map_or(1.0, |last| {
            (pivots.decrement / last.decrement).sqrt().min(1.0)
        });
        let size = self.size * shrinkage;
        let is_likely_last =
            model == Model::HESSIAN && self.is_within_tolerance(size) && self.idle_sweeps < 2;
        let next = if is_likely_last {
            self.information
        } else {
            self.caution.next(model, size)
        };
        self.trial = Some(Trial {
            model,
            decrement: pivots.decrement,
            is_flat: pivots.flat > 0,
        });
        Action::Step {
            extent,
            matters: what_matters(extent, start_extent, value),
            next,
        }
    }

    fn conclude(&self, ending: Ending) -> Action {
        let pivots = self.best.pivots;
        self.end(match ending {
            Ending::Converged if pivots.is_indefinite => Ending::Saddle,
            _ if pivots.flat > 0 && leads_downhill(&self.best) => Ending::Flat(Vec::new()),
            Ending::Converged if pivots.flat > 0 => Ending::Level(Vec::new()),
            ending => ending,
        })
    }

    fn end(&self, ending: Ending) -> Action {
        Action::End(ending, Box::new(self.best))
    }
}

/// Whether the factor gives a step. A direction that is flat and has no slope is left as it is.
fn leads_downhill(News { value, pivots, .. }: &News) -> bool {
    let is_level = pivots.flat_slope <= 1e-12 * (value.abs() + pivots.decrement);
    !pivots.is_indefinite && pivots.decrement.is_finite() && is_level
}
