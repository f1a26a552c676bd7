//! The adaptive step: track R = Σ (v_i u_i / vᵀu) ∇²f_i H⁻¹ and take s from its eigenvalues.

use super::step_for;
use crate::algebra::{Cholesky, Symmetric, Tridiagonal, all_finite};
use crate::graph::spectrum::Lambda2;
use serde::{Deserialize, Serialize};

pub(super) const REFRESH_EVERY: u64 = 10;
/// Above this dimension R's input costs more than the rest of a round, and waits for a refresh.
pub(crate) const CHEAP_DIMENSION: usize = 16;

/// The step for an estimate `s` that may still be rough.
pub(super) fn step_at(lambda2: Lambda2, s: f64) -> f64 {
    step_for(lambda2, if s.is_nan() { 1.0 } else { s.clamp(0.5, 4.0) })
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct AdaptiveStep {
    lambda2: Lambda2,
    share: f64,
    step: f64,
    updates: u64,
    /// This node's latest input to the tracker, row by row.
    input: Vec<f64>,
    #[serde(skip)]
    square: Vec<f64>,
    vector: Vec<f64>,
    #[serde(skip)]
    whitened: Symmetric,
    #[serde(skip)]
    reduced: Tridiagonal,
}

impl AdaptiveStep {
    pub fn new(lambda2: Lambda2, share: f64, dimension: usize) -> Self {
        let is_diagonal = |place: usize| place.is_multiple_of(dimension + 1);
        Self {
            lambda2,
            share,
            step: step_for(lambda2, 1.0),
            updates: 0,
            input: (0..dimension * dimension)
                .map(|place| f64::from(is_diagonal(place)))
                .collect(),
            square: vec![0.0; dimension * dimension],
            vector: vec![0.0; dimension],
            whitened: Symmetric::zeros(dimension),
            reduced: Tridiagonal::default(),
        }
    }

    pub fn restore(&mut self) {
        self.square = vec![0.0; self.input.len()];
        self.whitened = Symmetric::zeros(self.vector.len());
    }

    /// What the tracker starts from: the identity, or the latest input after a restart.
    pub fn input(&self) -> &[f64] {
        &self.input
    }

    /// Reads the step off the mixed `r`, then adds the change in this node's input to `r`.
    pub fn update(&mut self, r: &mut [f64], hessian: &Symmetric, curvature: &Cholesky) -> f64 {
        let n = hessian.order();
        let is_due = self.updates.is_multiple_of(REFRESH_EVERY);
        if is_due && self.updates > 0 {
            let s = self.midpoint(r, curvature);
            self.step = step_at(self.lambda2, s);
        }
        self.updates += 1;
        if is_due || n <= CHEAP_DIMENSION {
            for (i, row) in self.square.chunks_exact_mut(n).enumerate() {
                for (j, entry) in row.iter_mut().enumerate() {
                    *entry = self.share * hessian[(i, j)];
                }
                curvature.solve(row);
            }
            if all_finite(&self.square) {
                for ((r, new), old) in r.iter_mut().zip(&self.square).zip(&self.input) {
                    *r += new - old;
                }
                std::mem::swap(&mut self.input, &mut self.square);
            }
        }
        self.step
    }

    /// Halfway between R's extreme eigenvalues. With B = L Lᵀ, L⁻¹ R L has the same eigenvalues
    /// and is symmetric once the tracker has settled, so the cheap symmetric method serves.
    fn midpoint(&mut self, r: &[f64], curvature: &Cholesky) -> f64 {
        let n = self.vector.len();
        for (row, product) in r.chunks_exact(n).zip(self.square.chunks_exact_mut(n)) {
            curvature.transposed_times(row, product);
        }
        self.whitened.packed_mut().fill(0.0);
        for j in 0..n {
            for i in 0..n {
                self.vector[i] = self.square[i * n + j];
            }
            curvature.forward(&mut self.vector);
            for i in 0..n {
                self.whitened[(i, j)] += self.vector[i] * if i == j { 1.0 } else { 0.5 };
            }
        }
        self.reduced.reduce(&mut self.whitened, &mut self.vector);
        let (lowest, highest) = self.reduced.extremes();
        0.5 * (lowest + highest)
    }
}
