//! λ2 and its left and right eigenvectors for a W that is not symmetric.
//!
//! A small W is decomposed whole. A large one is projected onto its dominant subspace, found
//! by repeated products with W.

use super::modes::{DENSE_NODES, dominant, remove_mean};
use super::{Complex, Lambda2, Spectrum, noise};
use crate::graph::Weights;
use nalgebra::{DMatrix, DVector, Schur};

const SUBSPACE: usize = 10;
/// Multiplications after which the subspace is taken as it stands.
const WORK_LIMIT: usize = 2_000_000_000;

pub fn spectrum(weights: &Weights) -> Option<Spectrum> {
    let right = Projection::of(weights)?;
    let left = Projection::of(&weights.transposed())?;
    let values = eigenvalues(&right.matrix)?;
    let lambda2 = dominant(values.iter().copied());
    let products = right
        .eigenvector(lambda2)?
        .component_mul(&left.eigenvector(lambda2)?);
    let mean = products.sum() / weights.nodes() as f64;
    // Near a defective λ2, vᵀu vanishes and the shares mean nothing.
    let is_simple = mean.norm() * weights.nodes() as f64 > 1e-4;
    let share = |product: &Complex| if is_simple { (product / mean).re } else { 1.0 };
    Some(Spectrum {
        lambda2: Lambda2 {
            re: lambda2.re,
            im: lambda2.im,
        },
        interval: None,
        eigenvalues: values,
        shares: products.iter().map(share).collect(),
    })
}

/// All eigenvalues of a square matrix, or `None` if the iteration does not settle.
pub(crate) fn eigenvalues(matrix: &DMatrix<f64>) -> Option<Vec<Complex>> {
    let order = matrix.nrows();
    let attempt = |seed: u64| {
        // Schur stalls on some regular patterns, which a random reflection hides.
        let mut random = noise(seed);
        let normal = DVector::from_fn(order, |_, _| random()).normalize();
        let mut similar = matrix - 2.0 * &normal * (normal.transpose() * matrix);
        similar -= 2.0 * (&similar * &normal) * normal.transpose();
        let precision = f64::EPSILON * 30f64.powi(seed as i32);
        let schur = Schur::try_new(similar, precision, 60 * order + 100)?;
        let values: Vec<Complex> = schur.complex_eigenvalues().iter().copied().collect();
        values
            .iter()
            .all(|value| value.is_finite())
            .then_some(values)
    };
    (0..5).find_map(attempt)
}

/// W without its eigenvalue 1, in an orthonormal basis.
struct Projection {
    basis: DMatrix<f64>,
    matrix: DMatrix<f64>,
}

impl Projection {
    fn of(weights: &Weights) -> Option<Self> {
        let nodes = weights.nodes();
        if nodes <= DENSE_NODES {
            return Some(Self::onto(weights, DMatrix::identity(nodes, nodes)));
        }
        let mut random = noise(1);
        let mut basis = DMatrix::from_fn(nodes, SUBSPACE, |_, _| random());
        let work_per_product = SUBSPACE * (nodes + weights.entries().count());
        let (mut products, mut work) = (1, 0);
        loop {
            for _ in 0..products {
                apply(weights, &mut basis);
            }
            work += products * work_per_product;
            let projection = Self::onto(weights, basis.qr().q());
            let lambda2 = projection.dominant()?;
            let gap = (1.0 - lambda2.norm()).abs();
            if projection.misfit(weights, lambda2)? < 1e-6 * gap || work > WORK_LIMIT {
                return Some(projection);
            }
            // Few enough that the weaker directions survive rounding.
            products = ((0.1 / gap) as usize).clamp(2, 2 * products.min(500));
            basis = projection.basis;
        }
    }

    fn onto(weights: &Weights, basis: DMatrix<f64>) -> Self {
        let mut image = basis.clone();
        apply(weights, &mut image);
        let matrix = basis.transpose() * image;
        Self { basis, matrix }
    }

    fn dominant(&self) -> Option<Complex> {
        eigenvalues(&self.matrix).map(dominant)
    }

    /// The unit eigenvector nearest `value`, by inverse iteration.
    fn eigenvector(&self, value: Complex) -> Option<DVector<Complex>> {
        let order = self.matrix.nrows();
        let shift = DMatrix::from_diagonal_element(order, order, value + 1e-11);
        let factors = (self.matrix.map(Complex::from) - shift).lu();
        let mut random = noise(2);
        let mut vector = DVector::from_fn(order, |_, _| Complex::from(random()));
        for _ in 0..3 {
            vector = factors.solve(&vector)?.normalize();
        }
        Some(self.basis.map(Complex::from) * vector)
    }

    /// ‖W u − λ u‖ for the eigenvector that this subspace suggests.
    fn misfit(&self, weights: &Weights, value: Complex) -> Option<f64> {
        let vector = self.eigenvector(value)?;
        let mut parts = DMatrix::from_columns(&[vector.map(|z| z.re), vector.map(|z| z.im)]);
        apply(weights, &mut parts);
        let image = parts.column(0).zip_map(&parts.column(1), Complex::new);
        Some((image - vector * value).norm())
    }
}

fn apply(weights: &Weights, columns: &mut DMatrix<f64>) {
    let mut product = vec![0.0; weights.nodes()];
    for column in columns.as_mut_slice().chunks_exact_mut(weights.nodes()) {
        weights.multiply(column, &mut product);
        remove_mean(&mut product);
        column.copy_from_slice(&product);
    }
}
