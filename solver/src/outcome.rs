//! How a run ended.

use crate::algebra::Symmetric;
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
    /// The run's estimates did not all reach `estimates.csv`.
    Incomplete,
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
            Self::Incomplete => "incomplete",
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
    pub const START: Self = Self {
        round: 0,
        residual: 1.0,
        step: 0.0,
    };

    pub(crate) fn is_finite(&self) -> bool {
        self.residual.is_finite() && self.step.is_finite()
    }
}

/// Where a node stands, and its own function there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub x: Vec<f64>,
    pub value: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub status: Status,
    pub message: String,
    pub progress: Progress,
    /// The recursion made no headway, and `exact` mixing took over.
    pub has_fallen_back: bool,
}

impl Verdict {
    pub fn new(status: Status, message: String, progress: Progress) -> Self {
        Self {
            status,
            message,
            progress,
            has_fallen_back: false,
        }
    }
}

/// How one minimisation ended. Every node agrees on whether it converged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Minimum {
    pub ending: Ending,
    pub x: Vec<f64>,
    pub progress: Progress,
    /// The pooled Gauss–Newton matrix or Hessian, after convergence under an algorithm that has one.
    pub information: Option<Symmetric>,
    /// The recursion made no headway, and this is what `exact` mixing found.
    pub has_fallen_back: bool,
}

impl Minimum {
    pub fn new(ending: Ending, x: Vec<f64>, progress: Progress) -> Self {
        Self {
            ending,
            x,
            progress,
            information: None,
            has_fallen_back: false,
        }
    }

    pub fn is_converged(&self) -> bool {
        self.ending == Ending::Converged
    }
}

/// What a recipe ends with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub verdict: Verdict,
    pub x: Vec<f64>,

    pub names: Vec<String>,
    /// Whatever else the model has to tell, in its own encoding.
    #[serde(with = "serde_bytes")]
    pub details: Vec<u8>,
    /// The same for what must not leave this node.
    #[serde(default)]
    pub private: Vec<u8>,
    /// λ2 as the nodes estimated it, if they did.
    pub discovered: Option<Lambda2>,
}

impl Outcome {
    pub fn new(verdict: Verdict, x: Vec<f64>) -> Self {
        Self {
            verdict,
            x,
            names: Vec::new(),
            details: Vec::new(),
            private: Vec::new(),
            discovered: None,
        }
    }
}

/// The lists hold the parameters involved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Ending {
    Converged,
    MaxRounds,
    /// The residual stopped falling, at best at this value.
    Stuck {
        reached: f64,
    },
    Flat(Vec<usize>),
    /// The same where no step could lower the value any further, whatever the residual says.
    Level(Vec<usize>),
    /// The Hessian is singular, although the Gauss–Newton matrix is not.
    NotUnique(Vec<usize>),
    /// The matrix has full rank in another basis, or with its rows scaled alike.
    IllConditioned,
    Plateau,
    Saddle,
    /// The curvature has all but vanished since the start. Only the model can tell why.
    Runaway(Vec<usize>),
    Unbounded,
    OutsideDomain,
    Overflow {
        round: u64,
    },
    Unstable,
    /// A recursion keeps stopping where the closing step finds that the function still falls.
    Unconfirmed,
}

impl Ending {
    /// For a stationary point with a singular Hessian. It `is_measured` if it has a Gauss–Newton matrix of full rank.
    pub(crate) fn singular(parameters: Vec<usize>, is_measured: bool) -> Self {
        if is_measured {
            Self::NotUnique(parameters)
        } else {
            Self::Flat(parameters)
        }
    }

    /// The parameters that the function does not determine.
    pub fn flat_parameters(&self) -> Option<&[usize]> {
        match self {
            Self::Flat(parameters) | Self::Level(parameters) | Self::NotUnique(parameters) => {
                Some(parameters)
            }
            _ => None,
        }
    }

    pub(crate) fn flat_parameters_mut(&mut self) -> Option<&mut Vec<usize>> {
        match self {
            Self::Flat(parameters) | Self::Level(parameters) | Self::NotUnique(parameters) => {
                Some(parameters)
            }
            _ => None,
        }
    }
}
