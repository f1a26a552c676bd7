//! All that differs between linear, logistic and Poisson regression.

use super::elementary;
use crate::design::Chunk;
use dnewton_solver::algebra::{Symmetric, dot, largest};
use dnewton_solver::shape::Shape;

/// However much the scale of the counts has grown, a curvature that keeps this share is not lost.
const GREATEST_COLLAPSE: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Linear,
    Logistic,
    Poisson,
}

/// y ln y, which is 0 at 0.
pub(crate) fn entropy(y: f64) -> f64 {
    if y > 0.0 { y * y.ln() } else { 0.0 }
}

/// Strictly between 0 and 1. Two comparisons would branch on each outcome, which cannot be predicted.
pub(super) fn is_fraction(y: f64) -> bool {
    y * (1.0 - y) > 0.0
}

impl Family {
    /// One row's loss with its first two derivatives in the linear predictor.
    #[inline(always)]
    fn loss_with(
        self,
        y: f64,
        predictor: f64,
        exp: fn(f64) -> f64,
        ln_1p: fn(f64) -> f64,
    ) -> [f64; 3] {
        match self {
            Self::Linear => [0.5 * (predictor - y).powi(2), predictor - y, 1.0],
            Self::Poisson => {
                let mean = exp(predictor);
                [mean - y * predictor, mean - y, mean]
            }
            Self::Logistic => {
                // In terms of the less likely class's odds, so that a sure row loses no digits.
                let odds = exp(-predictor.abs());
                let likelier = 1.0 / (1.0 + odds);
                let (event, other) = if predictor > 0.0 {
                    (likelier, odds * likelier)
                } else {
                    (odds * likelier, likelier)
                };
                let against = if predictor > 0.0 {
                    (1.0 - y) * predictor
                } else {
                    -y * predictor
                };
                [
                    against + ln_1p(odds),
                    (1.0 - y) * event - y * other,
                    odds * likelier * likelier,
                ]
            }
        }
    }

    /// With the system's own exp and log.
    pub(crate) fn loss(self, y: f64, predictor: f64) -> [f64; 3] {
        self.loss_with(y, predictor, f64::exp, f64::ln_1p)
    }

    /// The loss's third derivative, from its second.
    pub(super) fn skew(self, predictor: f64, curvature: f64) -> f64 {
        match self {
            Self::Linear => 0.0,
            Self::Logistic => -curvature * (0.5 * predictor).tanh(),
            Self::Poisson => curvature,
        }
    }

    /// The least loss that a row can have.
    pub(super) fn saturated(self, y: f64) -> f64 {
        match self {
            Self::Linear => 0.0,
            Self::Logistic if !is_fraction(y) => 0.0,
            Self::Logistic => -entropy(y) - entropy(1.0 - y),
            Self::Poisson => y - entropy(y),
        }
    }

    /// The mean, and its slope in the predictor.
    pub(super) fn mean(self, predictor: f64) -> [f64; 2] {
        let [_, mean, slope] = self.loss(0.0, predictor);
        [mean, slope]
    }

    pub(super) fn link(self, mean: f64) -> f64 {
        match self {
            Self::Linear => mean,
            Self::Logistic => (mean / (1.0 - mean)).ln(),
            Self::Poisson => mean.ln(),
        }
    }

    /// The way in which the predictor can go for ever while the loss falls: 1, −1, or 0 for neither.
    pub(super) fn open_way(self, y: f64) -> i8 {
        match (self, y) {
            (Self::Logistic, 1.0) => 1,
            (Self::Logistic | Self::Poisson, 0.0) => -1,
            _ => 0,
        }
    }

    pub(super) fn ratio(self) -> Option<&'static str> {
        match self {
            Self::Linear => None,
            Self::Logistic => Some("odds ratio"),
            Self::Poisson => Some("rate ratio"),
        }
    }

    pub(crate) fn shape(self, has_intercept: bool) -> Shape {
        let mut shape = Shape {
            is_convex: true,
            has_costly_hessian: true,
            ..Shape::default()
        };
        match self {
            Self::Linear => {
                shape = Shape {
                    is_least_squares: true,
                    iterations: Some(2),
                    ..shape
                }
            }
            Self::Logistic => shape.collapse_ratio = Some(|_, _, usual| usual),
            Self::Poisson => {
                shape.collapse_ratio = Some(count_collapse);
                shape.step_limit = has_intercept.then_some(count_damping);
            }
        }

        shape
    }
}

/// The same as [`Family::loss`] for a chunk of rows, with vectorised exp and log.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma"))]
pub(super) fn losses(family: Family, responses: &[f64], predictors: &[f64], chunk: &mut Chunk) {
    #[inline(always)]
    fn fill(family: Family, responses: &[f64], predictors: &[f64], chunk: &mut Chunk) {
        let outputs = chunk
            .value
            .iter_mut()
            .zip(&mut chunk.slope)
            .zip(&mut chunk.curvature);
        for ((&y, &predictor), ((value, slope), curvature)) in
            responses.iter().zip(predictors).zip(outputs)
        {
            [*value, *slope, *curvature] =
                family.loss_with(y, predictor, elementary::exp, elementary::ln_1p);
        }
    }
    // One loop for each, with no choice left inside it.
    match family {
        Family::Linear => fill(Family::Linear, responses, predictors, chunk),
        Family::Logistic => fill(Family::Logistic, responses, predictors, chunk),
        Family::Poisson => fill(Family::Poisson, responses, predictors, chunk),
    }
}

/// The counts' scale moves every direction alike, so only a shrinking beyond that counts.
fn count_collapse(now: &Symmetric, first: &Symmetric, usual: f64) -> f64 {
    (usual * largest((0..now.order()).map(|k| now[(k, k)] / first[(k, k)]))).min(GREATEST_COLLAPSE)
}

/// Where a Poisson rate is s times too small, Newton's step raises its logarithm by s, not log s.
/// A node cannot see that in rows it lacks, but the first pooled Hessian gives the step's change in
/// the predictor: its root mean square, and its mean within each category.
fn count_damping(first: &Symmetric, direction: &[f64], product: &mut [f64]) -> f64 {
    first.multiply(direction, product);
    let is_category = |&k: &usize| (0.999..2.0).contains(&(first[(k, k)] / first[(k, 0)]));
    let means = (1..direction.len())
        .filter(is_category)
        .map(|k| (product[k] / first[(k, 0)]).abs());
    let change = largest(means).max((dot(direction, product) / first[(0, 0)]).sqrt());
    if change > 0.0 {
        libm::log1p(change) / change
    } else {
        1.0
    }
}
