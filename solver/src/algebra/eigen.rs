//! The full eigendecomposition of a symmetric matrix, for the rounds that are not steady.

use super::{Symmetric, all_finite, largest};
use nalgebra::{DMatrix, SymmetricEigen};

pub struct Eigen {
    pub values: Vec<f64>,
    /// One eigenvector per column.
    pub(crate) vectors: DMatrix<f64>,
}

impl Eigen {
    /// `None` if the matrix is not finite or the iteration does not settle.
    pub fn of(matrix: &Symmetric) -> Option<Self> {
        if !all_finite(matrix.packed()) {
            return None;
        }
        let sweeps = 100 * matrix.order() + 100;
        let eigen = SymmetricEigen::try_new(matrix.to_dense(), f64::EPSILON, sweeps)?;
        let values = eigen.eigenvalues.as_slice().to_vec();
        let vectors = eigen.eigenvectors;
        all_finite(&values).then_some(Self { values, vectors })
    }

    pub fn vector(&self, index: usize) -> &[f64] {
        let order = self.values.len();
        &self.vectors.as_slice()[index * order..][..order]
    }

    pub fn spectral_radius(&self) -> f64 {
        largest(self.values.iter().map(|value| value.abs()))
    }

    /// The matrix with these eigenvectors and each eigenvalue replaced.
    pub fn rebuild(&self, replace: impl Fn(f64) -> f64) -> Symmetric {
        let mut matrix = Symmetric::zeros(self.values.len());
        for (index, &value) in self.values.iter().enumerate() {
            matrix.add_outer(replace(value), self.vector(index));
        }
        matrix
    }
}
