//! A fix's value and derivatives at one point, in `D` dimensions. Nothing here is on the heap.

use super::Ranges;
use super::global_start::Point;
use dnewton_solver::algebra::{Symmetric, triangle_len};
use dnewton_solver::diagnosis::CLEAR_CURVATURE;
use nalgebra::{SMatrix, SVector};

pub(super) struct Quadratic<const D: usize> {
    pub value: f64,
    pub gradient: SVector<f64, D>,
    hessian: SMatrix<f64, D, D>,
    gauss_newton: Option<SMatrix<f64, D, D>>,
}

impl<const D: usize> Quadratic<D> {
    pub fn of(ranges: &Ranges, x: &Point, has_gauss_newton: bool) -> Self {
        let mut sum = Self {
            value: 0.0,
            gradient: SVector::zeros(),
            hessian: SMatrix::zeros(),
            gauss_newton: has_gauss_newton.then(SMatrix::zeros),
        };
        for reading in ranges.readings.iter() {
            let offset = SVector::<f64, D>::from_fn(|k, _| x[k] - reading.anchor[k]);
            let outer = offset * offset.transpose();
            let radial = ranges.radial(reading, offset.norm_squared());
            let weight = reading.weight();
            sum.value += weight * radial.value;
            sum.gradient += weight * radial.slope * offset;
            sum.hessian += weight * (radial.bend * outer + radial.slope * SMatrix::identity());
            if let (Some(gauss_newton), Some(bend)) =
                (&mut sum.gauss_newton, radial.gauss_newton_bend)
            {
                *gauss_newton += bend * outer;
            }
        }
        sum
    }

    /// How many [`Self::append_to`] adds.
    pub fn numbers(has_gauss_newton: bool) -> usize {
        1 + D + triangle_len(D) * (1 + usize::from(has_gauss_newton))
    }

    pub fn append_to(&self, numbers: &mut Vec<f64>) {
        numbers.push(self.value);
        numbers.extend_from_slice(self.gradient.as_slice());
        for matrix in [&self.hessian].into_iter().chain(&self.gauss_newton) {
            for i in 0..D {
                numbers.extend((0..=i).map(|j| matrix[(i, j)]));
            }
        }
    }

    pub fn read(numbers: &[f64]) -> Self {
        let number = |place: usize| numbers.get(place).copied().unwrap_or(f64::NAN);
        let matrix = |first: usize| {
            SMatrix::from_fn(|i, j| number(first + triangle_len(i.max(j)) + i.min(j)))
        };
        let gauss_newton = Self::numbers(false);
        Self {
            value: number(0),
            gradient: SVector::from_fn(|k, _| number(1 + k)),
            hessian: matrix(1 + D),
            gauss_newton: (numbers.len() > gauss_newton).then(|| matrix(gauss_newton)),
        }
    }

    /// `None` unless the function is finite and clearly convex here.
    pub fn newton_step(&self) -> Option<SVector<f64, D>> {
        let margin = CLEAR_CURVATURE * self.hessian.trace();
        (self.hessian - margin * SMatrix::identity()).cholesky()?;
        let step = -self.hessian.cholesky()?.solve(&self.gradient);
        (self.value + margin + step.sum())
            .is_finite()
            .then_some(step)
    }

    pub fn covariance(&self) -> Option<Symmetric> {
        let information = self.gauss_newton.unwrap_or(self.hessian);
        let inverse = information.cholesky()?.inverse();
        let is_finite = (information.sum() + inverse.sum()).is_finite();
        is_finite.then(|| Symmetric::from_fn(D, |i, j| inverse[(i, j)]))
    }
}
