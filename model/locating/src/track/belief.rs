//! What is known of a tag, under constant velocity with white acceleration.

use super::settings::Track;
use dnewton_interface::findings;
use dnewton_solver::Symmetric;
use dnewton_solver::constraints::Constraints;
use serde::{Deserialize, Serialize};

/// The mean holds a position, a velocity, and perhaps a range bias.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Belief {
    pub axes: usize,
    pub time: f64,
    pub mean: Vec<f64>,
    pub covariance: Symmetric,
}

impl Belief {
    /// `reach` is the tag's distance from the anchors. Its speed may be anything that its motion
    /// would build up over that distance.
    pub fn first(track: &Track, time: f64, position: &[f64], reach: f64) -> Self {
        let axes = position.len();
        let mut variances = vec![(0.1 * reach).powi(2); axes];
        variances.resize(2 * axes, 4.0 * track.motion * track.time_to_stray(reach));
        variances.extend((track.bias > 0.0).then_some(track.bias * track.bias));
        let mut mean = position.to_vec();
        mean.resize(variances.len(), 0.0);
        let covariance =
            Symmetric::from_fn(mean.len(), |i, j| if i == j { variances[i] } else { 0.0 });
        Self {
            axes,
            time,
            mean,
            covariance,
        }
    }

    pub fn mean_at(&self, time: f64) -> Vec<f64> {
        let mut mean = self.mean.clone();
        for k in 0..self.axes {
            mean[k] += (time - self.time) * mean[k + self.axes];
        }
        mean
    }

    /// The same knowledge, told of another time on the same straight course.
    pub fn restated(&self, time: f64) -> Self {
        let (axes, elapsed) = (self.axes, time - self.time);
        let source = |k: usize| {
            if k < axes {
                (k + axes, elapsed)
            } else {
                (k, 0.0)
            }
        };
        let carried = |i: usize, j: usize| {
            let ((a, left), (b, right), known) = (source(i), source(j), &self.covariance);
            known[(i, j)]
                + left * known[(a, j)]
                + right * known[(i, b)]
                + left * right * known[(a, b)]
        };
        Self {
            axes,
            time,
            mean: self.mean_at(time),
            covariance: Symmetric::from_fn(self.mean.len(), carried),
        }
    }

    /// Adds the doubt that the last `elapsed` seconds of random acceleration bring.
    pub fn blur(&mut self, track: &Track, elapsed: f64) {
        let elapsed = elapsed.max(0.0);
        for (position, velocity) in (0..self.axes).zip(self.axes..) {
            self.covariance[(position, position)] += track.motion * elapsed.powi(3) / 3.0;
            self.covariance[(velocity, position)] += track.motion * elapsed.powi(2) / 2.0;
            self.covariance[(velocity, velocity)] += track.motion * elapsed;
        }
    }

    pub fn predict(&self, track: &Track, time: f64) -> Self {
        let mut predicted = self.restated(time);
        predicted.blur(track, time - self.time);
        predicted
    }

    /// Stops the motion along each axis on which a bound holds the position. Otherwise a velocity would
    /// carry the tag through the bound, to where the window's readings put it. Returns all that is held.
    pub fn stop_at_bounds(&mut self, constraints: Option<&Constraints>) -> Vec<usize> {
        let mut held = findings::held(constraints, &self.mean);
        let velocities: Vec<usize> = held
            .iter()
            .filter(|&&k| k < self.axes)
            .map(|k| k + self.axes)
            .collect();
        for &k in &velocities {
            self.mean[k] = 0.0;
        }
        if let Some(constraints) = constraints {
            constraints.clamp(&mut self.mean);
        }
        held.extend(velocities);
        held
    }
}
