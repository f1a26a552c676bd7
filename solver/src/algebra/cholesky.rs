//! The factor L of A = L Lᵀ. It works in place on triangles and keeps its storage when a
//! factorisation fails, which nalgebra's does not.

use super::{Symmetric, add_scaled, dot, triangle_len};
use nalgebra::DMatrix;

/// A large matrix is factored this many rows at a time, which share each pass over the earlier ones.
const PANEL: usize = 8;
const BLOCKED_ORDER: usize = 32;

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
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
        let in_panels = if matrix.order() >= BLOCKED_ORDER {
            matrix.order() / PANEL * PANEL
        } else {
            0
        };
        let mut panel = Vec::with_capacity(in_panels);
        for i in 0..matrix.order() {
            let solved = if i < in_panels { i / PANEL * PANEL } else { 0 };
            if solved == i && i > 0 {
                self.solve_panel(i, &mut panel);
            }
            let (done, rest) = self.lower.packed_mut().split_at_mut(triangle_len(i));
            let row = &mut rest[..=i];
            forward_substitute(done, &mut row[..i], solved);
            let pivot = row[i] - dot(&row[..i], &row[..i]);
            if !(pivot > 0.0 && pivot.is_finite()) {
                return false;
            }
            row[i] = pivot.sqrt();
        }
        true
    }

    /// Solves a panel's rows, from `first` on, as far as column `first`.
    fn solve_panel(&mut self, first: usize, panel: &mut Vec<[f64; PANEL]>) {
        let rows: [&[f64]; PANEL] = std::array::from_fn(|row| self.lower.row(first + row));
        panel.clear();
        panel.extend((0..first).map(|column| rows.map(|row| row[column])));
        forward_substitute_panel(self.lower.packed(), 0, panel);
        for row in 0..PANEL {
            for (entry, column) in self.lower.row_mut(first + row).iter_mut().zip(&*panel) {
                *entry = column[row];
            }
        }
    }

    /// Whether `matrix − share · other` is positive definite. Overwrites the factor.
    pub fn exceeds(&mut self, matrix: &Symmetric, share: f64, other: &Symmetric) -> bool {
        self.factor_changed(matrix, |copy| {
            add_scaled(copy.packed_mut(), -share, other.packed());
        })
    }

    /// Of A.
    pub fn ln_determinant(&self) -> f64 {
        (0..self.lower.order())
            .map(|i| 2.0 * self.lower[(i, i)].ln())
            .sum()
    }

    /// `v ← L⁻¹ v`
    pub fn forward(&self, v: &mut [f64]) {
        forward_substitute(self.lower.packed(), v, 0);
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
        // The columns of L⁻¹ in panels, each from its first diagonal entry down.
        let solved = |first: usize| {
            let mut panel: Vec<[f64; PANEL]> = (0..order - first)
                .map(|row| std::array::from_fn(|k| f64::from(row == k)))
                .collect();
            forward_substitute_panel(self.lower.packed(), first, &mut panel);
            panel
        };
        let panels: Vec<Vec<[f64; PANEL]>> = (0..order).step_by(PANEL).map(solved).collect();
        let mut inverse = Symmetric::zeros(order);
        for (place, left) in panels.iter().enumerate() {
            for (other, right) in panels[..=place].iter().enumerate() {
                let tile = multiply_panels(left, &right[(place - other) * PANEL..]);
                for (i, products) in (place * PANEL..order).zip(tile) {
                    for (entry, product) in
                        inverse.row_mut(i)[other * PANEL..].iter_mut().zip(products)
                    {
                        *entry = product;
                    }
                }
            }
        }
        inverse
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

/// The first `solved` entries are done already.
#[inline(always)]
fn forward_substitute(lower: &[f64], v: &mut [f64], solved: usize) {
    for i in solved..v.len() {
        let row = &lower[triangle_len(i)..triangle_len(i + 1)];
        v[i] = (v[i] - dot(&row[..i], &v[..i])) / row[i];
    }
}

/// leftᵀ right
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn multiply_panels(left: &[[f64; PANEL]], right: &[[f64; PANEL]]) -> [[f64; PANEL]; PANEL] {
    const HALF: usize = PANEL / 2;
    let mut tile = [[0.0; PANEL]; PANEL];
    // Half of it at a time fits the vector registers.
    for (first, half) in (0..).step_by(HALF).zip(tile.as_chunks_mut::<HALF>().0) {
        let mut sums = *half;
        for (left, right) in left.iter().zip(right) {
            for i in 0..HALF {
                sums[i] = add(sums[i], left[first + i], right);
            }
        }
        *half = sums;
    }
    tile
}

#[inline(always)]
fn add(sum: [f64; PANEL], factor: f64, values: &[f64; PANEL]) -> [f64; PANEL] {
    std::array::from_fn(|k| sum[k] + factor * values[k])
}

/// [`forward_substitute`] for several vectors side by side, whose entries before `first` are zero and left out.
/// It adds in the order of [`dot`], and so gives the same bits.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn forward_substitute_panel(lower: &[f64], first: usize, panel: &mut [[f64; PANEL]]) {
    for i in 0..panel.len() {
        let row = &lower[triangle_len(first + i) + first..triangle_len(first + i + 1)];
        let (row_blocks, row_rest) = row[..i].as_chunks::<4>();
        let (blocks, panel_rest) = panel[..i].as_chunks::<4>();
        let (mut sums, mut rest) = ([[0.0; PANEL]; 4], [0.0; PANEL]);
        for (factors, values) in row_blocks.iter().zip(blocks) {
            for lane in 0..4 {
                sums[lane] = add(sums[lane], factors[lane], &values[lane]);
            }
        }
        for (&factor, values) in row_rest.iter().zip(panel_rest) {
            rest = add(rest, factor, values);
        }
        let (own, pivot) = (panel[i], row[i]);
        panel[i] = std::array::from_fn(|k| {
            (own[k] - ((sums[0][k] + sums[2][k]) + (sums[1][k] + sums[3][k]) + rest[k])) / pivot
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_factor_in_panels_is_nalgebras_and_has_the_bits_of_one_by_rows() {
        let entry =
            |i: usize, j: usize| ((i * j + i + j) as f64).sin() + if i == j { 90.0 } else { 0.0 };
        let by_rows = Cholesky::of(&Symmetric::from_fn(BLOCKED_ORDER - 1, entry)).unwrap();
        for order in [BLOCKED_ORDER, 45, 87] {
            let matrix = Symmetric::from_fn(order, entry);
            let factor = Cholesky::of(&matrix).unwrap();
            assert!((factor.to_dense() - matrix.to_dense().cholesky().unwrap().l()).amax() < 1e-13);
            assert!(factor.lower.packed().starts_with(by_rows.lower.packed()));
        }
    }
}
