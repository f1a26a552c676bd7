//! The Levenberg-Marquardt step: the Newton step, damped until it fits a trust radius.

use crate::algebra::{Cholesky, Eigen, Symmetric, add_scaled, bisect, difference, dot, norm};
use crate::constraints::{Constraints, Quadratic};

pub(super) struct Damped {
    pub step: Vec<f64>,
    /// The step's length in the given units.
    pub length: f64,
    /// That length as a share of the undamped step's.
    pub share: f64,
}

/// Negative curvature counts as positive, so the step always leads downhill.
pub(super) fn damped_step(
    model: &Symmetric,
    gradient: &[f64],
    units: &[f64],
    radius: f64,
) -> Damped {
    let scaled = model.in_units(units);
    let downhill: Vec<f64> = gradient
        .iter()
        .zip(units)
        .map(|(slope, unit)| -slope / unit)
        .collect();
    let finish = |step: Vec<f64>, full_length: f64| Damped {
        length: norm(&step),
        share: if norm(&step) < full_length {
            norm(&step) / full_length
        } else {
            1.0
        },
        step: step
            .iter()
            .zip(units)
            .map(|(entry, unit)| entry / unit)
            .collect(),
    };
    if let Some(factor) = Cholesky::of(&scaled) {
        let mut step = downhill.clone();
        factor.solve(&mut step);
        if norm(&step) <= radius {
            return finish(step, 0.0);
        }
    }
    let Some(eigen) = Eigen::of(&scaled) else {
        return finish(vec![0.0; units.len()], 0.0);
    };
    let pulls: Vec<f64> = (0..units.len())
        .map(|k| dot(eigen.vector(k), &downhill))
        .collect();
    let coordinates = |damping: f64| {
        pulls
            .iter()
            .zip(&eigen.values)
            .map(move |(pull, value)| pull / (value.abs() + damping))
    };
    let length = |damping: f64| {
        coordinates(damping)
            .map(|entry| entry * entry)
            .sum::<f64>()
            .sqrt()
    };
    let least = match eigen.spectral_radius() {
        0.0 => 1.0,
        size => 1e-15 * size,
    };
    let mut damping = least;
    if length(least) > radius {
        let most = least.max(norm(&downhill) / radius);
        damping = libm::exp(bisect(libm::log(least), libm::log(most), |log| {
            length(libm::exp(log)) <= radius
        }));
    }
    let mut step = vec![0.0; units.len()];
    for (k, coordinate) in coordinates(damping).enumerate() {
        add_scaled(&mut step, coordinate, eigen.vector(k));
    }
    finish(step, length(least))
}

/// The same within bounds and with an L1 penalty. Returns the step and the point that it leads to.
pub(super) fn constrained_step(
    constraints: &Constraints,
    model: &Symmetric,
    gradient: &[f64],
    x: &[f64],
    units: &[f64],
    radius: f64,
) -> (Damped, Vec<f64>) {
    let (mut point, mut full_length) = (x.to_vec(), None);
    let dampings = std::iter::successors(Some(1e-14), |damping| {
        Some(3.0 * damping).filter(|&next| next < 1e30)
    });
    for damping in std::iter::once(0.0).chain(dampings) {
        let curvature = &Symmetric::from_fn(x.len(), |i, j| {
            model[(i, j)]
                + if i == j {
                    damping * units[i] * units[i]
                } else {
                    0.0
                }
        });
        // A parameter that presses on its bound stays there, however the function curves along it.
        let is_loose = |&k: &usize| {
            !(x[k] <= constraints.lower[k] && gradient[k] > 0.0
                || x[k] >= constraints.upper[k] && gradient[k] < 0.0)
        };
        let loose: Vec<usize> = (0..x.len()).filter(is_loose).collect();
        let held = match Cholesky::of(curvature) {
            Some(_) => None,
            None if Cholesky::of(&curvature.among(&loose)).is_some() => {
                Some(constraints.holding_all_but(&loose, x))
            }
            None => continue,
        };
        held.as_ref().unwrap_or(constraints).minimize(
            &Quadratic {
                curvature,
                gradient,
                around: x,
                share: 1.0,
            },
            &mut point,
        );
        let step = difference(&point, x);
        let length = norm(
            &step
                .iter()
                .zip(units)
                .map(|(entry, unit)| entry * unit)
                .collect::<Vec<_>>(),
        );
        let full_length = *full_length.get_or_insert(length);
        if length <= radius {
            return (
                Damped {
                    step,
                    length,
                    share: if length < full_length {
                        length / full_length
                    } else {
                        1.0
                    },
                },
                point,
            );
        }
    }
    (
        Damped {
            step: vec![0.0; x.len()],
            length: 0.0,
            share: 0.0,
        },
        x.to_vec(),
    )
}
