//! The step rule as one node runs it.

use super::curvature::Curvature;
use crate::algebra::Symmetric;
use crate::config::{LocalSpectrum, Setting};
use crate::method::{Order, Step};
use crate::pace::Pace;
use crate::step_size::guaranteed::Schedule;
use crate::step_size::{AdaptiveStep, DiagonalStep};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Stepper {
    Constant(f64),
    Adaptive(Box<AdaptiveStep>),
    Diagonal(DiagonalStep),
    Guaranteed(Box<Schedule>),
    /// A first-order step has the units of 1 / curvature. The first window's vote carries the
    /// stiffest node's curvature in place of a residual, and then this step is divided by it.
    AwaitingStiffness(f64),
}

impl Stepper {
    pub fn new(setting: &Setting, spectrum: LocalSpectrum, pace: &Pace) -> Self {
        let (method, shape) = (&setting.method, &setting.shape);
        match method.step {
            Step::Fixed(step) => Self::Constant(step),
            Step::Guaranteed(bounds) => {
                let interval = spectrum.interval.unwrap_or_default();
                Self::Guaranteed(Box::new(Schedule::new(
                    bounds,
                    interval,
                    setting.nodes,
                    shape.dimension(),
                    shape.starts_differ,
                )))
            }
            _ if method.tracks_r() && method.abridges_r(shape.dimension()) => Self::Diagonal(
                DiagonalStep::new(spectrum.lambda2, spectrum.share, shape.dimension()),
            ),
            _ if method.tracks_r() => Self::Adaptive(Box::new(AdaptiveStep::new(
                spectrum.lambda2,
                spectrum.share,
                shape.dimension(),
            ))),
            _ if method.algorithm.order == Order::First => {
                Self::AwaitingStiffness(pace.offline_step)
            }
            _ => Self::Constant(pace.offline_step),
        }
    }

    /// What R's tracker starts from; empty if R is not tracked.
    pub fn seed(&self) -> &[f64] {
        match self {
            Self::Adaptive(adaptive) => adaptive.input(),
            Self::Diagonal(diagonal) => &diagonal.input,
            _ => &[],
        }
    }

    pub fn learn_stiffness(&mut self, stiffness: f64) {
        if let Self::AwaitingStiffness(step) = *self {
            *self = Self::Constant(if stiffness > 0.0 {
                step / stiffness
            } else {
                step
            });
        }
    }

    pub fn next(&mut self, r: &mut [f64], hessian: &Symmetric, curvature: &Curvature) -> f64 {
        match self {
            Self::Constant(step) => *step,
            Self::Adaptive(adaptive) => adaptive.update(r, hessian, &curvature.factor),
            Self::Diagonal(diagonal) => diagonal.update(r, hessian, &curvature.matrix),
            Self::Guaranteed(schedule) => schedule.next_step(),
            Self::AwaitingStiffness(_) => 0.0,
        }
    }
}
