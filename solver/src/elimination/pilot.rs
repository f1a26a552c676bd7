//! The root's decisions: Levenberg and Marquardt's trust region, at one sweep for each step.
//!
//! A sweep factors at a trial point before anyone knows whether that is accepted. So the damping
//! follows the steps with a lag of one, and only a step that fails costs a further sweep.

use super::news::{Action, Matrix, Model, News, Order, StepNews};
use crate::error_scale::{HUGE, NEAR, what_matters};
use crate::outcome::{Ending, Progress};
use serde::{Deserialize, Serialize};

/// Sweeps in a row that improve neither the value nor the residual before the run stalls.
const PATIENCE: u32 = 40;
/// How often one step is solved again, with further parameters pinned to their bounds.
const MAX_PINNINGS: u32 = 12;
const FIRST_DAMPING: f64 = 1e-3;
const RELAXATION: f64 = 5.0;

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
    information: Matrix,
    best: News,
    trial: Option<Trial>,
    damping: f64,
    /// The last that made a Hessian positive.
    sufficient_damping: f64,
    /// The guide leads until the steps are this short, and for as long as it is flat.
    near: f64,
    is_guide_flat: bool,
    failures: u32,
    pinnings: u32,
    idle_sweeps: u32,
    progress: Progress,
    lowest_residual: f64,
    /// How the run ends, unless one undamped factor of this matrix at the best point says otherwise.
    closing: Option<(Ending, Matrix)>,
}

impl Pilot {
    pub fn new(tolerance: f64, information: Matrix) -> Self {
        Self {
            tolerance,
            information,
            best: News::default(),
            trial: None,
            damping: 0.0,
            sufficient_damping: RELAXATION * FIRST_DAMPING,
            near: NEAR,
            is_guide_flat: false,
            failures: 0,
            pinnings: 0,
            idle_sweeps: 0,
            progress: Progress::START,
            lowest_residual: HUGE,
            closing: None,
        }
    }

    /// `news` is that of the whole tree, which has factored `model`.
    pub fn decide(&mut self, news: &News, model: Model, round: u64, is_last: bool) -> Order {
        self.idle_sweeps += 1;
        self.progress.round = round;
        let trial = self.trial.take();
        let is_short = self.is_within_tolerance(news.step.size);
        let pins = trial.filter(|_| {
            news.step.meets_bound && !is_short && self.pinnings < MAX_PINNINGS && !is_last
        });
        if let Some(trial) = pins {
            self.pinnings += 1;
            self.idle_sweeps -= 1;
            return Order {
                accepts: false,
                progress: self.progress,
                action: Action::Pin(trial.model),
            };
        }
        let accepts = trial.is_none_or(|trial| self.weigh(&trial, news));
        if accepts {
            self.best = *news;
        }
        let is_pinned = trial.is_none() && self.pinnings > 0;
        if accepts && !is_pinned && model == Model::undamped(Matrix::Guide) {
            self.is_guide_flat = news.pivots.flat > 0;
        }
        if self.tolerance > 0.0 && self.idle_sweeps >= PATIENCE {
            let reached = self.lowest_residual.min(self.progress.residual);
            self.closing
                .get_or_insert((Ending::Stuck { reached }, self.information));
        }
        let action = match self.closing.clone() {
            Some((ending, matrix)) if accepts && !is_pinned && model == Model::undamped(matrix) => {
                self.conclude(ending)
            }
            _ if is_last => self.end(Ending::MaxRounds),
            Some((_, matrix)) => Action::Refactor(Model::undamped(matrix)),
            None if !accepts => Action::Refactor(self.next_model(model, self.progress.residual)),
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

    /// Accepts or rejects a trial, and resizes the trust region.
    fn weigh(&mut self, trial: &Trial, news: &News) -> bool {
        let step = &news.step;
        let predicted_decrease = -step.slope - 0.5 * step.curvature;
        let decrease = self.best.value - news.value;
        // Near the end, rounding can hide a decrease. It cannot fake a smaller decrement.
        let is_nearer = step.size < NEAR
            && decrease > -1e-10 * self.best.value.abs()
            && leads_downhill(news)
            && news.pivots.decrement < 0.25 * trial.decrement;
        let agreement = if news.is_undefined || !news.value.is_finite() {
            f64::NEG_INFINITY
        } else if is_nearer || self.is_within_tolerance(step.size) {
            1.0
        } else if predicted_decrease > 0.0 {
            decrease / predicted_decrease
        } else {
            0.0
        };
        // Damping as large as this halves the step.
        let stiffness = (step.curvature / step.squared_length).abs();
        let stiffness = if stiffness.is_normal() {
            stiffness
        } else {
            FIRST_DAMPING
        };
        if agreement <= 1e-4 || agreement.is_nan() {
            self.failures += 1;
            let shortening =
                if agreement < -10.0 { 5.0 } else { 1.5 } * 2f64.powi(self.failures.min(8) as i32);
            self.damping =
                (trial.model.damping + shortening * (stiffness + trial.model.damping)).min(HUGE);
            return false;
        }
        self.failures = 0;
        if agreement < 0.25 {
            self.damping = (2.0 * self.damping).max(0.5 * stiffness);
        } else if agreement > 0.75 {
            let is_idle = self.damping < 0.1 * stiffness || step.size < 100.0 * self.tolerance;
            self.damping = if is_idle {
                0.0
            } else {
                self.damping / RELAXATION
            };
        }
        self.progress.residual = step.size.clamp(0.5 * f64::EPSILON, HUGE);
        self.progress.step = stiffness / (stiffness + trial.model.damping);
        if decrease > 1e-10 * self.best.value.abs() || step.size < 0.5 * self.lowest_residual {
            self.idle_sweeps = 0;
            self.lowest_residual = self.lowest_residual.min(step.size);
        }
        if self.is_within_tolerance(step.size) && trial.model.damping == 0.0 && self.pinnings == 0 {
            self.closing = self.ending_after(trial, step);
        }
        true
    }

    /// After an undamped step within the tolerance. Only the Hessian can vouch for a minimum.
    fn ending_after(&self, trial: &Trial, step: &StepNews) -> Option<(Ending, Matrix)> {
        // On the way to an inflection each step halves the curvature, however short the step is.
        let keeps_curvature = step.bend_after >= 0.75 * step.bend_before;
        let level = Ending::Level(Vec::new());
        match trial.model.matrix {
            matrix if trial.is_flat => Some((level, matrix)),
            Matrix::Guide => None,
            Matrix::Hessian if keeps_curvature => Some((Ending::Converged, self.information)),
            Matrix::Hessian => Some((level, self.information)),
        }
    }

    /// For a point whose own step will have about this `size`.
    fn next_model(&mut self, last: Model, size: f64) -> Model {
        let is_near = size <= self.near && !self.is_guide_flat;
        let matrix = if is_near {
            Matrix::Hessian
        } else {
            self.information
        };
        if (last.matrix, matrix) == (Matrix::Guide, Matrix::Hessian) {
            self.damping = 0.0;
        }
        Model {
            matrix,
            damping: self.damping,
        }
    }

    /// Goes back to the guide if there is one, and else damps more.
    fn make_positive(&mut self, model: Model) -> Action {
        let is_level = self.is_within_tolerance(self.progress.residual);
        if is_level && model == Model::undamped(Matrix::Hessian) && self.best.pivots.is_indefinite {
            return self.end(Ending::Saddle);
        }
        if model.matrix != self.information {
            self.near = (0.1 * self.near.min(self.progress.residual)).max(self.tolerance);
        } else {
            let least = if model.damping > 0.0 {
                10.0 * model.damping
            } else {
                self.sufficient_damping / RELAXATION
            };
            self.damping = least.clamp(1e-12, HUGE);
            self.sufficient_damping = self.damping;
        }
        Action::Refactor(Model {
            matrix: self.information,
            damping: self.damping,
        })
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
        let size = self.progress.residual * shrinkage;
        let is_likely_last = model == Model::undamped(Matrix::Hessian)
            && self.is_within_tolerance(size)
            && self.idle_sweeps < 2;
        let next = if is_likely_last {
            Model::undamped(self.information)
        } else {
            self.next_model(model, size)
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
