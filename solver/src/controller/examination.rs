//! The choice of verdict: what the matrices say of the point where the steps have ended.

use super::linear_solver::{Damped, Factorization, LinearSolver, Matrix, Pivots};
use crate::diagnosis::{CLEAR_CURVATURE, LIKELY_COLLAPSED};
use crate::outcome::Ending;
use serde::{Deserialize, Serialize};

/// An eigenvalue may be off by this multiple of the relative error in x.
const ERROR_IN_CURVATURE: f64 = 100.0;
/// Even at a loose tolerance, an eigenvalue of this size at unit diagonal counts.
const WIDEST_MARGIN: f64 = 0.1;

/// Why the steps have ended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Reason {
    /// They have become negligible, at this residual.
    Stationary(f64),
    /// They improve nothing, and were at best this long.
    Stuck(f64),
    TooManyTrials,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Examination {
    reason: Reason,
    value: f64,
    information: Damped,
    is_convex: bool,
    known: Vec<Factorization>,
}

impl Examination {
    pub fn new(reason: Reason, value: f64, information: Damped, is_convex: bool) -> Self {
        Self {
            reason,
            value,
            information,
            is_convex,
            known: Vec::new(),
        }
    }

    /// With a factorisation from a negligible step away.
    pub fn knowing(mut self, factorization: Factorization) -> Self {
        self.known.push(factorization);
        self
    }

    pub fn is_of_stationary_point(&self) -> bool {
        matches!(self.reason, Reason::Stationary(_))
    }

    /// An `Err` is a matrix that takes a further sweep. The solver is left with the information
    /// factored after convergence, and with the singular matrix where there is one.
    pub fn verdict(&mut self, solver: &mut impl LinearSolver) -> Result<Ending, Matrix> {
        match self.reason {
            Reason::Stationary(residual) => self.of_stationary_point(residual, solver),
            Reason::Stuck(reached) => self.of_failure(Ending::Stuck { reached }, solver),
            Reason::TooManyTrials => self.of_failure(Ending::MaxRounds, solver),
        }
    }

    /// In a curved valley of minima, the Hessian is singular only up to the error in x, and the
    /// Gauss–Newton matrix tells. Beyond that margin the Hessian alone decides.
    fn of_stationary_point(
        &mut self,
        residual: f64,
        solver: &mut impl LinearSolver,
    ) -> Result<Ending, Matrix> {
        let margin = (ERROR_IN_CURVATURE * residual).clamp(CLEAR_CURVATURE, WIDEST_MARGIN);
        let information = self.pivots(self.information.into(), solver)?;
        let hessian = self.pivots(Damped::HESSIAN.into(), solver)?;
        if hessian.is_indefinite && self.pivots(Matrix::Shifted(margin), solver)?.is_indefinite {
            return Ok(Ending::Saddle);
        }
        let is_minimum = hessian.is_positive()
            && (information.is_positive() || self.curves_clearly(margin, solver)?);
        if is_minimum {
            leave_factored(self.information, solver)?;
            return Ok(Ending::Converged);
        }
        let is_measured = information.is_positive() && self.information != Damped::HESSIAN;
        let singular = if is_measured {
            Damped::HESSIAN
        } else {
            self.information
        };
        leave_factored(singular, solver)?;
        Ok(Ending::singular(solver.flat_parameters(), is_measured))
    }

    /// A likely cause of a run that went nowhere, or else `unexplained`.
    fn of_failure(
        &mut self,
        unexplained: Ending,
        solver: &mut impl LinearSolver,
    ) -> Result<Ending, Matrix> {
        if let Some(parameters) = solver.collapsed_parameters(LIKELY_COLLAPSED) {
            return Ok(Ending::Runaway(parameters));
        }
        let information = self.pivots(self.information.into(), solver)?;
        if information.flat == 0 || self.curves_clearly(CLEAR_CURVATURE, solver)? {
            return Ok(unexplained);
        }
        leave_factored(self.information, solver)?;
        // Along a flat direction the Newton step is rounding over rounding, so the slope must tell.
        let is_level = information.give_step(self.value) && unexplained != Ending::MaxRounds;
        Ok(if is_level && !self.is_convex {
            Ending::Level(solver.flat_parameters())
        } else {
            Ending::Flat(solver.flat_parameters())
        })
    }

    fn curves_clearly(
        &mut self,
        margin: f64,
        solver: &mut impl LinearSolver,
    ) -> Result<bool, Matrix> {
        Ok(self.information != Damped::HESSIAN
            && self.pivots(Matrix::Shifted(-margin), solver)?.is_positive())
    }

    fn pivots(&mut self, matrix: Matrix, solver: &mut impl LinearSolver) -> Result<Pivots, Matrix> {
        if let Some(at_hand) = solver.at_hand().filter(|at_hand| at_hand.matrix == matrix) {
            self.known.retain(|known| known.matrix != matrix);
            self.known.push(at_hand);
        }
        if let Some(known) = self.known.iter().find(|known| known.matrix == matrix) {
            return Ok(known.pivots);
        }
        let factorization = solver.factor(matrix).ok_or(matrix)?;
        self.known.push(factorization);
        Ok(factorization.pivots)
    }
}

fn leave_factored(matrix: Damped, solver: &mut impl LinearSolver) -> Result<(), Matrix> {
    solver.factor(matrix.into()).map(drop).ok_or(matrix.into())
}
