//! The Levenberg-Marquardt step: the Newton step, damped until it fits a trust radius.

use crate::algebra::{Cholesky, Eigen, Symmetric, add_scaled, bisect, dot, norm};

pub(super) struct Damped {
    pub step: Vec<f64>,
    /// The step's length in the given units.
    pub length: f64,
    /// That length as a share of the undamped step's.
    pub share: f64,
}

/// Negative curvature counts as positive, so the step always leads downhill.
pub(super) fn damped_step(model: &Symmetric, gradient: &[f64], units: &[f64], radius: f64) -> Damped {
    let scaled = model.in_units(units);
    let downhill: Vec<f64> = gradient.iter().zip(units).map(|(slope, unit)| -slope / unit).collect();
    let finish = |step: Vec<f64>, full_length: f64| Damped {
        length: norm(&step),
        share: if norm(&step) < full_length { norm(&step) / full_length } else { 1.0 },
        step: step.iter().zip(units).map(|(entry, unit)| entry / unit).collect(),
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
    let pulls: Vec<f64> = (0..units.len()).map(|k| dot(eigen.vector(k), &downhill)).collect();
    let coordinates = |damping: f64| {
        pulls.iter().zip(&eigen.values).map(move |(pull, value)| pull / (value.abs() + damping))
    };
    let length = |damping: f64| coordinates(damping).map(|entry| entry * entry).sum::<f64>().sqrt();
    let least = match eigen.spectral_radius() {
        0.0 => 1.0,
        size => 1e-15 * size,
    };
    let mut damping = least;
    if length(least) > radius {
        let most = least.max(norm(&downhill) / radius);
        damping =
            libm::exp(bisect(libm::log(least), libm::log(most), |log| length(libm::exp(log)) <= radius));
    }
    let mut step = vec![0.0; units.len()];
    for (k, coordinate) in coordinates(damping).enumerate() {
        add_scaled(&mut step, coordinate, eigen.vector(k));
    }
    finish(step, length(least))
}
