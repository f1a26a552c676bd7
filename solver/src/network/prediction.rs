//! The rounds and the numbers that a run is expected to take.

use super::configuration::{Network, PRACTICAL_ROUNDS};
use crate::graph::spectrum::Spectrum;
use crate::method::{Averaging, Method, Mixing, Step};
use crate::pace::{NEWTON_ITERATIONS, Pace};
use crate::shape::Shape;
use crate::step_size::guaranteed::Schedule;

#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    /// `None` for an impractical guaranteed schedule.
    pub rounds: Option<u64>,
    pub messages: u64,
    /// The most floating-point numbers in one message.
    pub longest: u64,
    /// The floating-point numbers in all messages together.
    pub numbers: u64,
    /// The step that the run starts with, where one number describes it.
    pub step: Option<f64>,
    /// The factor by which the error shrinks per round, where convergence is linear.
    pub rate: Option<f64>,
}

impl Network {
    pub fn predict(&self, method: &Method, shape: &Shape) -> Prediction {
        let n = shape.dimension() as u64;
        let derivatives = shape.derivatives_len(method.algorithm) as u64;
        if method.mixing == Mixing::Exact {
            let sweeps = shape.iterations.unwrap_or(NEWTON_ITERATIONS as u64);
            let sweep = self.trees.inward_depth + self.trees.outward_depth;
            let trips = sweeps * (self.nodes() as u64 - 1);
            return Prediction {
                rounds: Some(sweeps * sweep.max(1)),
                messages: 2 * trips,
                longest: 2 + derivatives,
                numbers: trips * (2 + n + derivatives) + trips / sweeps * derivatives,
                step: Some(1.0),
                rate: None,
            };
        }
        let Spectrum {
            lambda2, interval, ..
        } = self.spectrum;
        let pace = Pace::new(
            method,
            self.spectrum_at(0, method),
            self.diameter,
            shape.starts_differ,
        );
        let discovery = if method.discover {
            (35.0 / lambda2.gap()) as u64
        } else {
            0
        };
        let rate = pace.rate;
        let usual = Some(
            pace.predicted_rounds(method.tolerance)
                .saturating_add(discovery),
        );
        let (rounds, step, rate) = match method.step {
            Step::Guaranteed(bounds) => {
                let interval = interval.unwrap_or_default();
                let schedule = Schedule::new(
                    bounds,
                    interval,
                    self.nodes(),
                    shape.dimension(),
                    shape.starts_differ,
                );
                (
                    schedule.rounds_to(method.tolerance.max(1e-14), PRACTICAL_ROUNDS),
                    None,
                    None,
                )
            }
            Step::Fixed(step) => (usual, Some(step), Some(rate)),
            _ => (usual, Some(pace.offline_step), Some(rate)),
        };
        let rounds = method
            .max_rounds
            .filter(|_| method.tolerance == 0.0)
            .or(rounds);
        let messages = rounds
            .unwrap_or(0)
            .saturating_mul(self.graph.links().count() as u64);
        let besides = match method.algorithm.averaging {
            Averaging::PushSum => 1,
            _ if method.mixing == Mixing::Momentum && !self.packet_loss().is_none() => derivatives,
            Averaging::Weights => method.r_len(shape.dimension()) as u64,
        };
        let per_message = n + derivatives + besides;
        Prediction {
            rounds,
            messages,
            longest: per_message,
            numbers: messages.saturating_mul(per_message),
            step,
            rate,
        }
    }
}
