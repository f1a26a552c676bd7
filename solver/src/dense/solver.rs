//! The controller's linear algebra, on a dense Hessian that one node holds whole.

use super::factor::{Factor, LocalProblem, Rank};
use crate::Evaluation;
use crate::algebra::{Cholesky, Symmetric, add_scaled, difference, dot};
use crate::controller::{
    Arrival, Damped, Factorization, LinearSolver, Matrix, Move, Pivots, Point, Probe, Step, Trial,
    damping_scale,
};
use crate::diagnosis;
use crate::error_scale::{ErrorScale, extent, what_matters};
use crate::shape::Shape;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// A point, and the pooled function there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Iterate {
    pub x: Vec<f64>,
    pub at_x: Evaluation,
    /// The running maximum of the information's diagonal.
    largest_curvatures: Vec<f64>,
}

/// All that outlasts one decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Iterates {
    pub current: Iterate,
    /// While the watchdog lets the run stray from it.
    best: Option<Iterate>,
    /// Where the last step from the current point ends, unless that was a probe.
    pub target: Option<Vec<f64>>,
    /// Kept where the model minds a collapse of curvature.
    first_hessian: Option<Symmetric>,
    start: Vec<f64>,
    pub error_scale: ErrorScale,
}

pub(super) struct DenseSolver<'a> {
    shape: &'a Shape,
    iterates: &'a mut Iterates,
    on_trial: Option<Iterate>,
    latest: Option<(Matrix, Factor)>,
    /// The parameters that were free under the last matrix that could give a step.
    free: Option<Vec<usize>>,
}

impl Iterate {
    fn new(x: &[f64], at_x: &Evaluation, earlier: Option<&Self>) -> Self {
        let largest = |k: usize| {
            let before = earlier.map_or(0.0, |earlier| earlier.largest_curvatures[k]);
            at_x.information()[(k, k)].abs().max(before)
        };
        Self {
            x: x.to_vec(),
            at_x: at_x.clone(),
            largest_curvatures: (0..x.len()).map(largest).collect(),
        }
    }

    fn damping_scale(&self, k: usize) -> f64 {
        let slope = self
            .at_x
            .gauss_newton
            .is_none()
            .then_some(self.at_x.gradient[k]);
        damping_scale(self.largest_curvatures[k], slope, self.x[k])
    }

    /// Without the damping.
    fn blend(&self, gauss_newton: f64) -> Cow<'_, Symmetric> {
        let hessian = &self.at_x.hessian;
        match (gauss_newton, &self.at_x.gauss_newton) {
            (0.0, _) | (_, None) => Cow::Borrowed(hessian),
            (1.0, Some(other)) => Cow::Borrowed(other),
            (share, Some(other)) => {
                let mut blend = hessian.clone().scaled(1.0 - share);
                add_scaled(blend.packed_mut(), share, other.packed());
                Cow::Owned(blend)
            }
        }
    }
}

impl Iterates {
    pub fn new(x: &[f64], at_x: &Evaluation, shape: &Shape) -> Self {
        let mut iterates = Self {
            current: Iterate::new(x, at_x, None),
            best: None,
            target: None,
            first_hessian: shape.collapse_ratio.map(|_| at_x.hessian.clone()),
            start: x.to_vec(),
            error_scale: ErrorScale::new(x, shape, true, 1),
        };
        iterates.calibrate();
        iterates
    }

    fn calibrate(&mut self) {
        let Iterate { x, at_x, .. } = &self.current;
        self.error_scale
            .calibrate(x, at_x.value, at_x.information());
    }

    pub fn summary(&self, Iterate { x, at_x, .. }: &Iterate) -> Point {
        let information = at_x.information();
        let square = |(k, x): (usize, &f64)| x * x * information[(k, k)].abs();
        Point {
            value: at_x.value,
            rows: 0,
            free: x.len(),
            extent: extent(x, information),
            start_extent: extent(&self.start, information),
            squared_length: x.iter().enumerate().map(square).sum(),
        }
    }
}

impl<'a> DenseSolver<'a> {
    pub fn new(iterates: &'a mut Iterates, shape: &'a Shape) -> Self {
        Self {
            shape,
            iterates,
            on_trial: None,
            latest: None,
            free: None,
        }
    }

    /// Takes the pooled function where `step` has led, which is `None` outside its domain.
    pub fn receive(&mut self, step: Step, point: &[f64], at_point: Option<&Evaluation>) -> Trial {
        let current = &self.iterates.current;
        let way = difference(point, &current.x);
        self.on_trial = at_point.map(|at_point| Iterate::new(point, at_point, Some(current)));
        let arrival = self.on_trial.as_ref().map(|on_trial| Arrival {
            point: self.iterates.summary(on_trial),
            slope: dot(&on_trial.at_x.gradient, &way) + self.penalty_change(point),
            hessian_curvature: on_trial.at_x.hessian.quadratic_form(&way),
        });
        Trial { step, arrival }
    }

    /// Moves `point` to where the latest factorisation's step ends.
    pub fn propose(&self, probe: Option<Probe>, point: &mut [f64]) -> Step {
        let Iterates {
            current,
            error_scale,
            ..
        } = &*self.iterates;
        let (matrix, target) = match &self.latest {
            Some((matrix, factor)) => (*matrix, &factor.target),
            None => (Damped::HESSIAN.into(), &current.x),
        };
        point.copy_from_slice(target);
        if let Some(probe) = probe {
            for (k, (point, x)) in point.iter_mut().zip(&current.x).enumerate() {
                *point = x + probe.change(k, *point - x, error_scale.sizes()[k]);
            }
            if let Some(constraints) = &self.shape.constraints {
                constraints.clamp(point);
            }
        }
        let step = difference(point, &current.x);
        let square = |(k, step): (usize, &f64)| current.damping_scale(k) * step * step;
        Step {
            slope: dot(&current.at_x.gradient, &step) + self.penalty_change(point),
            curvature: current.blend(matrix.gauss_newton()).quadratic_form(&step),
            hessian_curvature: current.at_x.hessian.quadratic_form(&step),
            squared_length: step.iter().enumerate().map(square).sum(),
            size: error_scale.measure(step.iter().copied()),
        }
    }

    fn penalty_change(&self, point: &[f64]) -> f64 {
        self.shape.constraints.as_ref().map_or(0.0, |constraints| {
            constraints.penalty_change(&self.iterates.current.x, point)
        })
    }

    fn factor_damped(&self, damped: Damped) -> Factor {
        let current = &self.iterates.current;
        let mut matrix = current.blend(damped.gauss_newton);
        if damped.damping > 0.0 {
            for k in 0..current.x.len() {
                matrix.to_mut()[(k, k)] += damped.damping * current.damping_scale(k);
            }
        }
        let point = self.iterates.summary(current);
        let problem = LocalProblem {
            x: &current.x,
            gradient: &current.at_x.gradient,
            constraints: self.shape.constraints.as_ref(),
            matters: what_matters(point.extent, point.start_extent, point.value),
        };
        problem.factor(
            &matrix,
            if damped.damping > 0.0 {
                Rank::Full
            } else {
                Rank::Unknown
            },
        )
    }

    /// It only tells whether the matrix is positive, and gives no step.
    fn factor_shifted(&self, shift: f64) -> Factor {
        let Iterate { x, at_x, .. } = &self.iterates.current;
        let mut matrix = at_x.hessian.clone();
        for (k, unit) in at_x.information().units().into_iter().enumerate() {
            matrix[(k, k)] += shift * unit * unit;
        }
        let free = self.free.clone().unwrap_or_else(|| (0..x.len()).collect());
        Factor {
            pivots: Pivots {
                is_indefinite: Cholesky::of(&matrix.among(&free)).is_none(),
                ..Pivots::default()
            },
            target: x.clone(),
            free,
            flat_parameters: Vec::new(),
        }
    }
}

impl LinearSolver for DenseSolver<'_> {
    fn at_hand(&self) -> Option<Factorization> {
        self.latest.as_ref().map(|(matrix, factor)| Factorization {
            matrix: *matrix,
            pivots: factor.pivots,
        })
    }

    fn factor(&mut self, matrix: Matrix) -> Option<Factorization> {
        if self.latest.as_ref().is_none_or(|latest| latest.0 != matrix) {
            let factor = match matrix {
                Matrix::Damped(damped) => self.factor_damped(damped),
                Matrix::Shifted(shift) => self.factor_shifted(shift),
            };
            self.free = Some(factor.free.clone());
            self.latest = Some((matrix, factor));
        }
        self.at_hand()
    }

    fn preview(&mut self) -> Option<Step> {
        let mut target = self.iterates.current.x.clone();
        let step = self.propose(None, &mut target);
        self.iterates.target = Some(target);
        Some(step)
    }

    fn go(&mut self, movement: Move) {
        let iterates = &mut *self.iterates;
        movement.apply(
            &mut iterates.current,
            &mut self.on_trial,
            &mut iterates.best,
        );
        iterates.target = None;
        iterates.calibrate();
        self.latest = None;
    }

    fn flat_parameters(&self) -> Vec<usize> {
        self.latest
            .as_ref()
            .map_or_else(Vec::new, |(_, factor)| factor.flat_parameters.clone())
    }

    fn collapsed_parameters(&self, ratio: f64) -> Option<Vec<usize>> {
        let (first, now) = (
            self.iterates.first_hessian.as_ref()?,
            &self.iterates.current.at_x.hessian,
        );
        let scratch = &mut Cholesky::of_order(now.order());
        diagnosis::runaway(self.shape, now, first, ratio, scratch)
    }
}
