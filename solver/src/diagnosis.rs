//! What a Hessian says about a point: a minimum, a saddle, or a direction the data leave open.

use crate::algebra::{Cholesky, Eigen, Symmetric, dot, largest};
use crate::shape::Shape;

/// Below this ratio of eigenvalues, at unit diagonal, rounding swamps the smallest.
pub(crate) const SINGULAR: f64 = 1e-13;
/// Below this ratio, a change of basis gains digits that matter.
const ILL_CONDITIONED: f64 = 1e-6;
/// A fit whose curvature has shrunk by this factor since the start may be running off to infinity.
pub(crate) const COLLAPSED: f64 = 1e-11;
/// The same, where the run has failed anyway and only the explanation is in question.
pub(crate) const LIKELY_COLLAPSED: f64 = 1e-7;
/// An eigenvalue of this size, at unit diagonal, is more than an error in x can explain.
pub const CLEAR_CURVATURE: f64 = 1e-6;
/// A parameter takes part in a direction if it moves by this share of the one that leads it.
pub(crate) const INVOLVED: f64 = 1e-4;

pub(crate) enum Definiteness {
    Minimum(Cholesky),
    Flat(NullSpace),
    Saddle,
}

/// The directions in which a matrix has no curvature.
#[derive(Default)]
pub(crate) struct NullSpace {
    /// The parameters that the directions have entries for, and their units.
    places: Vec<usize>,
    units: Vec<f64>,
    /// Orthonormal, in those units.
    directions: Vec<Vec<f64>>,
}

impl NullSpace {
    fn of(eigen: &Eigen, units: Vec<f64>, is_flat: impl Fn(f64) -> bool) -> Self {
        Self {
            places: (0..units.len()).collect(),
            directions: eigenvectors(eigen, is_flat).map(<[f64]>::to_vec).collect(),
            units,
        }
    }

    pub fn dimension(&self) -> usize {
        self.directions.len()
    }

    /// The parameters that move along the directions.
    pub fn parameters(&self) -> Vec<usize> {
        let involved = involved(self.directions.iter().cloned());
        involved.into_iter().map(|k| self.places[k]).collect()
    }

    pub fn squared_slope(&self, gradient: &[f64]) -> f64 {
        let in_units = |(&k, unit): (&usize, &f64)| gradient[k] / unit;
        let slopes: Vec<f64> = self.places.iter().zip(&self.units).map(in_units).collect();
        let square = |direction: &Vec<f64>| dot(direction, &slopes).powi(2);
        self.directions.iter().map(square).sum()
    }

    /// `matrix` with unit curvature along the directions, so that a step leaves them as they are.
    pub fn stiffen(&self, matrix: &Symmetric) -> Symmetric {
        let (mut stiffened, mut spread) = (matrix.clone(), vec![0.0; matrix.order()]);
        for direction in &self.directions {
            for ((&k, unit), entry) in self.places.iter().zip(&self.units).zip(direction) {
                spread[k] = unit * entry;
            }
            stiffened.add_outer(1.0, &spread);
        }
        stiffened
    }
}

impl Definiteness {
    /// At a bound, only the `free` parameters must curve upwards. The factor is then theirs.
    pub fn among(hessian: &Symmetric, free: Option<&[usize]>) -> Self {
        let Some(free) = free else {
            return Self::of(hessian);
        };
        let mut definiteness = Self::of(&hessian.among(free));
        if let Self::Flat(null_space) = &mut definiteness {
            null_space.places.iter_mut().for_each(|k| *k = free[*k]);
        }
        definiteness
    }

    pub fn of(hessian: &Symmetric) -> Self {
        let units = hessian.units();
        let scaled = hessian.in_units(&units);
        let mut factor = Cholesky::of_order(hessian.order());
        // At unit diagonal no eigenvalue exceeds the order, so this settles most cases cheaply.
        let margin = SINGULAR * hessian.order() as f64;
        if !factor.factor_changed(&scaled, |copy| copy.add_to_diagonal(-margin)) {
            let Some(eigen) = Eigen::of(&scaled) else {
                return Self::Flat(NullSpace::default());
            };
            let size = eigen.spectral_radius();
            let lowest = eigen.values.iter().copied().fold(f64::INFINITY, f64::min);
            // In a curved valley the flat direction's eigenvalue is only as small as the error in x.
            if lowest < -CLEAR_CURVATURE * size {
                return Self::Saddle;
            } else if lowest <= SINGULAR * size {
                return Self::Flat(NullSpace::of(&eigen, units, |value| {
                    value <= SINGULAR * size
                }));
            }
        }
        if factor.factor(hessian) {
            Self::Minimum(factor)
        } else {
            Self::Flat(NullSpace::default())
        }
    }
}

/// Whether every eigenvalue, at unit diagonal, exceeds `margin`.
fn is_clearly_definite(hessian: &Symmetric, margin: f64) -> bool {
    let mut scaled = hessian.in_units(&hessian.units());
    scaled.add_to_diagonal(-margin);
    Cholesky::of(&scaled).is_some()
}

/// The parameters along which `matrix` is singular. Negative eigenvalues do not count.
pub fn flat_parameters(matrix: &Symmetric) -> Option<Vec<usize>> {
    if matches!(Definiteness::of(matrix), Definiteness::Minimum(_)) {
        return None;
    }
    let units = matrix.units();
    let eigen = Eigen::of(&matrix.in_units(&units))?;
    let size = eigen.spectral_radius();
    let null_space = NullSpace::of(&eigen, units, |value| value.abs() <= SINGULAR * size);
    Some(null_space.parameters()).filter(|flat| !flat.is_empty())
}

pub(crate) fn calls_for_basis(shape: &Shape, first_hessian: &Symmetric) -> bool {
    shape.can_change_basis && !is_clearly_definite(first_hessian, ILL_CONDITIONED)
}

/// The parameters along which the curvature has shrunk by `ratio`, where the model minds that.
pub(crate) fn runaway(
    shape: &Shape,
    now: &Symmetric,
    first: &Symmetric,
    ratio: f64,
    scratch: &mut Cholesky,
) -> Option<Vec<usize>> {
    let ratio = shape.collapse_ratio?(now, first, ratio);
    if scratch.exceeds(now, ratio, first) {
        return None;
    }
    let factor = Cholesky::of(first)?;
    let eigen = Eigen::of(&factor.whiten(now))?;
    let (lower, units) = (factor.to_dense(), first.units());
    let unwhiten = |vector: &[f64]| {
        let mut direction = (&lower * nalgebra::DVector::from_column_slice(vector))
            .as_slice()
            .to_vec();
        factor.solve(&mut direction);
        direction
            .iter()
            .zip(&units)
            .map(|(entry, unit)| entry * unit)
            .collect()
    };
    let collapsed = eigenvectors(&eigen, |value| value <= 10.0 * ratio);
    Some(involved(collapsed.map(unwhiten)))
}

/// Those whose eigenvalue is `chosen`.
fn eigenvectors(eigen: &Eigen, chosen: impl Fn(f64) -> bool) -> impl Iterator<Item = &[f64]> {
    (0..eigen.values.len())
        .filter(move |&index| chosen(eigen.values[index]))
        .map(|index| eigen.vector(index))
}

/// The parameters with a real part in any of `directions`.
fn involved(directions: impl Iterator<Item = Vec<f64>>) -> Vec<usize> {
    let mut parameters = std::collections::BTreeSet::new();
    for direction in directions {
        let size = largest(direction.iter().map(|entry| entry.abs()));
        parameters.extend((0..direction.len()).filter(|&k| direction[k].abs() > INVOLVED * size));
    }
    parameters.into_iter().collect()
}
