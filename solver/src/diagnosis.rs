//! What a Hessian says about a point: a minimum, a saddle, or a direction the data leave open.

use crate::algebra::{Cholesky, Eigen, Symmetric, largest};
use crate::shape::Shape;

/// Below this ratio of eigenvalues, at unit diagonal, rounding swamps the smallest.
pub(crate) const SINGULAR: f64 = 1e-13;
/// Below this ratio, a change of basis gains digits that matter.
const ILL_CONDITIONED: f64 = 1e-6;
/// A fit whose curvature has shrunk by this factor since the start may be running off to infinity.
pub(crate) const COLLAPSED: f64 = 1e-11;
/// The same, where the run has failed anyway and only the explanation is in question.
pub(crate) const LIKELY_COLLAPSED: f64 = 1e-7;

pub(crate) enum Definiteness {
    Minimum(Cholesky),
    /// The parameters that move along the flat directions.
    Flat(Vec<usize>),
    Saddle,
}

impl Definiteness {
    /// At a bound, only the `free` parameters must curve upwards. The factor is then theirs.
    pub fn among(hessian: &Symmetric, free: Option<&[usize]>) -> Self {
        let Some(free) = free else {
            return Self::of(hessian);
        };
        match Self::of(&hessian.among(free)) {
            Self::Flat(places) => Self::Flat(places.iter().map(|&place| free[place]).collect()),
            other => other,
        }
    }

    pub fn of(hessian: &Symmetric) -> Self {
        let scaled = hessian.in_units(&hessian.units());
        let mut factor = Cholesky::of_order(hessian.order());
        // At unit diagonal no eigenvalue exceeds the order, so this settles most cases cheaply.
        let margin = SINGULAR * hessian.order() as f64;
        if !factor.factor_changed(&scaled, |copy| copy.add_to_diagonal(-margin)) {
            let Some(eigen) = Eigen::of(&scaled) else {
                return Self::Flat(Vec::new());
            };
            let size = eigen.spectral_radius();
            let flat = involved(
                &eigen,
                |value| value.abs() <= SINGULAR * size,
                <[f64]>::to_vec,
            );
            let lowest = eigen.values.iter().copied().fold(0.0, f64::min);
            // In a curved valley the flat direction's eigenvalue is only as small as the error in x.
            if lowest < -1e-6 * size {
                return Self::Saddle;
            } else if !flat.is_empty() || lowest < 0.0 {
                return Self::Flat(involved(
                    &eigen,
                    |value| value <= SINGULAR * size,
                    <[f64]>::to_vec,
                ));
            }
        }
        if factor.factor(hessian) {
            Self::Minimum(factor)
        } else {
            Self::Flat(Vec::new())
        }
    }
}

/// Whether every eigenvalue, at unit diagonal, exceeds `margin`.
pub(crate) fn is_clearly_definite(hessian: &Symmetric, margin: f64) -> bool {
    let mut scaled = hessian.in_units(&hessian.units());
    scaled.add_to_diagonal(-margin);
    Cholesky::of(&scaled).is_some()
}

/// The parameters along which `matrix` is singular. Negative eigenvalues do not count.
pub fn flat_parameters(matrix: &Symmetric) -> Option<Vec<usize>> {
    if matches!(Definiteness::of(matrix), Definiteness::Minimum(_)) {
        return None;
    }
    let eigen = Eigen::of(&matrix.in_units(&matrix.units()))?;
    let size = eigen.spectral_radius();
    Some(involved(
        &eigen,
        |value| value.abs() <= SINGULAR * size,
        <[f64]>::to_vec,
    ))
    .filter(|flat| !flat.is_empty())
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
    Some(involved(&eigen, |value| value <= 10.0 * ratio, unwhiten))
}

/// The parameters with a real part in any eigenvector whose eigenvalue is `chosen`.
fn involved(
    eigen: &Eigen,
    chosen: impl Fn(f64) -> bool,
    direction: impl Fn(&[f64]) -> Vec<f64>,
) -> Vec<usize> {
    let order = eigen.values.len();
    let mut takes_part = vec![false; order];
    for index in (0..order).filter(|&index| chosen(eigen.values[index])) {
        let direction = direction(eigen.vector(index));
        let size = largest(direction.iter().map(|entry| entry.abs()));
        for (flag, entry) in takes_part.iter_mut().zip(direction) {
            *flag |= entry.abs() > 1e-4 * size;
        }
    }
    (0..order).filter(|&k| takes_part[k]).collect()
}
