//! A node's rows by cluster, and the most likely effects of each.

use super::super::family::Family;
use super::super::objective::Regression;
use crate::design::Chunk;
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, dot, triangle_len};
use std::sync::Arc;

const MAX_ITERATIONS: usize = 200;
/// After a Newton step that gains less than this, the error is at the level of rounding.
const LAST_GAIN: f64 = 1e-13;
/// A step that gains less than this needs no check, which rounding could fail.
const SAFE_GAIN: f64 = 1e-3;

/// The parameters are the coefficients, then Λ row by row, and for a linear model ln(σ / `noise`).
pub(super) struct Clusters {
    pub data: Arc<Regression>,
    pub members: Vec<Vec<usize>>,
    /// The count of each cluster's effects.
    pub order: usize,
    /// What those are multiplied by, one row after the other.
    pub effects: Vec<f64>,
    /// The residual's size in the fit without them. 1 where the family has none.
    pub noise: f64,
}

/// The model at one value of the parameters.
pub(super) struct Point<'a> {
    pub clusters: &'a Clusters,
    /// Each row's predictor without the effects.
    fixed: Vec<f64>,
    /// Each row's Λᵀ z, which its predictor's part from u is the product with.
    loadings: Vec<f64>,
    /// 1 / σ²
    precision: f64,
}

/// The least of a cluster's loss plus |u|² / 2.
pub(super) struct Mode {
    pub u: Vec<f64>,
    pub value: f64,
    /// Of the Hessian in u.
    pub factor: Cholesky,
}

impl Clusters {
    pub fn width(&self) -> usize {
        self.data.design.rows.width()
    }

    pub fn has_residual(&self) -> bool {
        self.data.family == Family::Linear
    }

    pub fn dimension(&self) -> usize {
        self.width() + triangle_len(self.order) + usize::from(self.has_residual())
    }

    pub fn effects_of(&self, row: usize) -> &[f64] {
        &self.effects[row * self.order..][..self.order]
    }

    pub fn residual(&self, x: &[f64]) -> f64 {
        if self.has_residual() {
            self.noise * x[x.len() - 1].exp()
        } else {
            1.0
        }
    }

    pub fn at(&self, x: &[f64]) -> Point<'_> {
        let (coefficients, rest) = x.split_at(self.width());
        let rows = self.data.responses.len();
        let mut loadings = vec![0.0; self.effects.len()];
        for (row, loading) in loadings.chunks_mut(self.order).enumerate() {
            for (a, &effect) in self.effects_of(row).iter().enumerate() {
                add_scaled(loading, effect, &rest[triangle_len(a)..triangle_len(a + 1)]);
            }
        }
        Point {
            clusters: self,
            fixed: (0..rows)
                .map(|row| self.data.design.predictor(row, coefficients))
                .collect(),
            loadings,
            precision: self.residual(x).powi(-2),
        }
    }

    /// Adds Σ slope · row to the gradient, and Σ curvature · row rowᵀ to the Hessian if `out` wants it.
    pub fn add_rows(&self, x: &[f64], slopes: &[f64], curvatures: &[f64], out: &mut Evaluation) {
        let terms = |first: usize, products: &mut [f64], chunk: &mut Chunk| {
            let count = products.len();
            chunk.slope[..count].copy_from_slice(&slopes[first..][..count]);
            chunk.curvature[..count].copy_from_slice(&curvatures[first..][..count]);
        };
        let design = &self.data.design;
        design
            .rows
            .accumulate(x, &terms, out.wants_hessian, design.threads, out);
    }
}

impl Point<'_> {
    pub fn loading(&self, row: usize) -> &[f64] {
        &self.loadings[row * self.clusters.order..][..self.clusters.order]
    }

    pub fn predictor(&self, row: usize, u: &[f64]) -> f64 {
        self.fixed[row] + dot(self.loading(row), u)
    }

    /// The row's weighted loss, with its first two derivatives in the predictor.
    pub fn loss(&self, row: usize, u: &[f64]) -> [f64; 3] {
        let data = &self.clusters.data;
        let weight = self.precision * data.design.weight(row);
        data.family
            .loss(data.responses[row], self.predictor(row, u))
            .map(|term| weight * term)
    }

    fn joint(&self, members: &[usize], u: &[f64]) -> Evaluation {
        let mut joint = Evaluation::new(u.len());
        joint.value = 0.5 * dot(u, u);
        joint.gradient.copy_from_slice(u);
        joint.hessian = Symmetric::from_fn(u.len(), |i, j| f64::from(i == j));
        for &row in members {
            let [value, slope, curvature] = self.loss(row, u);
            joint.value += value;
            add_scaled(&mut joint.gradient, slope, self.loading(row));
            joint.hessian.add_outer(curvature, self.loading(row));
        }
        joint
    }

    /// By damped Newton steps. `start` must not depend on earlier evaluations, or a replay would differ.
    /// `None` where the loss overflows.
    pub fn mode(&self, members: &[usize], start: Vec<f64>) -> Option<Mode> {
        let (mut u, mut is_last) = (start, false);
        let mut joint = self.joint(members, &u);
        for _ in 0..MAX_ITERATIONS {
            let factor = Cholesky::of(&joint.hessian)?;
            if is_last {
                return Some(Mode {
                    u,
                    value: joint.value,
                    factor,
                });
            }
            let mut step = joint.gradient.clone();
            factor.solve(&mut step);
            let gain = dot(&step, &joint.gradient);
            // A linear model's first step is exact, and its gain may never fall below the rounding of a large response.
            is_last = gain < LAST_GAIN || self.clusters.has_residual();
            let is_safe = is_last || gain < SAFE_GAIN;
            let mut shortened = (0..60).map(|halvings| {
                let mut next = u.clone();
                add_scaled(&mut next, -(0.5_f64.powi(halvings)), &step);
                let at_next = self.joint(members, &next);
                (next, at_next)
            });
            (u, joint) = shortened.find(|(_, at_next)| is_safe || at_next.value < joint.value)?;
        }
        None
    }

    /// Each cluster's, from zero.
    pub fn modes(&self) -> Option<Vec<Mode>> {
        let Clusters { members, order, .. } = self.clusters;
        members
            .iter()
            .map(|members| self.mode(members, vec![0.0; *order]))
            .collect()
    }
}
