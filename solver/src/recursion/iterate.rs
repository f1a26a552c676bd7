//! What a node holds under every algorithm, and how it finds a direction and its error from that.

use super::curvature::Curvature;
use super::local_model::LocalModel;
use super::turn::Turn;
use crate::algebra::{Cholesky, Symmetric, add_scaled, norm, scale};
use crate::collective::Concern;
use crate::config::Setting;
use crate::constraints::Quadratic;
use crate::diagnosis;
use crate::error_scale::{ErrorScale, NEAR};
use crate::objective::Evaluation;
use crate::shape::Shape;
use serde::{Deserialize, Serialize};

/// Beyond this, the next round's sums and squares could overflow.
pub(super) const TOO_LARGE: f64 = 1e150;

/// How an algorithm moves x.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Movement {
    pub slope: Slope,
    pub guard: Guard,
}

/// What is tracked of the first derivative.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Slope {
    Gradient,
    /// ℓ = H x − g
    Ell,
}

/// What `beta` turns off.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Guard {
    None,
    /// A step is shortened until the node's own function bears it out.
    StepCheck,
    /// The same, and a short step follows the node's quadratic model with no evaluation.
    LocalModel,
}

/// The matrix that B stands in for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hessian {
    Own,
    Pooled,
    /// The pooled Gauss–Newton matrix, where the function has one, and the Hessian where that curves much more.
    GaussNewton,
}

/// Where a step begins.
#[derive(Clone, Copy)]
pub(super) enum Base {
    Own,
    Mixed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Iterate {
    pub movement: Movement,
    pub x: Vec<f64>,
    /// This node's function at x, with ℓ in place of the gradient where that is tracked.
    pub local: Evaluation,
    pub model: LocalModel,
    /// The mixed trackers of the latest iteration.
    pub tracked: Evaluation,
    pub curvature: Curvature,
    /// The first B of a pooled Hessian.
    pub first_curvature: Option<Symmetric>,
    pub error_scale: ErrorScale,
    /// The relative size of the latest full step.
    pub distance: f64,
    /// Σ g² over the rounds, which measures the rounding that the tracker has absorbed.
    pub wear: Vec<f64>,
    /// Where the latest full step ends, if that is a better answer than x. Under constraints it
    /// is, because its zeros are exact.
    pub target: Option<Vec<f64>>,
    /// No next x could be found among the finite numbers.
    pub has_overflowed: bool,
    #[serde(skip)]
    pub scratch: Scratch,
}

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
    pub fn place_candidate(&mut self, shape: &Shape) {
        self.candidate.copy_from_slice(&self.base);
        add_scaled(&mut self.candidate, 1.0, &self.direction);
        if let Some(constraints) = &shape.constraints {
            constraints.clamp(&mut self.candidate);
        }
    }
}

impl Slope {
    /// Puts what is tracked in place of the gradient.
    pub fn replace_gradient(self, x: &[f64], at_x: &mut Evaluation, product: &mut [f64]) {
        if self == Self::Ell {
            at_x.hessian.multiply(x, product);
            for (gradient, product) in at_x.gradient.iter_mut().zip(product) {
                *gradient = *product - *gradient;
            }
        }
    }

    /// `direction ← −curvature⁻¹ g`
    pub fn newton_direction(
        self,
        curvature: &Cholesky,
        tracked: &[f64],
        from: &[f64],
        direction: &mut [f64],
    ) {
        direction.copy_from_slice(tracked);
        curvature.solve(direction);
        match self {
            Self::Gradient => scale(direction, -1.0),
            Self::Ell => add_scaled(direction, -1.0, from),
        }
    }
}

/// The Newton step within bounds and with an L1 penalty, if there are any. `target` is a guess,
/// and becomes the step's end.
pub(super) fn constrained_direction(
    setting: &Setting,
    curvature: &Symmetric,
    gradient: &[f64],
    from: &[f64],
    target: &mut [f64],
    direction: &mut [f64],
) {
    if let Some(constraints) = &setting.shape.constraints {
        let share = 1.0 / setting.nodes as f64;
        constraints.minimize(
            &Quadratic {
                curvature,
                gradient,
                around: from,
                share,
            },
            target,
        );
        direction.copy_from_slice(target);
        add_scaled(direction, -1.0, from);
    }
}

/// The Frobenius norm, a cheap bound on the largest curvature.
pub(super) fn stiffness(hessian: &Symmetric) -> f64 {
    let diagonal: f64 = (0..hessian.order()).map(|k| hessian[(k, k)].powi(2)).sum();
    (2.0 * norm(hessian.packed()).powi(2) - diagonal)
        .sqrt()
        .min(TOO_LARGE)
}

impl Iterate {
    pub fn new(movement: Movement, x: Vec<f64>, mut local: Evaluation, setting: &Setting) -> Self {
        let Setting {
            method,
            shape,
            nodes,
            ..
        } = setting;
        let model = LocalModel::new(&x, &local);
        let mut scratch = Scratch::new(shape);
        movement
            .slope
            .replace_gradient(&x, &mut local, &mut scratch.product);
        let guard = if method.is_guarded() {
            movement.guard
        } else {
            Guard::None
        };
        Self {
            movement: Movement { guard, ..movement },
            local,
            model,
            tracked: shape.evaluation(),
            curvature: Curvature::new(x.len()),
            first_curvature: None,
            error_scale: ErrorScale::new(&x, shape, method.is_guarded(), *nodes),
            distance: 0.0,
            wear: vec![0.0; x.len()],
            target: shape.constraints.as_ref().map(|_| x.clone()),
            has_overflowed: false,
            scratch,
            x,
        }
    }

    /// Makes again the working storage that a checkpoint leaves out.
    pub fn restore(&mut self, shape: &Shape) {
        self.scratch = Scratch::new(shape);
        self.curvature.restore();
    }

    /// The Gauss–Newton matrix leads better from afar, and the Hessian from near.
    pub fn far_or_near(&self, turn: &Turn) -> Hessian {
        let is_far = turn.setting.method.is_guarded() && turn.progress.residual > NEAR;
        if is_far {
            Hessian::GaussNewton
        } else {
            Hessian::Pooled
        }
    }

    /// Makes B follow a Hessian.
    pub fn follow(&mut self, source: Hessian, turn: &Turn) {
        let stiffened;
        let hessian = match (source, &self.tracked.gauss_newton) {
            (Hessian::Own, _) => &self.local.hessian,
            (Hessian::Pooled, _) | (Hessian::GaussNewton, None) => &self.tracked.hessian,
            (Hessian::GaussNewton, Some(gauss_newton)) => {
                stiffened = self.curvature.stiffen(gauss_newton, &self.tracked.hessian);
                stiffened.as_ref().unwrap_or(gauss_newton)
            }
        };
        match turn.setting.method.beta {
            Some(beta) => self.curvature.floor_at(hessian, beta),
            None => self
                .curvature
                .follow(hessian, libm::exp(-turn.progress.step)),
        }
    }

    /// The same in every iteration. The first pooled Hessian may call for a change of basis.
    pub fn update_curvature(&mut self, source: Hessian, turn: &Turn) -> Concern {
        self.follow(source, turn);
        if source == Hessian::Own || self.first_curvature.is_some() {
            return Concern::None;
        }
        self.first_curvature = Some(self.curvature.matrix.clone());
        let is_spread = turn.pace.spreading > 0;
        if is_spread && diagnosis::calls_for_basis(turn.setting.shape, &self.tracked.hessian) {
            Concern::IllConditioned
        } else {
            Concern::None
        }
    }

    /// Finds the full step −B⁻¹ g.
    pub fn aim(&mut self, base: Base, turn: &Turn) {
        let Scratch {
            base: from,
            direction,
            ..
        } = &mut self.scratch;
        from.copy_from_slice(match base {
            Base::Own => &self.x,
            Base::Mixed => turn.mixed_x(),
        });
        let gradient = &self.tracked.gradient;
        self.movement
            .slope
            .newton_direction(&self.curvature.factor, gradient, from, direction);
        if let Some(target) = &mut self.target {
            constrained_direction(
                turn.setting,
                &self.curvature.matrix,
                gradient,
                from,
                target,
                direction,
            );
        }
    }

    /// Makes the end of the full step the answer. Under constraints it is that already.
    pub fn mark_target(&mut self, shape: &Shape) {
        if shape.constraints.is_none() {
            let target = self.target.get_or_insert_with(|| self.x.clone());
            target.copy_from_slice(&self.scratch.base);
            add_scaled(target, 1.0, &self.scratch.direction);
        }
    }

    pub fn answer(&self) -> &[f64] {
        self.target.as_ref().unwrap_or(&self.x)
    }

    /// The relative error of x: the full step, or the disagreement if that is larger.
    pub fn newton_error(&mut self, turn: &Turn) -> f64 {
        self.error_scale
            .calibrate(&self.x, self.local.value, &self.curvature.matrix);
        self.measure_step().max(self.disagreement(turn))
    }

    pub fn measure_step(&mut self) -> f64 {
        self.distance = self
            .error_scale
            .measure(self.scratch.direction.iter().copied());
        self.distance
    }

    /// How far x may be from the mean over all nodes, by its distance from its neighbours'.
    pub fn disagreement(&self, turn: &Turn) -> f64 {
        let gap = turn.pace.lambda2.gap();
        self.error_scale.measure(
            self.x
                .iter()
                .zip(turn.mixed_x())
                .map(|(own, mixed)| (own - mixed) / gap),
        )
    }
}
