//! The controller on a dense Hessian: it takes the pooled function at one point, and gives the next.

mod factor;
mod quasi_newton;
mod solver;

pub(crate) use quasi_newton::Wanted;

use crate::Evaluation;
use crate::algebra::{Symmetric, all_finite};
use crate::constraints::Constraints;
use crate::controller::{Command, Controller, Step, is_within};
use crate::diagnosis;
use crate::method::Method;
use crate::outcome::{Ending, Progress};
use crate::shape::Shape;
use factor::{LocalProblem, Rank};
use quasi_newton::QuasiNewton;
use serde::{Deserialize, Serialize};
use solver::{DenseSolver, Iterates};

/// Where Newton's step from `x` ends, within the constraints. `None` unless the Hessian is positive.
/// It is the controller's own step, for a fast path that needs no trust region.
pub fn newton_target(
    x: &[f64],
    at_x: &Evaluation,
    constraints: Option<&Constraints>,
) -> Option<Vec<f64>> {
    let problem = LocalProblem {
        x,
        gradient: &at_x.gradient,
        constraints,
        matters: 0.0,
    };
    let factor = problem.factor(&at_x.hessian, Rank::Full);
    Some(factor.target).filter(|target| factor.pivots.is_positive() && all_finite(target))
}

/// What [`DenseNewton::advance`] has moved the point to.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Next {
    /// The end of a step, where it wants the function.
    Trial,
    /// The same, beyond a point where the steps have become negligible.
    Probe,
    End(Ending),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DenseNewton {
    controller: Controller,
    iterates: Iterates,
    on_trial: Option<Step>,
    /// While it carries the trial further, with gradients alone.
    quasi_newton: Option<QuasiNewton>,
}

impl DenseNewton {
    pub fn new(x: &[f64], at_x: &Evaluation, shape: &Shape, method: &Method) -> Self {
        let iterates = Iterates::new(x, at_x, shape);
        let start = iterates.summary(&iterates.current);
        Self {
            controller: Controller::new(
                start,
                shape,
                method.tolerance,
                method.max_rounds.is_some(),
            ),
            iterates,
            on_trial: None,
            quasi_newton: None,
        }
    }

    pub fn information(&self) -> &Symmetric {
        self.iterates.current.at_x.information()
    }

    pub fn wanted(&self) -> Wanted {
        if self.quasi_newton.is_some() {
            Wanted::Gradient
        } else {
            Wanted::Hessian
        }
    }

    pub fn progress(&self, round: u64) -> Progress {
        self.controller.progress(round)
    }

    /// Takes the pooled function at `point` (`None` outside its domain), and moves `point` on.
    pub fn advance(
        &mut self,
        at_point: Option<&Evaluation>,
        point: &mut [f64],
        shape: &Shape,
        method: &Method,
    ) -> Next {
        if let Some(quasi_newton) = &mut self.quasi_newton {
            let errors = &mut self.iterates.error_scale;
            let at_x = &self.iterates.current.at_x;
            errors.calibrate(point, at_x.value, &at_x.hessian);
            if quasi_newton.advance(at_point, point, errors, method.tolerance) == Wanted::Hessian {
                self.quasi_newton = None;
            }
            return Next::Trial;
        }
        let is_first = self.on_trial.is_none();
        if is_first
            && method.tolerance > 0.0
            && diagnosis::calls_for_basis(shape, self.information())
        {
            return Next::End(Ending::IllConditioned);
        }
        let mut solver = DenseSolver::new(&mut self.iterates, shape);
        let mut trial = self
            .on_trial
            .map(|step| solver.receive(step, point, at_point));
        loop {
            let probe = match self.controller.advance(trial.take(), &mut solver) {
                Command::Try { probe, .. } => probe,
                Command::End(ending) => return self.end(ending, point),
                Command::Factor(_) => unreachable!("a dense matrix is factored at once"),
            };
            let step = solver.propose(probe, point);
            if !all_finite(point) {
                trial = Some(solver.receive(step, point, None));
                continue;
            }
            self.on_trial = Some(step);
            if probe.is_some() {
                return Next::Probe;
            }
            // Newton's method squares the error, so one step from this near ends the run.
            let is_last_step = is_within(step.size * step.size, method.tolerance);
            if self.controller.is_trying_newtons_step()
                && !is_last_step
                && quasi_newton::suits(shape, method)
            {
                let current = &self.iterates.current;
                self.quasi_newton = QuasiNewton::new(&current.x, &current.at_x);
            }
            return Next::Trial;
        }
    }

    /// For a run that has no round left. Moves `point` to the best x.
    pub fn cut_short(&mut self, point: &mut [f64], shape: &Shape) -> Ending {
        let solver = &mut DenseSolver::new(&mut self.iterates, shape);
        let ending = self.controller.cut_short(solver);
        point.copy_from_slice(&self.iterates.current.x);
        ending
    }

    /// Only a converged run takes its last step.
    fn end(&self, ending: Ending, point: &mut [f64]) -> Next {
        let target = self.iterates.target.as_ref();
        let target = target.filter(|_| ending == Ending::Converged);
        point.copy_from_slice(target.unwrap_or(&self.iterates.current.x));
        Next::End(ending)
    }
}
