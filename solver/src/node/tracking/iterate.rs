//! One iteration after the mixing: the curvature, the direction and the residual.

use super::{Tracking, Turn};
use crate::Evaluation;
use crate::algebra::{Cholesky, Symmetric, add_scaled, distance, scale};
use crate::constraints::Quadratic;
use crate::method::Algorithm;
use crate::node::config::Setting;
use crate::node::error_scale::NEAR;
use crate::node::{Concern, NodeError, Vote, diagnosis};
use crate::shape::Shape;

/// Working storage, kept so that a steady round allocates nothing.
#[derive(Clone, Debug)]
pub(super) struct Scratch {
    /// Where the step starts from, and the full Newton step that α scales.
    pub base: Vec<f64>,
    pub direction: Vec<f64>,
    pub candidate: Vec<f64>,
    pub at_candidate: Evaluation,
    pub product: Vec<f64>,
}

impl Default for Scratch {
    fn default() -> Self {
        Self::new(&Shape::default())
    }
}

impl Scratch {
    pub fn new(shape: &Shape) -> Self {
        let zeros = vec![0.0; shape.dimension()];
        Self {
            base: zeros.clone(),
            direction: zeros.clone(),
            candidate: zeros.clone(),
            at_candidate: shape.evaluation(),
            product: zeros,
        }
    }

    /// `candidate ← base + direction`, within the bounds.
    pub fn aim(&mut self, shape: &Shape) {
        self.candidate.copy_from_slice(&self.base);
        add_scaled(&mut self.candidate, 1.0, &self.direction);
        if let Some(constraints) = &shape.constraints {
            constraints.clamp(&mut self.candidate);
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

/// The same within bounds and with an L1 penalty. `target` is a guess, and becomes the step's end.
pub(super) fn constrained_direction(
    setting: &Setting,
    curvature: &Symmetric,
    gradient: &[f64],
    from: &[f64],
    target: &mut [f64],
    direction: &mut [f64],
) {
    if let Some(constraints) = &setting.shape.constraints {
        constraints.minimize(
            &Quadratic { curvature, gradient, around: from, share: 1.0 / setting.nodes as f64 },
            target,
        );
        direction.copy_from_slice(target);
        add_scaled(direction, -1.0, from);
    }
}

impl Tracking {
    pub(super) fn step(&mut self, turn: &mut Turn) -> Result<(), NodeError> {
        let (method, shape) = (&turn.setting.method, turn.setting.shape);
        let algorithm = method.algorithm;
        let (mixed_x, trackers) = turn.values.split_at_mut(self.x.len());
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
            if is_pooled && diagnosis::calls_for_basis(shape, hessian) {
                concern = Concern::IllConditioned;
            }
        }

        let step = self.stop_rule.caution() * self.stepper.next(r, &self.local.hessian, &self.curvature);
        let Scratch { base, direction, .. } = &mut self.scratch;
        base.copy_from_slice(if algorithm.mixes_x() { mixed_x } else { &self.x });
        newton_direction(algorithm, &self.curvature.factor, &self.tracked.gradient, base, direction);

        constrained_direction(
            turn.setting,
            &self.curvature.matrix,
            &self.tracked.gradient,
            base,
            &mut self.target,
            direction,
        );
        let residual = self.residual(algorithm, mixed_x);
        self.latest = Vote { residual, concern };
        // A vote to stop rests on a real evaluation.
        let has_arrived = residual <= method.tolerance && turn.progress.residual > method.tolerance;
        turn.progress.residual = residual;
        turn.progress.step = step;

        let Scratch { direction, product, .. } = &mut self.scratch;
        let damping = match (shape.step_limit, &self.first_curvature) {
            (Some(limit), Some(first)) if method.is_guarded() && algorithm.tracks_hessian() => {
                limit(first, direction, product)
            }
            _ => 1.0,
        };
        let is_modelled = method.is_guarded() && !has_arrived;
        let squared_step = if is_modelled {
            damping * damping * self.curvature.matrix.quadratic_form(direction)
        } else {
            0.0
        };
        scale(direction, step * damping);
        self.make_move(turn, squared_step)
    }

    /// The relative error of x: the Newton step, or the disagreement if that is larger.
    fn residual(&mut self, algorithm: Algorithm, mixed_x: &[f64]) -> f64 {
        let is_first_order = algorithm == Algorithm::GradientTracking;
        let curvature = if is_first_order { &self.local.hessian } else { &self.curvature.matrix };
        self.error_scale.calibrate(&self.x, self.local.value, curvature);
        let gap = self.pace.lambda2.gap();
        let disagreement =
            self.error_scale.measure(self.x.iter().zip(mixed_x).map(|(own, mixed)| (own - mixed) / gap));
        let by_step = if is_first_order {
            0.0
        } else {
            self.error_scale.measure(self.scratch.direction.iter().copied())
        };
        let by_path = if algorithm.tracks_hessian() { 0.0 } else { self.first_order_error() };
        by_step.max(by_path).max(disagreement)
    }

    /// With no pooled Hessian, curvature is read off the path. A parameter in which this node's
    /// own function is much flatter than that gets a stricter test.
    fn first_order_error(&mut self) -> f64 {
        let gradient = &self.tracked.gradient;
        let [last_x, last_gradient] = &mut self.previous;
        let secant = distance(gradient, last_gradient) / distance(&self.x, last_x);
        last_x.copy_from_slice(&self.x);
        last_gradient.copy_from_slice(gradient);
        let error = |(k, &slope): (usize, &f64)| match self.local.hessian[(k, k)].abs() {
            _ if slope == 0.0 => 0.0,
            0.0 => slope / secant,
            own => slope / secant.min(100.0 * own),
        };
        self.error_scale.measure(gradient.iter().enumerate().map(error))
    }
}
