//! How a run ended.

use crate::graph::spectrum::Lambda2;
use serde::{Deserialize, Serialize};

/// How a run ended. Only [`Status::Converged`] vouches for x.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    Converged,
    MaxRounds,
    /// x stopped improving short of the tolerance, or stands where there is no unique minimum.
    Stalled,
    Diverged,
    /// A node, a link or the input failed.
    Failed,
    Interrupted,
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::MaxRounds => "max-rounds",
            Self::Stalled => "stalled",
            Self::Diverged => "diverged",
            Self::Failed => "failed",
            Self::Interrupted => "interrupted",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub round: u64,
    /// The estimated relative error of x; 1 until there is an estimate.
    pub residual: f64,
    pub step: f64,
}

impl Progress {
    pub const START: Self = Self { round: 0, residual: 1.0, step: 0.0 };

    pub(crate) fn is_finite(&self) -> bool {
        self.residual.is_finite() && self.step.is_finite()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub status: Status,
    pub message: String,
    pub progress: Progress,
    /// The diagonal of the inverse pooled Hessian, after convergence.
    pub variances: Option<Vec<f64>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub verdict: Verdict,
    pub x: Vec<f64>,
    /// This node's own function at x.
    pub value: f64,
    /// λ2 as the nodes estimated it, if they did.
    pub discovered: Option<Lambda2>,
}
