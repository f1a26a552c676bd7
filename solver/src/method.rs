//! The choices that define a run.

use crate::step_size::guaranteed::Bounds;
use serde::{Deserialize, Serialize};

/// What the rest of the product knows of a recursion. Each file in `recursion/` describes its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Algorithm {
    pub name: &'static str,
    pub(crate) order: Order,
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

impl Algorithm {
    /// The paper's method.
    pub const NEWTON: Self = Self::new("newton", Order::PooledHessian);

    pub(crate) const fn new(name: &'static str, order: Order) -> Self {
        Self {
            name,
            order,
            if_stuck: None,
            if_unstable: None,
        }
    }

    pub fn tracks_hessian(self) -> bool {
        self.order == Order::PooledHessian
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
}

impl Default for Method {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::NEWTON,
            step: Step::Adaptive,
            mixing: Mixing::Neighbors,
            beta: None,
            tolerance: 1e-8,
            max_rounds: None,
            discover: false,
            may_fall_back: false,
        }
    }
}

impl Method {
    /// For a user who has chosen nothing.
    pub fn automatic() -> Self {
        Self {
            mixing: Mixing::Momentum,
            may_fall_back: true,
            ..Self::default()
        }
    }
    /// Chebyshev mixing flattens the spectrum, so R, which belongs to λ2's mode, has no use there.
    pub(crate) fn tracks_r(&self) -> bool {
        self.step == Step::Adaptive
            && self.mixing == Mixing::Neighbors
            && self.algorithm.tracks_hessian()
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

    /// The mixing that gave an answer.
    pub fn mixing_behind(&self, has_fallen_back: bool) -> Mixing {
        if has_fallen_back {
            Mixing::Exact
        } else {
            self.mixing
        }
    }

    /// Where even a fit with no noise stops. With momentum, further digits come cheap.
    pub(crate) fn finest_residual(&self) -> f64 {
        self.tolerance
            * if self.mixing == Mixing::Momentum {
                1e-6
            } else {
                1e-4
            }
    }

    pub fn is_guarded(&self) -> bool {
        self.beta.is_none()
    }
}
