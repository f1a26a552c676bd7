//! B(H): the positive definite stand-in for the tracked Hessian.

use crate::algebra::{Cholesky, Eigen, Symmetric};
use serde::{Deserialize, Serialize};

/// The first B's eigenvalues, at unit diagonal, are at least this share of the largest.
const FIRST_FLOOR: f64 = 1e-12;
/// Steps by a Gauss–Newton matrix converge while the Hessian curves less than twice as much.
const MILD_EXCESS: f64 = 1.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Curvature {
    pub matrix: Symmetric,
    #[serde(skip)]
    pub factor: Cholesky,
    #[serde(skip)]
    pub scratch: Cholesky,
    is_set: bool,
}

impl Curvature {
    pub fn new(dimension: usize) -> Self {
        let matrix = Symmetric::from_fn(dimension, |i, j| f64::from(i == j));
        let mut factor = Cholesky::of_order(dimension);
        factor.factor(&matrix);
        Self {
            matrix,
            scratch: factor.clone(),
            factor,
            is_set: false,
        }
    }

    pub fn restore(&mut self) {
        self.factor = Cholesky::of_order(self.matrix.order());
        self.factor.factor(&self.matrix);
        self.scratch = self.factor.clone();
    }

    /// The next update starts afresh.
    pub fn forget(&mut self) {
        self.is_set = false;
    }

    pub fn multiply(&mut self, factor: f64) {
        self.adopt(&self.matrix.clone().scaled(factor));
    }

    /// The paper's map: eigenvalues below 1/β are raised to it.
    pub fn floor_at(&mut self, hessian: &Symmetric, beta: f64) {
        let floor = 1.0 / beta;
        if self
            .scratch
            .factor_changed(hessian, |copy| copy.add_to_diagonal(-floor))
        {
            self.adopt(hessian);
        } else if let Some(eigen) = Eigen::of(hessian) {
            self.adopt(&eigen.rebuild(|value| value.max(floor)));
        }
    }

    /// The guard: in no direction may curvature shrink below `keep` times the last B.
    pub fn follow(&mut self, hessian: &Symmetric, keep: f64) {
        if !self.is_set {
            return self.begin(hessian);
        }
        if self.scratch.exceeds(hessian, keep, &self.matrix) {
            self.adopt(hessian);
        } else if let Some(mut eigen) = Eigen::of(&self.factor.whiten(hessian)) {
            eigen.vectors = self.factor.to_dense() * &eigen.vectors;
            self.adopt(&eigen.rebuild(|value| value.abs().max(keep)));
        }
    }

    /// `gauss_newton`, with whatever `hessian` curves more. `None` where that is little. With large residuals
    /// JᵀJ alone makes every step overshoot, even from the minimiser itself.
    pub fn stiffen(&mut self, gauss_newton: &Symmetric, hessian: &Symmetric) -> Option<Symmetric> {
        if self
            .scratch
            .exceeds(gauss_newton, 1.0 / MILD_EXCESS, hessian)
        {
            return None;
        }
        let units = Symmetric::from_fn(gauss_newton.order(), |i, j| {
            gauss_newton[(i, j)].abs().max(hessian[(i, j)].abs())
        })
        .units();
        let excess = Symmetric::from_fn(gauss_newton.order(), |i, j| {
            hessian[(i, j)] - gauss_newton[(i, j)]
        });
        let excess = Eigen::of(&excess.in_units(&units))?.rebuild(|value| value.max(0.0));
        Some(Symmetric::from_fn(gauss_newton.order(), |i, j| {
            gauss_newton[(i, j)] + excess[(i, j)] * units[i] * units[j]
        }))
    }

    fn begin(&mut self, hessian: &Symmetric) {
        let units = hessian.units();
        let margin = FIRST_FLOOR * hessian.order() as f64;
        if self
            .scratch
            .factor_changed(&hessian.in_units(&units), |copy| {
                copy.add_to_diagonal(-margin)
            })
        {
            self.adopt(hessian);
        } else if let Some(eigen) = Eigen::of(&hessian.in_units(&units)) {
            let floor = match eigen.spectral_radius() {
                0.0 => 1.0,
                size => FIRST_FLOOR * size,
            };
            let inverse_units: Vec<f64> = units.iter().map(|unit| 1.0 / unit).collect();
            self.adopt(
                &eigen
                    .rebuild(|value| value.abs().max(floor))
                    .in_units(&inverse_units),
            );
        }
        self.is_set = true;
    }

    /// Keeps the last B if rounding has left the candidate without a factor.
    fn adopt(&mut self, candidate: &Symmetric) {
        if self.scratch.factor(candidate) {
            std::mem::swap(&mut self.factor, &mut self.scratch);
            self.matrix.copy_from(candidate);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn lowest_eigenvalue(matrix: &Symmetric) -> f64 {
        matrix.to_dense().symmetric_eigenvalues().min()
    }

    fn matrices() -> impl Strategy<Value = Symmetric> {
        (1..6usize, prop::collection::vec(-50.0..50.0, 36))
            .prop_map(|(order, entries)| Symmetric::from_fn(order, |i, j| entries[6 * i + j]))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn b_of_h_is_at_least_one_over_beta(hessian in matrices(), beta in 0.01..10.0) {
            let mut curvature = Curvature::new(hessian.order());
            curvature.floor_at(&hessian, beta);
            let expected = lowest_eigenvalue(&hessian).max(1.0 / beta);
            prop_assert!((lowest_eigenvalue(&curvature.matrix) - expected).abs() < 1e-9);
        }

        #[test]
        fn guarded_curvature_shrinks_by_at_most_the_given_factor(first in matrices(), shift in -80.0..80.0) {
            let mut curvature = Curvature::new(first.order());
            curvature.follow(&first, 0.9);
            let before = curvature.matrix.clone();
            let mut second = first.clone();
            second.add_to_diagonal(shift);
            curvature.follow(&second, 0.9);
            let margin = Symmetric::from_fn(first.order(), |i, j| curvature.matrix[(i, j)] - 0.9 * before[(i, j)]);
            prop_assert!(lowest_eigenvalue(&margin) > -1e-8);
        }
    }
}
