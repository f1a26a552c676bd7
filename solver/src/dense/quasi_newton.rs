//! Steps between two Hessians, where those are costly: limited-memory BFGS from the last one.
//!
//! It only carries a trial further. The point where it stops is evaluated in full, and the trust
//! region weighs that, so no run ends on a Hessian that is not its own.

use crate::algebra::{Cholesky, add_scaled, all_finite, difference, dot, scale};
use crate::controller::is_within;
use crate::error_scale::ErrorScale;
use crate::method::Method;
use crate::objective::Evaluation;
use crate::shape::Shape;
use serde::{Deserialize, Serialize};

/// From this many parameters on, a Hessian costs several gradients, and a hundred times their bytes.
const COSTLY_DIMENSION: usize = 200;
/// A Hessian costs about one gradient for every 40 parameters. It serves for twice that many steps.
const PARAMETERS_PER_STEP: usize = 20;
/// Two steps must shrink gᵀB⁻¹g by this factor, or a fresh Hessian pays.
const GOOD_PROGRESS: f64 = 0.5;
/// A relative rise in the value that rounding can explain.
const ROUNDING: f64 = 1e-12;
/// The slope along a step must shrink to this share, as in the strong Wolfe condition.
const WOLFE_CURVATURE: f64 = 0.9;

/// A step, and the change in the gradient along it.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Secant {
    step: Vec<f64>,
    change: Vec<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct QuasiNewton {
    hessian: Cholesky,
    /// The best point so far, and the pooled function there.
    x: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
    secants: Vec<Secant>,
    decrements: Vec<f64>,
}

/// What the next sweep evaluates.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Gradient,
    Hessian,
}

pub(super) fn suits(shape: &Shape, method: &Method) -> bool {
    let is_plain = shape.is_convex
        && !shape.is_least_squares
        && !shape.has_gauss_newton
        && shape.constraints.is_none();
    shape.has_costly_hessian
        && shape.dimension() >= COSTLY_DIMENSION
        && is_plain
        && method.may_reuse_hessian
}

impl QuasiNewton {
    /// `None` unless the Hessian at `x` is positive.
    pub fn new(x: &[f64], at_x: &Evaluation) -> Option<Self> {
        Some(Self {
            hessian: Cholesky::of(&at_x.hessian)?,
            x: x.to_vec(),
            value: at_x.value,
            gradient: at_x.gradient.clone(),
            secants: Vec::new(),
            decrements: Vec::new(),
        })
    }

    /// Takes the pooled value and gradient at `point` (`None` outside the domain), and moves `point` on.
    pub fn advance(
        &mut self,
        at_point: Option<&Evaluation>,
        point: &mut [f64],
        errors: &ErrorScale,
        tolerance: f64,
    ) -> Wanted {
        if !at_point.is_some_and(|at_point| self.accept(point, at_point)) {
            // A first step that fails is the trust region's to shorten.
            if !self.secants.is_empty() {
                point.copy_from_slice(&self.x);
            }
            return Wanted::Hessian;
        }
        let step = self.step();
        let decrement = -dot(&step, &self.gradient);
        let is_slow = self
            .decrements
            .iter()
            .nth_back(1)
            .is_some_and(|earlier| decrement > GOOD_PROGRESS * earlier);
        self.decrements.push(decrement);
        if is_slow || !all_finite(&step) || self.secants.len() > point.len() / PARAMETERS_PER_STEP {
            return Wanted::Hessian;
        }
        add_scaled(point, 1.0, &step);
        if is_within(errors.measure(step), tolerance) {
            Wanted::Hessian
        } else {
            Wanted::Gradient
        }
    }

    fn accept(&mut self, point: &[f64], at_point: &Evaluation) -> bool {
        let secant = Secant {
            step: difference(point, &self.x),
            change: difference(&at_point.gradient, &self.gradient),
        };
        // Near the end, rounding hides the fall in the value, and the slope along the step must tell.
        let is_level = at_point.value <= self.value + ROUNDING * self.value.abs()
            && dot(&at_point.gradient, &secant.step).abs()
                < WOLFE_CURVATURE * dot(&self.gradient, &secant.step).abs();
        let is_better =
            (at_point.value < self.value || is_level) && dot(&secant.step, &secant.change) > 0.0;
        if is_better {
            self.x.copy_from_slice(point);
            self.value = at_point.value;
            self.gradient.copy_from_slice(&at_point.gradient);
            self.secants.push(secant);
        }
        is_better
    }

    /// Nocedal's two loops, around the old Hessian scaled to the latest secant.
    fn step(&self) -> Vec<f64> {
        let mut step = self.gradient.clone();
        let mut shares = Vec::new();
        for Secant {
            step: taken,
            change,
        } in self.secants.iter().rev()
        {
            let share = dot(taken, &step) / dot(taken, change);
            add_scaled(&mut step, -share, change);
            shares.push(share);
        }
        self.hessian.solve(&mut step);
        if let Some(Secant {
            step: taken,
            change,
        }) = self.secants.last()
        {
            let mut whitened = change.clone();
            self.hessian.forward(&mut whitened);
            scale(&mut step, dot(taken, change) / dot(&whitened, &whitened));
        }
        for (
            Secant {
                step: taken,
                change,
            },
            share,
        ) in self.secants.iter().zip(shares.into_iter().rev())
        {
            let correction = share - dot(change, &step) / dot(taken, change);
            add_scaled(&mut step, correction, taken);
        }
        scale(&mut step, -1.0);
        step
    }
}
