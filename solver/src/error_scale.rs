//! What "small" means for each parameter, so that the tolerance works in any units.

use crate::algebra::{Symmetric, difference, largest, norm};
use crate::shape::Shape;
use serde::{Deserialize, Serialize};

/// Within this relative distance of the solution, changes in the value may be mere rounding.
/// Beyond it, JᵀJ leads better than the Hessian for a sum of squares.
pub(crate) const NEAR: f64 = 1e-3;
/// Keeps residuals finite on the wire.
pub(crate) const HUGE: f64 = 1e300;
/// No parameter is measured against less than this share of the largest, whose rounding reaches it.
const ROUNDING_OF_OTHERS: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ErrorScale {
    start: Vec<f64>,
    sizes: Vec<f64>,
    measure: Measure,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Measure {
    /// Euclidean lengths relative to max(1, ‖x‖).
    Length,
    PerParameter,
    /// In standard errors, where the pooled curvature is this many times the one at hand.
    StandardErrors(f64),
}

/// The largest entry of `point`, in units in which every curvature is 1.
pub(crate) fn extent(point: &[f64], curvature: &Symmetric) -> f64 {
    largest(
        point
            .iter()
            .enumerate()
            .map(|(k, x)| x.abs() * curvature[(k, k)].abs().sqrt()),
    )
}

/// The largest of x's extent, the start's, and the one that the function's value stands for.
pub(crate) fn what_matters(here: f64, start: f64, value: f64) -> f64 {
    here.max(start).max((2.0 * value.abs()).sqrt())
}

/// What a change in one parameter is measured against. See [`ErrorScale::calibrate`].
pub(crate) fn parameter_size(x: f64, unit: f64, here: f64, matters: f64) -> f64 {
    let floor = match unit {
        0.0 => 1.0,
        unit => (matters / unit)
            .min(1.0)
            .max(ROUNDING_OF_OTHERS * here / unit),
    };
    x.abs().max(floor).max(f64::MIN_POSITIVE)
}

impl ErrorScale {
    /// `pooling` is 1 for pooled derivatives, and the count of nodes for their mean.
    pub fn new(start: &[f64], shape: &Shape, per_parameter: bool, pooling: usize) -> Self {
        let measure = match shape.std_err_tolerance {
            Some(_) => Measure::StandardErrors(pooling as f64),
            None if per_parameter => Measure::PerParameter,
            None => Measure::Length,
        };
        Self {
            start: start.to_vec(),
            sizes: vec![1.0; start.len()],
            measure,
        }
    }

    /// A parameter is measured against its own magnitude. One near zero is measured against the
    /// change in it that would matter as much as x, the start or the function's value does:
    /// at most 1, unless rounding in much larger parameters forbids that.
    pub fn calibrate(&mut self, x: &[f64], value: f64, curvature: &Symmetric) {
        if self.measure == Measure::Length {
            return self.sizes.fill(norm(x).max(1.0));
        }
        let unit = |k: usize| curvature[(k, k)].abs().sqrt();
        if let Measure::StandardErrors(pooling) = self.measure {
            for (k, size) in self.sizes.iter_mut().enumerate() {
                *size = (1.0 / (pooling.sqrt() * unit(k))).min(HUGE);
            }
            return;
        }
        let here = extent(x, curvature);
        let matters = what_matters(here, extent(&self.start, curvature), value);
        for (k, size) in self.sizes.iter_mut().enumerate() {
            *size = parameter_size(x[k], unit(k), here, matters);
        }
    }

    /// What each parameter's changes are measured against.
    pub fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    /// The extent of the way from the start to `x`.
    pub fn journey(&self, x: &[f64], curvature: &Symmetric) -> f64 {
        let way = difference(x, &self.start);
        extent(&way, curvature)
    }

    /// The relative size of a change in x.
    pub fn measure(&self, change: impl IntoIterator<Item = f64>) -> f64 {
        let shares = change
            .into_iter()
            .zip(&self.sizes)
            .map(|(change, size)| change.abs() / size);
        let size = match self.measure {
            Measure::Length => shares.map(|share| share * share).sum::<f64>().sqrt(),
            _ => largest(shares),
        };
        if size < HUGE { size } else { HUGE }
    }
}
