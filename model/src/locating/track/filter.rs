//! An iterated Kalman update as a sum of local functions. The state is position, velocity and any range bias.

use super::Track;
use super::timed::Timed;
use crate::interface::findings;
use crate::interface::robust::{Loss, Term};
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, dot, norm};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use serde::{Deserialize, Serialize};

/// The most entries of a state.
const STATE: usize = 7;

/// The axes of a state, which holds a position, a velocity, and perhaps a bias.
fn axes(state: &[f64]) -> usize {
    if state.len() < 6 { 2 } else { 3 }
}

/// What is known of a tag at the end of a window.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Belief {
    pub window: i64,
    pub mean: Vec<f64>,
    pub covariance: Symmetric,
}

impl Belief {
    /// At rest, with unit variances.
    pub fn first(track: &Track, window: i64, position: &[f64]) -> Self {
        let moving = 2 * position.len();
        let mut mean = position.to_vec();
        mean.resize(moving + usize::from(track.bias > 0.0), 0.0);
        let variance = |k: usize| {
            if k < moving {
                1.0
            } else {
                track.bias * track.bias
            }
        };
        Self {
            window,
            covariance: Symmetric::from_fn(
                mean.len(),
                |i, j| if i == j { variance(i) } else { 0.0 },
            ),
            mean,
        }
    }

    /// At the end of a later window, under constant velocity with white acceleration.
    pub fn predict(&self, track: &Track, window: i64) -> Self {
        let (dimension, elapsed) = (
            axes(&self.mean),
            (window - self.window) as f64 * track.period,
        );
        let sources = |k: usize| {
            [
                (k, 1.0),
                if k < dimension {
                    (k + dimension, elapsed)
                } else {
                    (k, 0.0)
                },
            ]
        };
        let carried = |i: usize, j: usize| {
            sources(i)
                .iter()
                .flat_map(|&(a, left)| {
                    sources(j).map(|(b, right)| left * right * self.covariance[(a, b)])
                })
                .sum()
        };
        let mut covariance = Symmetric::from_fn(self.mean.len(), carried);
        for k in 0..dimension {
            covariance[(k, k)] += track.motion * elapsed.powi(3) / 3.0;
            covariance[(k + dimension, k)] += track.motion * elapsed.powi(2) / 2.0;
            covariance[(k + dimension, k + dimension)] += track.motion * elapsed;
        }
        let mean = (0..self.mean.len())
            .map(|k| {
                sources(k)
                    .iter()
                    .map(|&(from, factor)| factor * self.mean[from])
                    .sum()
            })
            .collect();
        Self {
            window,
            mean,
            covariance,
        }
    }
}

/// Stops the motion along each axis on which a bound holds the position. Otherwise a velocity would
/// carry the tag through the bound, to where the window's readings put it. Returns all that is held.
pub(super) fn stop_at_bounds(constraints: Option<&Constraints>, state: &mut [f64]) -> Vec<usize> {
    let (mut held, dimension) = (findings::held(constraints, state), axes(state));
    let velocities: Vec<usize> = held
        .iter()
        .filter(|&&k| k < dimension)
        .map(|k| k + dimension)
        .collect();
    velocities.iter().for_each(|&k| state[k] = 0.0);
    constraints
        .iter()
        .for_each(|constraints| constraints.clamp(state));
    held.extend(velocities);
    held
}

/// A reading's residual at a state, and its slopes. `end` is the time that the state is for.
pub(super) fn residual(timed: &Timed, end: f64, state: &[f64]) -> (f64, [f64; STATE]) {
    let (dimension, before) = (axes(state), timed.time - end);
    let mut slopes = [0.0; STATE];
    for k in 0..dimension {
        slopes[k] = state[k] + before * state[k + dimension] - timed.reading.anchor[k];
    }
    let distance = norm(&slopes[..dimension]);
    for k in 0..dimension {
        slopes[k] /= distance.max(f64::MIN_POSITIVE);
        slopes[k + dimension] = before * slopes[k];
    }
    slopes[2 * dimension] = 1.0;
    (
        distance + state.get(2 * dimension).unwrap_or(&0.0) - timed.reading.measured,
        slopes,
    )
}

/// One node's readings of one tag in one window, and its share of the prior.
pub(super) struct Update {
    readings: Vec<Timed>,
    loss: Loss,
    end: f64,
    mean: Vec<f64>,
    information: Symmetric,
}

impl Update {
    /// `None` if rounding has left the prior's covariance indefinite.
    pub fn new(
        prior: &Belief,
        nodes: usize,
        readings: Vec<Timed>,
        loss: Loss,
        end: f64,
    ) -> Option<Self> {
        let information = Cholesky::of(&prior.covariance)?
            .inverse_matrix()
            .scaled(1.0 / nodes as f64);
        Some(Self {
            readings,
            loss,
            end,
            mean: prior.mean.clone(),
            information,
        })
    }
}

impl Objective for Update {
    fn dimension(&self) -> usize {
        self.mean.len()
    }

    /// The reweighted JᵀJ stands for the Hessian. It is always definite, and gives the covariance.
    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let offset = &mut [0.0; STATE][..x.len()];
        offset.copy_from_slice(x);
        add_scaled(offset, -1.0, &self.mean);
        self.information.multiply(offset, &mut out.gradient);
        out.value = 0.5 * dot(offset, &out.gradient);
        out.hessian.copy_from(&self.information);
        for timed in &self.readings {
            let (residual, slopes) = residual(timed, self.end, x);
            let (
                Term {
                    value,
                    weight: share,
                    ..
                },
                weight,
            ) = (
                self.loss.at(residual, timed.reading.scale),
                timed.reading.weight(),
            );
            out.value += weight * value;
            add_scaled(&mut out.gradient, weight * share * residual, &slopes);
            out.hessian.add_outer(weight * share, &slopes);
        }
        Ok(())
    }
}
