//! Few evaluations: between passes over its rows, a node follows its own quadratic model
//! ∇f(x) ≈ ∇f(x₀) + ∇²f(x₀)(x − x₀). The model's error vanishes with the Newton step, so the
//! limit is unchanged.

use crate::Evaluation;
use crate::algebra::{Symmetric, add_scaled, dot};
use serde::{Deserialize, Serialize};

/// x may stray this share of the Newton step from the last evaluation.
const REACH: f64 = 0.3;

/// The last evaluation. Its Hessian is the one that the node holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LocalModel {
    pub x: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
    offset: Vec<f64>,
}

impl LocalModel {
    pub fn new(x: &[f64], at_x: &Evaluation) -> Self {
        Self {
            x: x.to_vec(),
            value: at_x.value,
            gradient: at_x.gradient.clone(),
            offset: x.to_vec(),
        }
    }

    pub fn move_to(&mut self, x: &[f64], at_x: &Evaluation) {
        self.x.copy_from_slice(x);
        self.value = at_x.value;
        self.gradient.copy_from_slice(&at_x.gradient);
    }

    /// The squared distance of `x` from the last evaluation, in the norm of `curvature`.
    pub fn squared_distance(&mut self, x: &[f64], curvature: &Symmetric) -> f64 {
        self.offset.copy_from_slice(x);
        add_scaled(&mut self.offset, -1.0, &self.x);
        curvature.quadratic_form(&self.offset)
    }

    /// `squared_step` is the Newton step's squared length in the same norm.
    pub fn reaches(&mut self, x: &[f64], curvature: &Symmetric, squared_step: f64) -> bool {
        self.squared_distance(x, curvature) < REACH * REACH * squared_step
    }

    /// From the last evaluation to the point that was last asked about.
    pub fn offset(&self) -> &[f64] {
        &self.offset
    }

    /// Writes the model's gradient at `x`, and returns its value.
    pub fn predict(&mut self, x: &[f64], hessian: &Symmetric, gradient: &mut [f64]) -> f64 {
        self.offset.copy_from_slice(x);
        add_scaled(&mut self.offset, -1.0, &self.x);
        hessian.multiply(&self.offset, gradient);
        let value =
            self.value + dot(&self.gradient, &self.offset) + 0.5 * dot(gradient, &self.offset);
        add_scaled(gradient, 1.0, &self.gradient);
        value
    }
}
