//! Single eigenvalues of a symmetric tridiagonal matrix, by Sturm bisection.

use super::{Symmetric, add_scaled, bisect, dot, largest, norm, scale};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tridiagonal {
    diagonal: Vec<f64>,
    /// `coupling[i]` joins rows `i − 1` and `i`; the first is 0.
    coupling: Vec<f64>,
}

impl Tridiagonal {
    pub fn push(&mut self, diagonal: f64, coupling: f64) {
        self.diagonal.push(diagonal);
        self.coupling.push(coupling);
    }

    /// Becomes similar to `matrix` by Householder reflections, which destroy `matrix`.
    pub fn reduce(&mut self, matrix: &mut Symmetric, scratch: &mut [f64]) {
        let order = matrix.order();
        self.diagonal.resize(order, 0.0);
        self.coupling.resize(order, 0.0);
        for i in (0..order).rev() {
            self.diagonal[i] = matrix[(i, i)];
            let length = norm(&matrix.row(i)[..i]);
            self.coupling[i] = length;
            if i < 2 || length == 0.0 {
                continue;
            }
            // The diagonal below `i` is not filled yet, so it can hold the reflector.
            let reflector = &mut self.diagonal[..i];
            reflector.copy_from_slice(&matrix.row(i)[..i]);
            reflector[i - 1] += length.copysign(reflector[i - 1]);
            scale(reflector, std::f64::consts::SQRT_2 / norm(reflector));
            let image = &mut scratch[..i];
            for k in 0..i {
                image[k] = dot(matrix.row(k), reflector);
                add_scaled(&mut image[..k], reflector[k], matrix.row(k));
            }
            add_scaled(image, -0.5 * dot(image, reflector), reflector);
            for k in 0..i {
                add_scaled(matrix.row_mut(k), -reflector[k], image);
                add_scaled(matrix.row_mut(k), -image[k], reflector);
            }
        }
    }

    /// The lowest and the highest eigenvalue.
    pub fn extremes(&self) -> (f64, f64) {
        let size = |values: &[f64]| largest(values.iter().map(|value| value.abs()));
        let bound = size(&self.diagonal) + 2.0 * size(&self.coupling);
        let below = |shift| self.pivots(shift).filter(|&pivot| pivot < 0.0).count();
        let lowest = bisect(-bound, bound, |shift| below(shift) > 0);
        let highest = bisect(-bound, bound, |shift| below(shift) == self.diagonal.len());
        (lowest, highest)
    }

    /// The unit eigenvector of the lowest or highest eigenvalue, by inverse iteration.
    pub fn extreme_vector(&self, shift_just_outside: f64) -> Vec<f64> {
        let pivots: Vec<f64> = self.pivots(shift_just_outside).collect();
        let order = pivots.len();
        let mut vector = vec![0.0; order];
        vector[0] = 1.0;
        for _ in 0..3 {
            for i in 1..order {
                vector[i] -= self.coupling[i] / pivots[i - 1] * vector[i - 1];
            }
            let mut carried = 0.0;
            for i in (0..order).rev() {
                vector[i] = (vector[i] - carried) / pivots[i];
                carried = self.coupling[i] * vector[i];
            }
            let length = norm(&vector);
            scale(&mut vector, 1.0 / length);
        }
        vector
    }

    /// The pivots of `self − shift`. As many are negative as eigenvalues lie below `shift`.
    fn pivots(&self, shift: f64) -> impl Iterator<Item = f64> {
        let rows = self.diagonal.iter().zip(&self.coupling);
        rows.scan(1.0, move |pivot: &mut f64, (diagonal, coupling)| {
            *pivot = diagonal - shift - coupling * coupling / *pivot;
            if *pivot == 0.0 {
                *pivot = f64::MIN_POSITIVE;
            }
            Some(*pivot)
        })
    }
}
