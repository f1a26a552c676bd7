//! One iteration after the mixing: the direction, the guarded move, and the next message.

use super::Tracking;
use crate::Evaluation;
use crate::algebra::{Cholesky, Symmetric, add_scaled, all_finite, distance, dot, largest, scale};
use crate::method::{Algorithm, Model, Shape};
use crate::node::yardstick::NEAR;
use crate::node::{Concern, NodeError, Turn, Vote, diagnosis};
use crate::objectives::Family;
use serde::{Deserialize, Serialize};

const MAX_HALVINGS: usize = 60;

/// Working storage, kept so that a steady round allocates nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Scratch {
    /// Where the step starts from, and the full Newton step that α scales.
    base: Vec<f64>,
    pub direction: Vec<f64>,
    candidate: Vec<f64>,
    at_candidate: Evaluation,
    pub product: Vec<f64>,
    /// The previous x and tracked gradient, for a first-order method's secant.
    previous: [Vec<f64>; 2],
}

impl Scratch {
    pub fn new(shape: &Shape) -> Self {
        let zeros = vec![0.0; shape.dimension()];
        Self {
            base: zeros.clone(),
            direction: zeros.clone(),
            candidate: zeros.clone(),
            at_candidate: shape.evaluation(),
            product: zeros.clone(),
            previous: [zeros.clone(), zeros],
        }
    }
}

/// Under Algorithms B and VZCPS, turns g into ℓ = H x − g.
pub(super) fn swap_gradient_and_ell(
    algorithm: Algorithm,
    x: &[f64],
    at_x: &mut Evaluation,
    product: &mut [f64],
) {
    if algorithm.tracks_ell() {
        at_x.hessian.multiply(x, product);
        for (gradient, product) in at_x.gradient.iter_mut().zip(product) {
            *gradient = *product - *gradient;
        }
    }
}

/// `direction ← −curvature⁻¹ g`, from whichever of g and ℓ is tracked.
pub(super) fn newton_direction(
    algorithm: Algorithm,
    curvature: &Cholesky,
    tracked: &[f64],
    from: &[f64],
    direction: &mut [f64],
) {
    direction.copy_from_slice(tracked);
    curvature.solve(direction);
    if algorithm.tracks_ell() {
        add_scaled(direction, -1.0, from);
    } else {
        scale(direction, -1.0);
    }
}

impl Tracking {
    pub(super) fn step(&mut self, turn: &mut Turn) -> Result<(), NodeError> {
        let (method, shape) = (&turn.config.method, &turn.config.shape);
        let algorithm = method.algorithm;
        let (mixed_x, trackers) = turn.post.message.values.split_at_mut(self.x.len());
        let (derivatives, r) = trackers.split_at_mut(shape.derivatives_len(algorithm));
        self.tracked.read_parts(derivatives);

        let hessian = if algorithm.tracks_hessian() { &self.tracked.hessian } else { &self.local.hessian };
        match method.beta {
            _ if algorithm == Algorithm::GradientTracking => {}
            Some(beta) => self.curvature.floor_at(hessian, beta),
            None => {
                let is_far = algorithm == Algorithm::Newton && turn.progress.residual > NEAR;
                let guide = if is_far { self.tracked.information() } else { hessian };
                self.curvature.follow(guide, libm::exp(-turn.progress.step))
            }
        }
        let mut concern = Concern::None;
        if self.first_curvature.is_none() {
            self.first_curvature = Some(self.curvature.matrix.clone());
            let is_pooled = algorithm.tracks_hessian() && self.pace.spreading > 0;
            if is_pooled && diagnosis::collinear(shape, hessian).is_some() {
                concern = Concern::Collinear;
            }
        }

        let step = self.referee.caution() * self.stepper.next(r, &self.local.hessian, &self.curvature.factor);
        let Scratch { base, direction, .. } = &mut self.scratch;
        base.copy_from_slice(if algorithm.mixes_x() { mixed_x } else { &self.x });
        newton_direction(algorithm, &self.curvature.factor, &self.tracked.gradient, base, direction);

        let residual = self.residual(algorithm, mixed_x);
        self.latest = Vote { residual, concern };
        (turn.progress.residual, turn.progress.step) = (residual, step);
        let damping = match (shape.model, &self.first_curvature) {
            (Model::Regression { family: Family::Poisson, intercept: true, .. }, Some(first))
                if method.is_guarded() && algorithm.tracks_hessian() =>
            {
                count_damping(first, &self.scratch.direction, &mut self.scratch.product)
            }
            _ => 1.0,
        };
        scale(&mut self.scratch.direction, step * damping);
        self.make_move(turn)
    }

    /// The relative error of x: the Newton step, or the disagreement if that is larger.
    fn residual(&mut self, algorithm: Algorithm, mixed_x: &[f64]) -> f64 {
        let is_first_order = algorithm == Algorithm::GradientTracking;
        let curvature = if is_first_order { &self.local.hessian } else { &self.curvature.matrix };
        self.yardstick.calibrate(&self.x, self.local.value, curvature);
        let gap = self.pace.lambda2.gap();
        let disagreement =
            self.yardstick.measure(self.x.iter().zip(mixed_x).map(|(own, mixed)| (own - mixed) / gap));
        let by_step =
            if is_first_order { 0.0 } else { self.yardstick.measure(self.scratch.direction.iter().copied()) };
        let by_path = if algorithm.tracks_hessian() { 0.0 } else { self.first_order_error() };
        by_step.max(by_path).max(disagreement)
    }

    /// With no pooled Hessian, curvature is read off the path. A parameter in which this node's
    /// own function is much flatter than that gets a stricter test.
    fn first_order_error(&mut self) -> f64 {
        let gradient = &self.tracked.gradient;
        let [last_x, last_gradient] = &mut self.scratch.previous;
        let secant = distance(gradient, last_gradient) / distance(&self.x, last_x);
        last_x.copy_from_slice(&self.x);
        last_gradient.copy_from_slice(gradient);
        let error = |(k, &slope): (usize, &f64)| match self.local.hessian[(k, k)].abs() {
            _ if slope == 0.0 => 0.0,
            0.0 => slope / secant,
            own => slope / secant.min(100.0 * own),
        };
        self.yardstick.measure(gradient.iter().enumerate().map(error))
    }

    /// Moves to the mixed x, as the warm-up does.
    pub(super) fn move_without_step(&mut self, turn: &mut Turn) -> Result<(), NodeError> {
        self.scratch.base.copy_from_slice(&turn.post.message.values[..self.x.len()]);
        self.scratch.direction.fill(0.0);
        self.make_move(turn)
    }

    /// Moves to `base + direction`, and adds the change in the derivatives to the message.
    fn make_move(&mut self, turn: &mut Turn) -> Result<(), NodeError> {
        let algorithm = turn.config.method.algorithm;
        if self.find_candidate(turn)? {
            let Scratch { candidate, at_candidate, product, .. } = &mut self.scratch;
            swap_gradient_and_ell(algorithm, candidate, at_candidate, product);
            let mut trackers = &mut turn.post.message.values[self.x.len()..];
            let parts = if algorithm.tracks_hessian() { usize::MAX } else { 1 };
            for (new, old) in at_candidate.parts().zip(self.local.parts()).take(parts) {
                let Some(part) = trackers.split_off_mut(..new.len()) else { break };
                for ((tracker, new), old) in part.iter_mut().zip(new).zip(old) {
                    *tracker += new - old;
                }
            }
            std::mem::swap(&mut self.x, candidate);
            std::mem::swap(&mut self.local, at_candidate);
        }
        turn.post.message.values[..self.x.len()].copy_from_slice(&self.x);
        Ok(())
    }

    /// Evaluates the next x, halving the step while the guard objects. False if x stays.
    fn find_candidate(&mut self, turn: &mut Turn) -> Result<bool, NodeError> {
        let method = &turn.config.method;
        let is_guarded = method.is_guarded() && method.algorithm != Algorithm::GradientTracking;
        let Scratch { base, direction, candidate, at_candidate, .. } = &mut self.scratch;
        // dᵀ ∇²f_i d at the base. The Hessian already held serves until it raises an objection.
        let mut bend_at_base = self.local.hessian.quadratic_form(direction);
        let mut is_held = *base != self.x;
        for _ in 0..MAX_HALVINGS {
            candidate.copy_from_slice(base);
            add_scaled(candidate, 1.0, direction);
            if *candidate == self.x {
                return Ok(false);
            } else if !all_finite(candidate) {
                break;
            }
            turn.evaluate(candidate, at_candidate)?;
            let is_finite = at_candidate.is_finite();
            let is_mild =
                |bend| is_finite && is_mild(&at_candidate.hessian, bend, &self.curvature.matrix, direction);
            if is_finite && (!is_guarded || is_mild(bend_at_base)) {
                return Ok(true);
            } else if !is_guarded {
                break;
            }
            if std::mem::take(&mut is_held) {
                let mut at_base = turn.config.shape.evaluation();
                turn.evaluate(base, &mut at_base)?;
                if !at_base.is_finite() {
                    // The neighbours pull x out of this node's domain, so it waits for them.
                    return Ok(false);
                }
                bend_at_base = at_base.hessian.quadratic_form(direction);
                if is_mild(bend_at_base) {
                    return Ok(true);
                }
            }
            scale(direction, 0.5);
            bend_at_base *= 0.25;
        }
        if !is_guarded || !all_finite(candidate) {
            self.freeze(turn.progress.round);
        }
        Ok(false)
    }
}

/// The step check: |dᵀ(∇²f_i(y + d) − ∇²f_i(y))d| ≤ dᵀBd + |dᵀ∇²f_i(y)d|.
fn is_mild(hessian_after: &Symmetric, bend_before: f64, curvature: &Symmetric, step: &[f64]) -> bool {
    let change = (hessian_after.quadratic_form(step) - bend_before).abs();
    change.is_finite() && change <= curvature.quadratic_form(step) + bend_before.abs()
}

/// Where a Poisson rate is s times too small, Newton's step raises its logarithm by s, not log s.
/// A node cannot see that in rows it lacks, but the first pooled Hessian gives the step's change in
/// the predictor: its root mean square, and its mean within each category.
fn count_damping(first: &Symmetric, direction: &[f64], product: &mut [f64]) -> f64 {
    first.multiply(direction, product);
    let is_category = |&k: &usize| (0.999..2.0).contains(&(first[(k, k)] / first[(k, 0)]));
    let means = (1..direction.len()).filter(is_category).map(|k| (product[k] / first[(k, 0)]).abs());
    let change = largest(means).max((dot(direction, product) / first[(0, 0)]).sqrt());
    if change > 0.0 { libm::log1p(change) / change } else { 1.0 }
}
