//! What "small" means for each parameter, so that the tolerance works in any units.

use crate::algebra::{Symmetric, largest, norm};
use serde::{Deserialize, Serialize};

/// Within this relative distance of the solution, changes in the value may be mere rounding.
/// Beyond it, JᵀJ is a better guide than the Hessian for a sum of squares.
pub(crate) const NEAR: f64 = 1e-3;
/// Keeps residuals finite on the wire.
const HUGE: f64 = 1e300;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Yardstick {
    start: Vec<f64>,
    sizes: Vec<f64>,
    per_parameter: bool,
}

/// The largest entry of `point`, in units in which every curvature is 1.
pub(crate) fn extent(point: &[f64], curvature: &Symmetric) -> f64 {
    largest(point.iter().enumerate().map(|(k, x)| x.abs() * curvature[(k, k)].abs().sqrt()))
}

impl Yardstick {
    /// Unless `per_parameter`, errors are Euclidean lengths relative to max(1, ‖x‖).
    pub fn new(start: &[f64], per_parameter: bool) -> Self {
        Self { start: start.to_vec(), sizes: vec![1.0; start.len()], per_parameter }
    }

    /// A parameter is measured against its own magnitude. One near zero is measured against the
    /// change in it that would matter as much as x, the start or the function's value does:
    /// at most 1, unless rounding in much larger parameters forbids that.
    pub fn calibrate(&mut self, x: &[f64], value: f64, curvature: &Symmetric) {
        if !self.per_parameter {
            return self.sizes.fill(norm(x).max(1.0));
        }
        let unit = |k: usize| curvature[(k, k)].abs().sqrt();
        let here = extent(x, curvature);
        let matters = here.max(extent(&self.start, curvature)).max((2.0 * value.abs()).sqrt());
        for (k, size) in self.sizes.iter_mut().enumerate() {
            let floor = match unit(k) {
                0.0 => 1.0,
                unit => (matters / unit).min(1.0).max(1e-6 * here / unit),
            };
            *size = x[k].abs().max(floor).max(f64::MIN_POSITIVE);
        }
    }

    /// The relative size of a change in x.
    pub fn measure(&self, change: impl IntoIterator<Item = f64>) -> f64 {
        let shares = change.into_iter().zip(&self.sizes).map(|(change, size)| change.abs() / size);
        let size = match self.per_parameter {
            true => largest(shares),
            false => shares.map(|share| share * share).sum::<f64>().sqrt(),
        };
        if size < HUGE { size } else { HUGE }
    }
}
