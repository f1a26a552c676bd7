//! What the solver is told about a function besides its values. It names no model.

use crate::algebra::{Symmetric, triangle_len};
use crate::constraints::Constraints;
use crate::method::Algorithm;
use crate::{Evaluation, Objective};
use std::sync::Arc;

/// The Hessian is dense and crosses every link in every round: 4 MB at this size.
pub const MAX_DIMENSION: usize = 1000;

/// The share of `direction` that is safe to take, given the first pooled Hessian.
pub type StepLimit = fn(first: &Symmetric, direction: &[f64], scratch: &mut [f64]) -> f64;

/// How far curvature must have shrunk since the start to suggest that x runs off to infinity,
/// given the `usual` ratio.
pub type CollapseRatio = fn(now: &Symmetric, first: &Symmetric, usual: f64) -> f64;

/// The same at every node.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    /// The parameters' names.
    pub names: Vec<String>,
    pub starts_differ: bool,
    /// The run has other problems, which go on even if this one cannot start.
    pub may_fail_alone: bool,
    /// The objective also fills in [`Evaluation::gauss_newton`].
    pub has_gauss_newton: bool,
    /// The least value estimates the noise, and the run goes on until its error is small beside that.
    pub is_least_squares: bool,
    pub is_convex: bool,
    /// Stop at once if the first pooled Hessian is ill-conditioned, for the model to change its basis.
    pub can_change_basis: bool,
    /// Never follow the local quadratic model between evaluations.
    pub evaluates_always: bool,
    /// The objective saves much by honouring [`Evaluation::wants_hessian`].
    pub has_costly_hessian: bool,
    /// Stop at this share of a standard error, in place of the relative tolerance.
    pub std_err_tolerance: Option<f64>,
    /// The Newton iterations to expect, where they are fewer than usual.
    pub iterations: Option<u64>,
    pub step_limit: Option<StepLimit>,
    pub collapse_ratio: Option<CollapseRatio>,
    pub constraints: Option<Constraints>,
}

impl Shape {
    pub fn named(names: Vec<String>) -> Self {
        Self {
            names,
            ..Self::default()
        }
    }

    /// With the parameters `x1`, `x2`, ….
    pub fn numbered(dimension: usize) -> Self {
        Self::named((1..=dimension).map(|k| format!("x{k}")).collect())
    }

    pub fn dimension(&self) -> usize {
        self.names.len()
    }

    /// With further parameters, which have no bound and no penalty.
    pub fn extended(mut self, names: impl IntoIterator<Item = String>) -> Self {
        self.names.extend(names);
        if let Some(constraints) = &mut self.constraints {
            constraints.resize(self.names.len());
        }
        self
    }

    /// The numbers in a gradient and the matrices that travel with it.
    pub fn derivatives_len(&self, algorithm: Algorithm) -> usize {
        let triangles = if algorithm.tracks_hessian() {
            1 + usize::from(self.has_gauss_newton)
        } else {
            0
        };
        self.dimension() + triangles * triangle_len(self.dimension())
    }

    pub fn evaluation(&self) -> Evaluation {
        Evaluation::shaped(self.dimension(), self.has_gauss_newton)
    }
}

/// One node's part in one minimisation.
pub struct Task {
    pub objective: Box<dyn Objective>,
    pub start: Vec<f64>,
    pub shape: Arc<Shape>,
}

impl Task {
    /// A start outside the bounds is moved onto them.
    pub fn new(objective: impl Objective + 'static, start: Vec<f64>, shape: Arc<Shape>) -> Self {
        Self::boxed(Box::new(objective), start, shape)
    }

    pub fn boxed(objective: Box<dyn Objective>, mut start: Vec<f64>, shape: Arc<Shape>) -> Self {
        if let Some(constraints) = &shape.constraints {
            constraints.clamp(&mut start);
        }
        Self {
            objective,
            start,
            shape,
        }
    }
}
