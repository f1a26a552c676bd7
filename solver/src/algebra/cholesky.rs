//! The factor L of A = L Lᵀ. It works in place on triangles and keeps its storage when a
//! factorisation fails, which nalgebra's does not.

use super::{Symmetric, add_scaled, dot, triangle_len};
use nalgebra::DMatrix;

#[derive(Clone, Debug, Default)]
pub struct Cholesky {
    lower: Symmetric,
}

impl Cholesky {
    pub fn of_order(order: usize) -> Self {
        let lower = Symmetric::zeros(order);
        Self { lower }
    }

    /// `None` unless the matrix is positive definite.
    pub fn of(matrix: &Symmetric) -> Option<Self> {
        let mut factor = Self::of_order(matrix.order());
        factor.factor(matrix).then_some(factor)
    }

    /// Returns whether the matrix is positive definite. If not, the factor is meaningless.
    pub fn factor(&mut self, matrix: &Symmetric) -> bool {
        self.factor_changed(matrix, |_| {})
    }

    /// Factors a copy of `matrix` after `change` has altered it.
    pub fn factor_changed(&mut self, matrix: &Symmetric, change: impl Fn(&mut Symmetric)) -> bool {
        self.lower.copy_from(matrix);
        change(&mut self.lower);
        for i in 0..matrix.order() {
            let (done, rest) = self.lower.packed_mut().split_at_mut(triangle_len(i));
            let row = &mut rest[..=i];
            forward_substitute(done, &mut row[..i]);
            let pivot = row[i] - dot(&row[..i], &row[..i]);
            if !(pivot > 0.0 && pivot.is_finite()) {
                return false;
            }
            row[i] = pivot.sqrt();
        }
        true
    }

    /// Whether `matrix − share · other` is positive definite. Overwrites the factor.
    pub fn exceeds(&mut self, matrix: &Symmetric, share: f64, other: &Symmetric) -> bool {
        self.factor_changed(matrix, |copy| {
            add_scaled(copy.packed_mut(), -share, other.packed());
        })
    }

    /// `v ← L⁻¹ v`
    pub fn forward(&self, v: &mut [f64]) {
        forward_substitute(self.lower.packed(), v);
    }

    /// `v ← A⁻¹ v`
    pub fn solve(&self, v: &mut [f64]) {
        self.forward(v);
        self.backward(v);
    }

    /// `v ← L⁻ᵀ v`
    pub fn backward(&self, v: &mut [f64]) {
        for i in (0..v.len()).rev() {
            let row = self.lower.row(i);
            v[i] /= row[i];
            let solved = v[i];
            add_scaled(&mut v[..i], -solved, row);
        }
    }

    /// `product ← Lᵀ v`
    pub fn transposed_times(&self, v: &[f64], product: &mut [f64]) {
        product.fill(0.0);
        for (i, &entry) in v.iter().enumerate() {
            add_scaled(product, entry, self.lower.row(i));
        }
    }

    /// A⁻¹ = L⁻ᵀ L⁻¹
    pub fn inverse_matrix(&self) -> Symmetric {
        let order = self.lower.order();
        // Column k of L⁻¹, from its diagonal down.
        let column = |k: usize| {
            let mut column = vec![0.0; order - k];
            for i in k..order {
                let row = &self.lower.row(i)[k..];
                column[i - k] = (f64::from(i == k) - dot(&row[..i - k], &column)) / row[i - k];
            }
            column
        };
        let columns: Vec<Vec<f64>> = (0..order).map(column).collect();
        Symmetric::from_fn(order, |i, j| dot(&columns[i], &columns[j][i - j..]))
    }

    /// Makes L's corner from row and column `first` on the identity.
    pub fn keep_identity_from(&mut self, first: usize) {
        for i in first..self.lower.order() {
            self.lower.row_mut(i)[first..].fill(0.0);
            self.lower[(i, i)] = 1.0;
        }
    }

    /// L⁻¹ M L⁻ᵀ
    pub fn whiten(&self, matrix: &Symmetric) -> Symmetric {
        let mut dense = matrix.to_dense();
        for _ in 0..2 {
            for column in dense.as_mut_slice().chunks_exact_mut(matrix.order()) {
                self.forward(column);
            }
            dense.transpose_mut();
        }
        Symmetric::from_fn(matrix.order(), |i, j| dense[(i, j)])
    }

    pub(crate) fn to_dense(&self) -> DMatrix<f64> {
        self.lower.to_dense().lower_triangle()
    }
}

#[inline(always)]
fn forward_substitute(lower: &[f64], v: &mut [f64]) {
    for i in 0..v.len() {
        let row = &lower[triangle_len(i)..triangle_len(i + 1)];
        v[i] = (v[i] - dot(&row[..i], &v[..i])) / row[i];
    }
}
