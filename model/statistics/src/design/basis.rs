//! A change of basis for ill-conditioned columns: shifted CholeskyQR, which needs only sums.
//!
//! A Hessian squares the design's condition number. With the pooled Gram matrix G = L Lᵀ, the rows
//! L⁻¹ row are nearly orthonormal. A second pass finishes the job.

use dnewton_solver::algebra::{Cholesky, Eigen, Symmetric, largest};
use dnewton_solver::constraints::Constraints;

/// A smaller share of a direction's largest part is within that direction's own error.
const NEGLIGIBLE_PART: f64 = 1e-5;
/// Lets a Gram matrix be factored whatever its rounding.
const SHIFT: f64 = 1e-13;
/// After the first pass, an eigenvalue below this means a condition number above 1e13.
const COLLINEAR: f64 = 1e-13;

/// Each method acts on the first entries of its vector, and leaves any further ones alone.
#[derive(Clone)]
pub(crate) struct Basis {
    /// The original parameter in each place. Those with bounds or an L1 penalty come last, and keep
    /// their meaning.
    order: Vec<usize>,
    free: usize,
    factors: Vec<Cholesky>,
}

impl Basis {
    pub fn new(width: usize, constraints: Option<&Constraints>) -> Self {
        let (bound, free): (Vec<usize>, Vec<usize>) = (0..width)
            .partition(|&k| constraints.is_some_and(|constraints| constraints.concerns(k)));
        Self {
            free: free.len(),
            order: [free, bound].concat(),
            factors: Vec::new(),
        }
    }

    /// Adds a pass, from the mean Gram matrix of the rows as they are now.
    pub fn whiten(&mut self, gram: &Symmetric) -> Option<()> {
        let gram = if self.factors.is_empty() {
            gram.among(&self.order)
        } else {
            gram.clone()
        };
        let shifted = |shift: f64| {
            let mut shifted = gram.clone();
            for k in 0..gram.order() {
                // The corner of the bound parameters is dropped, so it need only be definite.
                shifted[(k, k)] += if k < self.free {
                    shift * gram[(k, k)]
                } else {
                    gram[(k, k)] + 1.0
                };
            }
            Cholesky::of(&shifted)
        };
        let mut factor = [1.0, 1e2, 1e4]
            .into_iter()
            .find_map(|growth| shifted(growth * SHIFT))?;
        factor.keep_identity_from(self.free);
        self.factors.push(factor);
        Some(())
    }

    fn permute(&self, values: &mut [f64]) {
        if self.free < self.order.len() {
            let permuted: Vec<f64> = self.order.iter().map(|&k| values[k]).collect();
            values[..permuted.len()].copy_from_slice(&permuted);
        }
    }

    /// Takes a row through the latest pass.
    pub fn advance_row(&self, row: &mut [f64]) {
        if self.factors.len() == 1 {
            self.permute(row);
        }
        self.factors
            .last()
            .into_iter()
            .for_each(|factor| factor.forward(row));
    }

    /// Σ x² over the `penalised` original parameters, as a matrix in this basis.
    pub fn penalty(&self, penalised: std::ops::Range<usize>) -> Symmetric {
        let mut penalty = Symmetric::zeros(self.order.len());
        for k in penalised {
            let mut row: Vec<f64> = self
                .order
                .iter()
                .map(|&other| f64::from(other == k))
                .collect();
            self.factors
                .iter()
                .for_each(|factor| factor.forward(&mut row));
            penalty.add_outer(1.0, &row);
        }
        penalty
    }

    pub fn to_original(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut front = coordinates[..self.order.len()].to_vec();
        self.factors
            .iter()
            .rev()
            .for_each(|factor| factor.backward(&mut front));
        let mut x = coordinates.to_vec();
        self.order
            .iter()
            .zip(front)
            .for_each(|(&k, value)| x[k] = value);
        x
    }

    /// What the log determinant of a Gram matrix has lost by the change of basis.
    pub fn ln_determinant(&self) -> f64 {
        self.factors.iter().map(Cholesky::ln_determinant).sum()
    }

    pub fn original_place(&self, place: usize) -> usize {
        self.order.get(place).copied().unwrap_or(place)
    }

    pub fn coordinates(&self, x: &[f64]) -> Vec<f64> {
        let mut coordinates = x.to_vec();
        self.permute(&mut coordinates);
        for factor in &self.factors {
            let front = coordinates[..self.order.len()].to_vec();
            factor.transposed_times(&front, &mut coordinates[..front.len()]);
        }
        coordinates
    }

    pub fn constraints(&self, original: &Constraints) -> Constraints {
        let mut constraints = original.clone();
        [
            &mut constraints.lower,
            &mut constraints.upper,
            &mut constraints.l1,
        ]
        .into_iter()
        .for_each(|values| self.permute(values));
        constraints
    }

    /// The columns of R such that R Rᵀ is `covariance` in the original parameters.
    pub fn covariance_root(&self, covariance: &Symmetric) -> Option<Vec<Vec<f64>>> {
        let units = covariance.units();
        let eigen = Eigen::of(&covariance.in_units(&units))?;
        let column = |(index, value): (usize, &f64)| {
            let scaled: Vec<f64> = eigen
                .vector(index)
                .iter()
                .zip(&units)
                .map(|(entry, unit)| entry * unit * value.max(0.0).sqrt())
                .collect();
            self.to_original(&scaled)
        };
        Some(eigen.values.iter().enumerate().map(column).collect())
    }

    /// The original parameters that are collinear, by the mean Gram matrix after the first pass.
    /// `units` are the columns' sizes.
    pub fn collinear(&self, gram: &Symmetric, units: &[f64]) -> Vec<usize> {
        let mut free = gram.among(&(0..self.free).collect::<Vec<_>>());
        free.add_to_diagonal(-COLLINEAR);
        let Some(eigen) = Cholesky::of(&free)
            .is_none()
            .then(|| Eigen::of(&free))
            .flatten()
        else {
            return Vec::new();
        };
        let mut parameters = Vec::new();
        for index in (0..self.free).filter(|&index| eigen.values[index] < 0.0) {
            let mut direction = eigen.vector(index).to_vec();
            direction.resize(self.order.len(), 0.0);
            parameters.extend(involved(&self.to_original(&direction), units));
        }
        parameters.sort_unstable();
        parameters.dedup();
        parameters
    }
}

/// The parameters with a real part in a direction.
pub(super) fn involved(direction: &[f64], units: &[f64]) -> Vec<usize> {
    let parts: Vec<f64> = direction
        .iter()
        .zip(units)
        .map(|(entry, unit)| (entry * unit).abs())
        .collect();
    let size = largest(parts.iter().copied());
    (0..parts.len())
        .filter(|&k| parts[k] > NEGLIGIBLE_PART * size)
        .collect()
}
