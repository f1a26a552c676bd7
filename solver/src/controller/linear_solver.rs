//! What the controller asks of the linear algebra, and the few numbers that it gets back.
//!
//! The controller never sees a vector. So the same decisions serve a dense matrix at one node, and a
//! sparse one that is spread over a tree.

use serde::{Deserialize, Serialize};

/// Along flat directions, a squared slope below this share of the function's size is rounding.
const LEVEL: f64 = 1e-12;
/// One above this share of the decrement is more than rounding in the gradient can leave there.
const FAINT: f64 = 1e-26;
/// Fletcher and Xu's share of the value.
const SMALL_DECREASE: f64 = 0.2;

/// It holds the current point, the pooled derivatives there, and the point on trial.
pub(crate) trait LinearSolver {
    /// The latest factorisation, if that is at the current point.
    fn at_hand(&self) -> Option<Factorization>;

    /// Factors `matrix` at the current point. `None` if that takes a further sweep.
    fn factor(&mut self, matrix: Matrix) -> Option<Factorization>;

    /// The step of the latest factorisation. `None` if it is known only once it has been tried.
    fn preview(&mut self) -> Option<Step>;

    fn go(&mut self, movement: Move);

    /// The factorisation at the point on trial, for a solver that makes it before the trial is judged.
    fn at_trial(&self) -> Option<Pivots> {
        None
    }

    /// Whether the Hessian is known to equal the Gauss–Newton matrix, as it does for linear rows.
    fn is_gauss_newton_exact(&self) -> bool {
        false
    }

    /// The parameters that move along the flat directions of the latest factorisation, where one
    /// node knows them all.
    fn flat_parameters(&self) -> Vec<usize> {
        Vec::new()
    }

    /// The parameters along which the curvature has shrunk by `ratio` since the start, where the
    /// model minds that.
    fn collapsed_parameters(&self, _ratio: f64) -> Option<Vec<usize>> {
        None
    }
}

/// A matrix to factor.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Matrix {
    Damped(Damped),
    /// The Hessian, plus this multiple of the information's diagonal.
    Shifted(f64),
}

/// Levenberg and Marquardt's matrix.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Damped {
    /// The share of the Gauss–Newton matrix. The rest is the Hessian.
    pub gauss_newton: f64,
    /// The multiple of each parameter's [`damping_scale`](super::damping_scale) that is added to the diagonal.
    pub damping: f64,
}

impl Damped {
    pub const HESSIAN: Self = Self {
        gauss_newton: 0.0,
        damping: 0.0,
    };
    pub const GAUSS_NEWTON: Self = Self {
        gauss_newton: 1.0,
        damping: 0.0,
    };

    /// The matrix whose inverse gives standard errors.
    pub fn information(has_gauss_newton: bool) -> Self {
        if has_gauss_newton {
            Self::GAUSS_NEWTON
        } else {
            Self::HESSIAN
        }
    }
}

impl Matrix {
    pub fn gauss_newton(self) -> f64 {
        match self {
            Self::Damped(damped) => damped.gauss_newton,
            Self::Shifted(_) => 0.0,
        }
    }
}

impl From<Damped> for Matrix {
    fn from(damped: Damped) -> Self {
        Self::Damped(damped)
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Factorization {
    pub matrix: Matrix,
    pub pivots: Pivots,
}

/// What a factorisation shows, among the parameters that no bound holds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Pivots {
    /// gᵀ M⁻¹ g, the square of Newton's decrement.
    pub decrement: f64,
    pub is_indefinite: bool,
    /// The directions with no curvature, and the squared slope along them at unit diagonal.
    pub flat: usize,
    pub flat_slope: f64,
}

impl Pivots {
    pub fn is_positive(&self) -> bool {
        !self.is_indefinite && self.flat == 0
    }

    /// A direction that is flat and has no slope stays as it is, and does not hinder the others.
    pub fn give_step(&self, value: f64) -> bool {
        let is_level = self.flat_slope <= LEVEL * (value.abs() + self.decrement);
        !self.is_indefinite && self.decrement.is_finite() && is_level
    }

    /// Such a direction is not truly flat, though its curvature is too faint to be known.
    pub fn have_faint_slope(&self) -> bool {
        self.flat_slope > FAINT * self.decrement
    }

    pub fn add(&mut self, other: &Self) {
        self.decrement += other.decrement;
        self.is_indefinite |= other.is_indefinite;
        self.flat = self.flat.saturating_add(other.flat);
        self.flat_slope += other.flat_slope;
    }
}

/// The pooled function at one x.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Point {
    pub value: f64,
    /// The rows behind the value. It is 0 where they are not counted.
    pub rows: usize,
    /// The parameters that no bound holds.
    pub free: usize,
    /// The largest entry of x and of the start, in units in which every curvature is 1.
    pub extent: f64,
    pub start_extent: f64,
    /// x's squared length in the same units.
    pub squared_length: f64,
}

impl Point {
    /// Whether a step that promises this `decrease` would leave most of a sum of squares as it is. The
    /// rest is then noise, whose curvature the Gauss–Newton matrix lacks (Fletcher and Xu, 1987).
    pub fn is_mostly_noise(&self, decrease: f64) -> bool {
        self.rows > self.free && decrease <= SMALL_DECREASE * self.value
    }

    pub fn add(&mut self, other: &Self) {
        self.value += other.value;
        self.rows = self.rows.saturating_add(other.rows);
        self.free = self.free.saturating_add(other.free);
        self.extent = self.extent.max(other.extent);
        self.start_extent = self.start_extent.max(other.start_extent);
        self.squared_length += other.squared_length;
    }
}

/// A step s from the current point.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Step {
    /// gᵀs
    pub slope: f64,
    /// sᵀMs, without the damping.
    pub curvature: f64,
    /// sᵀHs
    pub hessian_curvature: f64,
    /// In the scale of the damping.
    pub squared_length: f64,
    /// The largest relative change of a parameter, which the tolerance bounds.
    pub size: f64,
}

impl Step {
    pub fn predicted_decrease(&self) -> f64 {
        -self.slope - 0.5 * self.curvature
    }

    pub fn add(&mut self, other: &Self) {
        self.slope += other.slope;
        self.curvature += other.curvature;
        self.hessian_curvature += other.hessian_curvature;
        self.squared_length += other.squared_length;
        self.size = self.size.max(other.size);
    }
}

/// The function where a step ends.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub point: Point,
    /// gᵀs and sᵀHs there.
    pub slope: f64,
    pub hessian_curvature: f64,
}

impl Arrival {
    pub fn add(&mut self, other: &Self) {
        self.point.add(&other.point);
        self.slope += other.slope;
        self.hessian_curvature += other.hessian_curvature;
    }
}

/// A step that has been tried.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trial {
    pub step: Step,
    /// `None` outside the function's domain.
    pub arrival: Option<Arrival>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Move {
    /// The point on trial becomes the current one.
    Accept,
    /// The same, and the point that is left is kept as the best.
    Explore,
    /// Back to the point that [`Move::Explore`] kept.
    Return,
}

impl Move {
    /// Makes the move among a solver's points.
    pub fn apply<T>(self, current: &mut T, on_trial: &mut Option<T>, best: &mut Option<T>) {
        let destination = match self {
            Self::Accept | Self::Explore => on_trial.take(),
            Self::Return => best.take(),
        };
        if let Some(destination) = destination {
            let left = std::mem::replace(current, destination);
            if self == Self::Explore {
                *best = Some(left);
            }
        }
    }
}

/// A step from a point where the steps have become negligible.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Probe {
    /// The last step, times `factor`. A parameter whose relative change is below `least_change` stays,
    /// or its rounding would be magnified too.
    Beyond { factor: f64, least_change: f64 },
    /// A relative change of up to `size`, which differs from one parameter to the next.
    Aside { size: f64 },
}

impl Probe {
    pub fn factor(&self) -> f64 {
        match self {
            Self::Beyond { factor, .. } => *factor,
            Self::Aside { .. } => 1.0,
        }
    }

    /// In place of parameter k's `step`, where its changes are measured against `scale`.
    pub fn change(&self, k: usize, step: f64, scale: f64) -> f64 {
        match *self {
            Self::Beyond { least_change, .. } if step.abs() < least_change * scale => 0.0,
            Self::Beyond { factor, .. } => factor * step,
            Self::Aside { size } => size * scale * libm::sin((k + 1) as f64),
        }
    }
}
