//! A node's private function.

use crate::algebra::{Symmetric, add_scaled, all_finite};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Mutex, PoisonError};

/// Why an [`Objective`] could not be evaluated at all. It ends the run.
pub type ObjectiveError = Box<dyn std::error::Error + Send + Sync>;

/// One node's share of the sum to minimise.
pub trait Objective: Send {
    /// The number of parameters. It is the same at every node.
    fn dimension(&self) -> usize;

    /// Writes the value, gradient and Hessian at `x` into `out`, which arrives zeroed.
    ///
    /// Outside the function's domain, set `out.value` to NaN: the solver then shortens its step.
    /// The same `x` must give the same result, or a restarted node cannot replay its rounds.
    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError>;
}

/// One objective, for several steps or epochs in turn.
#[doc(hidden)]
#[derive(Clone)]
pub struct Shared {
    objective: Arc<Mutex<Box<dyn Objective>>>,
    dimension: usize,
}

impl Shared {
    pub fn new(objective: Box<dyn Objective>) -> Self {
        Self {
            dimension: objective.dimension(),
            objective: Arc::new(Mutex::new(objective)),
        }
    }
}

impl Objective for Shared {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.objective
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .evaluate(x, out)
    }
}

/// A function's value and its first two derivatives at one point.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evaluation {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub hessian: Symmetric,
    /// A positive matrix that leads better than the Hessian from afar, such as 2 JᵀJ for a sum of squares.
    #[doc(hidden)]
    pub gauss_newton: Option<Symmetric>,
    /// If false, the objective may leave the matrices as they are.
    #[doc(hidden)]
    pub wants_hessian: bool,
}

impl Evaluation {
    /// All zeros, for a function of `dimension` parameters.
    pub fn new(dimension: usize) -> Self {
        Self::shaped(dimension, false)
    }
}

#[doc(hidden)]
impl Evaluation {
    pub fn shaped(dimension: usize, has_gauss_newton: bool) -> Self {
        Self {
            value: 0.0,
            gradient: vec![0.0; dimension],
            hessian: Symmetric::zeros(dimension),
            gauss_newton: has_gauss_newton.then(|| Symmetric::zeros(dimension)),
            wants_hessian: true,
        }
    }

    /// Evaluates `objective` at `x` into `self`.
    pub fn compute(&mut self, objective: &mut dyn Objective, x: &[f64]) -> Result<(), String> {
        self.clear();
        self.wants_hessian = true;
        self.ask(objective, x)
    }

    /// The same for the value and the gradient. The matrices are left meaningless.
    pub fn compute_gradient(
        &mut self,
        objective: &mut dyn Objective,
        x: &[f64],
    ) -> Result<(), String> {
        self.value = 0.0;
        self.gradient.fill(0.0);
        self.wants_hessian = false;
        self.ask(objective, x)
    }

    fn ask(&mut self, objective: &mut dyn Objective, x: &[f64]) -> Result<(), String> {
        objective.evaluate(x, self).map_err(|e| e.to_string())?;
        if self.gradient.len() != x.len() || self.hessian.order() != x.len() {
            return Err("the objective changed the size of its gradient or Hessian".to_owned());
        }
        Ok(())
    }

    pub fn clear(&mut self) {
        self.value = 0.0;
        self.parts_mut().for_each(|part| part.fill(0.0));
    }

    /// Gradient, Hessian and Gauss–Newton matrix: the order in which they travel.
    pub fn parts(&self) -> impl Iterator<Item = &[f64]> {
        let extra = self.gauss_newton.as_ref().map(Symmetric::packed);
        [&self.gradient, self.hessian.packed()]
            .into_iter()
            .chain(extra)
    }

    pub fn parts_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let extra = self.gauss_newton.as_mut().map(Symmetric::packed_mut);
        [&mut self.gradient, self.hessian.packed_mut()]
            .into_iter()
            .chain(extra)
    }

    /// Fills the derivatives from the front of `values`, laid out as in [`Self::parts`].
    pub fn read_parts(&mut self, mut values: &[f64]) {
        for part in self.parts_mut() {
            let Some((front, rest)) = values.split_at_checked(part.len()) else {
                return;
            };
            part.copy_from_slice(front);
            values = rest;
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.value += other.value;
        for (sum, part) in self.parts_mut().zip(other.parts()) {
            add_scaled(sum, 1.0, part);
        }
    }

    pub fn is_finite(&self) -> bool {
        self.value.is_finite() && self.parts().all(all_finite)
    }

    /// The matrix whose inverse gives standard errors.
    pub fn information(&self) -> &Symmetric {
        self.gauss_newton.as_ref().unwrap_or(&self.hessian)
    }
}
