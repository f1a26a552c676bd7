//! Levenberg and Marquardt's trust region: which steps are accepted, and how the matrix follows.
//!
//! From afar, a sum of squares follows its Gauss–Newton matrix, with damping. Near the end the Hessian
//! leads, with as much of the other as it needs. Under a robust loss, Gauss–Newton alone would crawl,
//! and the Hessian alone is often flat.

use super::linear_solver::{Damped, Point, Step, Trial};
use crate::error_scale::{HUGE, NEAR};
use serde::{Deserialize, Serialize};

/// Limits on the gain ratio, which is the decrease over the predicted one (Nocedal and Wright, 4.1).
const ACCEPTABLE: f64 = 1e-4;
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;
/// Below this gain ratio the model was nowhere near, and the next step is much shorter.
const DISASTROUS: f64 = -10.0;
/// A gain ratio this near 1 shows that the function is quadratic over the whole step.
const QUADRATIC: f64 = 1e-3;

/// The radius after a good step, and after a poor or a disastrous one, as multiples of its length.
const GROWTH: f64 = 2.0;
const SHRINKAGE: f64 = 0.4;
const COLLAPSE: f64 = 0.1;
/// A step fits the radius if its length is within this share of it.
const SLACK: f64 = 0.2;
/// The dampings to try for that at one point.
const MAX_FITS: u32 = 30;

/// What a good step divides the damping or the Gauss–Newton share by.
const RELAXATION: f64 = 4.0;
/// Damping below this share of a step's own curvature changes too little to keep.
const NEGLIGIBLE_DAMPING: f64 = 0.1;
/// The Hessian is much flatter along a step if it has less than this share of the curvature.
const FLATTER: f64 = 0.75;
/// A Gauss–Newton share below this is none.
const LEAST_SHARE: f64 = 1e-6;
/// The first to try where the Hessian itself gives no step. The damping is Marquardt's.
const FIRST_FALLBACK: Damped = Damped {
    gauss_newton: 0.25,
    damping: 1e-3,
};
/// What the damping is multiplied by until the matrix is positive.
const REGULARIZATION: f64 = 10.0;
/// What that damping is divided by where it may be all that makes a step short.
const DEEP_RELAXATION: f64 = 1e3;

/// What one parameter's damping is a multiple of: the largest curvature that it has had, as in
/// Moré (1978). Without a Gauss–Newton matrix, a function may have a slope and no curvature, and
/// `slope` is then given. A damping of 1 keeps such a step within the scale of `x`.
pub(crate) fn damping_scale(largest_curvature: f64, slope: Option<f64>, x: f64) -> f64 {
    let from_slope = slope.map_or(0.0, |slope| slope.abs() / x.abs().max(1.0));
    match largest_curvature.max(from_slope) {
        0.0 => 1.0,
        scale => scale,
    }
}

/// Whether a step is accepted that lowered the value by `decrease`, where its model promised `predicted`.
pub(super) fn is_acceptable(decrease: f64, predicted: f64) -> bool {
    decrease >= ACCEPTABLE * predicted
}

impl Step {
    fn length(&self) -> f64 {
        self.squared_length.sqrt()
    }

    /// The damping that would halve it.
    fn stiffness(&self) -> f64 {
        match (self.curvature / self.squared_length).abs() {
            stiffness if stiffness.is_finite() => stiffness,
            _ => FIRST_FALLBACK.damping,
        }
    }

    /// About what share of the undamped step it is.
    pub(super) fn share(&self, matrix: Damped) -> f64 {
        if matrix.damping == 0.0 {
            return 1.0;
        }
        self.stiffness() / (self.stiffness() + matrix.damping)
    }

    /// How far the minimum seems, for the choice of matrix. A step that only the damping keeps short
    /// is no sign of being near, unless it is very short.
    pub(super) fn distance(&self, matrix: Damped) -> f64 {
        self.residual(matrix).min(self.size / NEAR)
    }

    /// About the size of the undamped step, which estimates the relative error of x.
    pub(super) fn residual(&self, matrix: Damped) -> f64 {
        match self.size {
            0.0 => 0.0,
            size => (size / self.share(matrix)).min(HUGE),
        }
    }
}

impl Trial {
    /// Near the end, rounding can hide a decrease. It cannot fake derivatives that bear the model out.
    pub(super) fn gain_ratio(&self, from: &Point) -> f64 {
        let (step, predicted) = (&self.step, self.step.predicted_decrease());
        let Some(arrival) = self.arrival.filter(|_| predicted > 0.0) else {
            return f64::NEG_INFINITY;
        };
        let by_value = (from.value - arrival.point.value) / predicted;
        let keeps_curvature =
            (0.0..=2.0 * step.hessian_curvature).contains(&arrival.hessian_curvature);
        if step.size < NEAR && keeps_curvature && arrival.slope <= -0.5 * step.slope {
            return -0.5 * (step.slope + arrival.slope) / predicted;
        }
        by_value
    }
}

/// The dampings that have been tried at one point, with one share of Gauss–Newton.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Bracket {
    /// The largest that gave no step or too long a one, and the least that gave too short a one.
    too_weak: Option<f64>,
    too_strong: Option<f64>,
    tries: u32,
}

impl Bracket {
    /// `None` until some damping has been too strong.
    fn narrow(&mut self) -> Option<f64> {
        let strong = self.too_strong?;
        self.tries += 1;
        Some(match self.too_weak {
            _ if self.tries > MAX_FITS => strong,
            None => 0.0,
            Some(0.0) => strong / REGULARIZATION,
            Some(weak) if strong <= (1.0 + SLACK) * weak => strong,
            Some(weak) => weak.sqrt() * strong.sqrt(),
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct TrustRegion {
    has_gauss_newton: bool,
    /// Then the Hessian is flat too, or of either sign, and Gauss–Newton leads to the end.
    pub is_gauss_newton_singular: bool,
    /// It is the Hessian itself.
    pub is_gauss_newton_exact: bool,
    wanted: Damped,
    /// The first to try where the Hessian itself fails.
    fallback: Damped,
    /// Of the last damped step that was accepted.
    proven_damping: f64,
    failures: i32,
    /// In the scale of the damping. A solver that cannot preview its steps only aims at it.
    radius: f64,
    bracket: Bracket,
}

impl TrustRegion {
    pub fn new(has_gauss_newton: bool, start: &Point) -> Self {
        Self {
            has_gauss_newton,
            is_gauss_newton_singular: false,
            is_gauss_newton_exact: false,
            wanted: Damped::HESSIAN,
            fallback: FIRST_FALLBACK,
            proven_damping: 0.0,
            failures: 0,
            bracket: Bracket::default(),
            // A formula's start tells the scale of its parameters, and a longer step can leap to a plateau.
            radius: match start.squared_length.sqrt() {
                length if has_gauss_newton && length > 0.0 => length,
                _ => f64::MAX,
            },
        }
    }

    /// For a point whose own step will have about this `size`.
    pub fn matrix(&mut self, last: Damped, size: f64) -> Damped {
        if self.has_gauss_newton
            && (size > NEAR || self.is_gauss_newton_singular || self.is_gauss_newton_exact)
        {
            return Damped {
                gauss_newton: 1.0,
                ..self.wanted
            };
        } else if last.gauss_newton == 1.0 && self.wanted.gauss_newton < 1.0 {
            self.wanted.damping = 0.0;
        }
        self.wanted
    }

    pub fn contains(&self, step: &Step) -> bool {
        step.length() / (1.0 + SLACK) <= self.radius
    }

    /// A first step beyond the radius is accepted only if the function is quadratic.
    pub fn accepts(&self, step: &Step, gain_ratio: f64, is_first: bool) -> bool {
        if is_first && !self.contains(step) {
            (gain_ratio - 1.0).abs() <= QUADRATIC
        } else {
            is_acceptable(gain_ratio, 1.0)
        }
    }

    /// A better damping, for a `step` that has not been tried and does not fit the radius.
    pub fn fit(&mut self, matrix: Damped, step: &Step) -> Option<Damped> {
        let is_bounded = self.radius < f64::MAX;
        if !self.contains(step) {
            self.bracket.too_weak = Some(matrix.damping);
        } else if matrix.damping > 0.0 && is_bounded && step.length() < (1.0 - SLACK) * self.radius
        {
            self.bracket.too_strong = Some(matrix.damping);
        } else {
            return None;
        }
        let bisected = self.bracket.narrow();
        let damping = bisected.unwrap_or_else(|| self.damping_for_radius(matrix, step));
        (damping != matrix.damping).then(|| self.damp(matrix, damping))
    }

    /// Exact in one dimension, and on the strong side in more.
    fn damping_for_radius(&self, matrix: Damped, step: &Step) -> f64 {
        let shortening = (step.length() / self.radius).min(HUGE);
        matrix.damping + (shortening - 1.0) * (step.stiffness() + matrix.damping)
    }

    /// For another point, radius or share of Gauss–Newton.
    pub fn forget_dampings(&mut self) {
        self.bracket = Bracket::default();
    }

    /// More of Gauss–Newton in place of `failed`, if that has less than all.
    fn lean_on_gauss_newton(&mut self, failed: Damped) -> Option<Damped> {
        if !self.has_gauss_newton || failed.gauss_newton == 1.0 {
            return None;
        }
        self.forget_dampings();
        self.wanted.gauss_newton = match failed.gauss_newton {
            0.0 => self.fallback.gauss_newton,
            share => (RELAXATION * share).min(1.0),
        };
        Some(self.wanted)
    }

    fn damp(&mut self, failed: Damped, damping: f64) -> Damped {
        self.wanted.damping = damping.min(HUGE);
        Damped {
            damping: self.wanted.damping,
            ..failed
        }
    }

    /// In place of a matrix that gave no step.
    pub fn regularize(&mut self, failed: Damped) -> Damped {
        if let Some(matrix) = self.lean_on_gauss_newton(failed) {
            return matrix;
        }
        self.bracket.too_weak = Some(failed.damping);
        let damping = self.bracket.narrow().unwrap_or(match failed.damping {
            0.0 => self.fallback.damping,
            damping => REGULARIZATION * damping,
        });
        self.fallback.damping = (damping / RELAXATION).max(f64::MIN_POSITIVE);
        self.damp(failed, damping)
    }

    /// For a damped step that was negligible, though the Hessian itself gives none.
    pub fn relax_deeply(&mut self) {
        self.forget_dampings();
        self.fallback.damping = (self.fallback.damping / DEEP_RELAXATION).max(f64::MIN_POSITIVE);
    }

    /// In place of a matrix whose step was rejected.
    pub fn shrink(&mut self, failed: Damped, step: &Step, gain_ratio: f64) -> Damped {
        if let Some(matrix) = self.lean_on_gauss_newton(failed) {
            return matrix;
        }
        // Each failure in a row shortens twice as much. Where curvature is lacking, down to the scale of x.
        let mut share = if gain_ratio < DISASTROUS {
            COLLAPSE
        } else {
            SHRINKAGE
        } / 2f64.powi(self.failures);
        if !self.has_gauss_newton {
            share = share.min(1.0 / step.size);
        }
        self.failures = (self.failures + 1).min(8);
        self.radius = self
            .radius
            .min(share * step.length())
            .max(f64::MIN_POSITIVE);
        let damping = self
            .damping_for_radius(failed, step)
            .max(self.proven_damping / RELAXATION);
        self.damp(failed, damping.max(f64::MIN_POSITIVE))
    }

    /// After whole steps that have led to a better point.
    pub fn trust_whole_steps(&mut self, step: &Step) {
        self.wanted.damping = 0.0;
        self.radius = self.radius.max(step.length());
    }

    /// After a step that was accepted. One that `is_short` is followed by a try of the Hessian itself.
    pub fn adapt(&mut self, taken: Damped, step: &Step, gain_ratio: f64, is_short: bool) {
        self.failures = 0;
        self.proven_damping = taken.damping;
        if self.has_gauss_newton && step.size > NEAR {
            // As in MINPACK, the radius follows the steps down, for the scale of x may have changed.
            self.radius = self.radius.min(GROWTH * step.length());
        }
        let Damped {
            gauss_newton,
            damping,
        } = &mut self.wanted;
        if gain_ratio < POOR && self.has_gauss_newton && taken.gauss_newton < 1.0 {
            *gauss_newton = (2.0 * taken.gauss_newton).min(1.0);
        } else if gain_ratio < POOR {
            self.radius = (SHRINKAGE * step.length()).max(f64::MIN_POSITIVE);
            *damping = (2.0 * *damping).max(0.5 * step.stiffness());
        } else if gain_ratio > GOOD {
            self.radius = self.radius.max(GROWTH * step.length()).min(f64::MAX);
            let needs_damping = *damping >= NEGLIGIBLE_DAMPING * step.stiffness() && !is_short;
            *damping = if needs_damping {
                *damping / RELAXATION
            } else {
                0.0
            };
            self.relax_gauss_newton(is_short);
        }
    }

    pub fn relax_gauss_newton(&mut self, is_short: bool) {
        let share = &mut self.wanted.gauss_newton;
        if *share > 0.0 {
            self.fallback.gauss_newton = (*share / RELAXATION).max(LEAST_SHARE);
            *share = if *share <= LEAST_SHARE || is_short {
                0.0
            } else {
                self.fallback.gauss_newton
            };
        }
    }

    /// Where the Hessian is much flatter than the Gauss–Newton matrix, as under a robust loss, its own
    /// step would overshoot. It is then approached by degrees.
    pub fn note_gauss_newton_step(&mut self, step: &Step) {
        if step.hessian_curvature < FLATTER * step.curvature {
            self.wanted.gauss_newton = FIRST_FALLBACK.gauss_newton;
        }
    }
}
