//! The choices that define a run.

use crate::step_size::guaranteed::Bounds;
use serde::{Deserialize, Serialize};

/// About the root of a double's precision, which is as near as values alone can place a minimum.
const DEFAULT_TOLERANCE: f64 = 1e-8;
/// The share of the tolerance at which even a fit with no noise stops. With momentum, further digits come cheap.
const FINEST_SHARE: f64 = 1e-4;
const FINEST_SHARE_WITH_MOMENTUM: f64 = 1e-6;

/// What the rest of the product knows of a recursion. Each file in `recursion/` describes its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Algorithm {
    pub name: &'static str,
    pub(crate) order: Order,
    pub(crate) averaging: Averaging,
    /// The remedy, for an algorithm that is known to stall or to blow up.
    pub(crate) if_stuck: Option<&'static str>,
    pub(crate) if_unstable: Option<&'static str>,
}

/// The curvature that scales an algorithm's step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    /// None, so the step has the units of 1 / curvature.
    First,
    OwnHessian,
    /// The messages carry H.
    PooledHessian,
}

/// How an algorithm's trackers come to the mean over the nodes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Averaging {
    /// With the weights W, by the method's [`Mixing`].
    Weights,
    PushSum,
}

impl Algorithm {
    /// The paper's method.
    pub const NEWTON: Self = Self::new("newton", Order::PooledHessian);

    pub(crate) const fn new(name: &'static str, order: Order) -> Self {
        Self {
            name,
            order,
            averaging: Averaging::Weights,
            if_stuck: None,
            if_unstable: None,
        }
    }

    pub fn tracks_hessian(self) -> bool {
        self.order == Order::PooledHessian
    }

    /// Whether the paper's balance of step and mixing holds for it. The others need a tuned step.
    pub fn has_step_rule(self) -> bool {
        self.tracks_hessian() && self.averaging == Averaging::Weights
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Mixing {
    Momentum,
    Neighbors,
    Chebyshev,
    Exact,
}

impl Mixing {
    pub const NAMED: [(&str, Self); 4] = [
        ("momentum", Self::Momentum),
        ("neighbors", Self::Neighbors),
        ("chebyshev", Self::Chebyshev),
        ("exact", Self::Exact),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED
            .iter()
            .find(|entry| entry.1 == self)
            .map_or("", |entry| entry.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    Adaptive,
    Offline,
    Fixed(f64),
    Guaranteed(Bounds),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Method {
    pub algorithm: Algorithm,
    pub step: Step,
    pub mixing: Mixing,
    /// Given: the paper's floor B(H) ≥ 1/β in place of the guards.
    pub beta: Option<f64>,
    /// 0 runs to `max_rounds`.
    pub tolerance: f64,
    pub max_rounds: Option<u64>,
    /// The nodes estimate λ2 among themselves.
    pub discover: bool,
    /// Go on with `exact` mixing where the recursion makes no headway.
    pub may_fall_back: bool,
    /// Spend further steps on finding out why a minimisation failed.
    pub may_diagnose: bool,
    /// Take quasi-Newton steps between costly Hessians. That saves work, and takes more rounds.
    pub may_reuse_hessian: bool,
    /// Let a kind take the Newton steps of easy problems itself, outside any minimisation.
    pub may_take_fast_path: bool,
    /// `max_rounds` alone has selected `neighbors`, which the user may not know.
    pub is_mixing_implied: bool,
}

/// What a user has said about the method. `None` leaves the choice to [`Choices::resolve`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Choices {
    pub algorithm: Option<Algorithm>,
    pub step: Option<Step>,
    pub mixing: Option<Mixing>,
    pub beta: Option<f64>,
    pub tolerance: Option<f64>,
    pub max_rounds: Option<u64>,
    pub discover: bool,
}

impl Choices {
    /// `suited` is the default mixing of a problem that the usual one does not suit.
    pub fn resolve(self, suited: Option<Mixing>) -> Method {
        let tolerance = self.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        let names_recursion =
            self.algorithm.is_some() || self.step.is_some() || self.beta.is_some();
        let given = self.mixing.or(suited);
        let is_open = given.is_none() && !names_recursion;
        let is_automatic = is_open && self.max_rounds.is_none();
        let usual = if is_automatic {
            Mixing::Momentum
        } else {
            Mixing::Neighbors
        };
        let counts_rounds = self.max_rounds.is_some() || tolerance == 0.0;
        Method {
            algorithm: self.algorithm.unwrap_or(Algorithm::NEWTON),
            step: self.step.unwrap_or(Step::Adaptive),
            mixing: given.unwrap_or(usual),
            beta: self.beta,
            tolerance,
            max_rounds: self.max_rounds,
            discover: self.discover,
            may_fall_back: is_automatic,
            may_diagnose: !counts_rounds,
            may_reuse_hessian: !counts_rounds,
            may_take_fast_path: !counts_rounds,
            is_mixing_implied: is_open && !is_automatic,
        }
    }
}

/// The guarded recursion of the paper.
impl Default for Method {
    fn default() -> Self {
        Self::with_mixing(Mixing::Neighbors)
    }
}

impl Method {
    /// For a user who has chosen only the mixing.
    pub fn with_mixing(mixing: Mixing) -> Self {
        Choices::default().resolve(Some(mixing))
    }

    /// Chebyshev mixing flattens the spectrum, so R, which belongs to λ2's mode, has no use there.
    pub(crate) fn tracks_r(&self) -> bool {
        self.step == Step::Adaptive
            && self.mixing == Mixing::Neighbors
            && self.algorithm.has_step_rule()
    }

    /// Whether R's diagonal stands in for R.
    pub(crate) fn abridges_r(&self, dimension: usize) -> bool {
        self.is_guarded() && dimension > crate::step_size::CHEAP_DIMENSION
    }

    /// The numbers that R adds to a message.
    pub(crate) fn r_len(&self, dimension: usize) -> usize {
        match self.tracks_r() {
            true if self.abridges_r(dimension) => dimension,
            true => dimension * dimension,
            false => 0,
        }
    }

    /// Whether it finds the right answer although links drop messages.
    pub fn survives_loss(&self) -> bool {
        self.mixing == Mixing::Momentum || self.algorithm.averaging == Averaging::PushSum
    }

    /// The same with `exact` mixing from the start, if the user has left that choice open.
    pub fn as_exact(&self) -> Option<Self> {
        let is_open = self.may_fall_back && !self.discover && self.tolerance > 0.0;
        is_open.then_some(Self {
            mixing: Mixing::Exact,
            ..*self
        })
    }

    /// The mixing that gave an answer.
    pub fn mixing_behind(&self, has_fallen_back: bool) -> Mixing {
        if has_fallen_back {
            Mixing::Exact
        } else {
            self.mixing
        }
    }

    /// Where even a fit with no noise stops.
    pub(crate) fn finest_residual(&self) -> f64 {
        self.tolerance
            * if self.mixing == Mixing::Momentum {
                FINEST_SHARE_WITH_MOMENTUM
            } else {
                FINEST_SHARE
            }
    }

    pub fn is_guarded(&self) -> bool {
        self.beta.is_none()
    }
}
