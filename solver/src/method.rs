//! The choices that define a run.

use crate::step::guaranteed::Bounds;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Algorithm {
    /// The paper's method.
    Newton,
    /// No consensus on x.
    A,
    /// Tracks ℓ = H x − g in place of g.
    B,
    /// Both changes together.
    Vzcps,
    GradientTracking,
    /// The tracked gradient with each node's own Hessian.
    NetworkGiant,
}

impl Algorithm {
    pub const NAMED: [(&str, Self); 6] = [
        ("newton", Self::Newton),
        ("a", Self::A),
        ("b", Self::B),
        ("vzcps", Self::Vzcps),
        ("gradient-tracking", Self::GradientTracking),
        ("network-giant", Self::NetworkGiant),
    ];

    pub fn tracks_hessian(self) -> bool {
        !matches!(self, Self::GradientTracking | Self::NetworkGiant)
    }

    pub(crate) fn mixes_x(self) -> bool {
        !matches!(self, Self::A | Self::Vzcps)
    }

    pub(crate) fn tracks_ell(self) -> bool {
        matches!(self, Self::B | Self::Vzcps)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Mixing {
    Neighbors,
    Chebyshev,
    Exact,
}

impl Mixing {
    pub const NAMED: [(&str, Self); 3] =
        [("neighbors", Self::Neighbors), ("chebyshev", Self::Chebyshev), ("exact", Self::Exact)];
}

/// The name under which `value` stands in a table such as [`Mixing::NAMED`].
pub fn name_of<T: PartialEq>(named: &[(&'static str, T)], value: T) -> &'static str {
    named.iter().find(|entry| entry.1 == value).map_or("", |entry| entry.0)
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
            algorithm: Algorithm::Newton,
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
    /// Chebyshev mixing flattens the spectrum, so R, which belongs to λ2's mode, has no use there.
    pub(crate) fn tracks_r(&self) -> bool {
        self.step == Step::Adaptive && self.mixing == Mixing::Neighbors && self.algorithm.tracks_hessian()
    }

    /// Whether R's diagonal stands in for R.
    pub(crate) fn abridges_r(&self, dimension: usize) -> bool {
        self.is_guarded() && dimension > crate::step::CHEAP_DIMENSION
    }

    /// The numbers that R adds to a message.
    pub(crate) fn r_len(&self, dimension: usize) -> usize {
        match self.tracks_r() {
            true if self.abridges_r(dimension) => dimension,
            true => dimension * dimension,
            false => 0,
        }
    }

    pub fn is_guarded(&self) -> bool {
        self.beta.is_none()
    }
}
