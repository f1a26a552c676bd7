//! Newton's method on the pooled function: the one place that decides steps, stopping and verdicts.
//!
//! The [`Controller`] works through a [`LinearSolver`], which is dense (`crate::dense`) or a tree
//! (`crate::elimination`). It factors a matrix, has the step tried, and lets the trust region and the
//! watchdog judge the result. Once a step is negligible it looks beyond the point if that could be an
//! inflection, and then examines the matrices there.

mod examination;
mod linear_solver;
mod stationary;
mod stop_rule;
mod trial;
mod trust_region;
mod watchdog;

pub(crate) use linear_solver::{
    Arrival, Damped, Factorization, LinearSolver, Matrix, Move, Pivots, Point, Probe, Step, Trial,
};
pub use stop_rule::{is_no_worse, is_within};
pub(crate) use trust_region::damping_scale;

use crate::diagnosis::COLLAPSED;
use crate::error_scale::NEAR;
use crate::outcome::{Ending, Progress};
use crate::shape::Shape;
use examination::{Examination, Reason};
use serde::{Deserialize, Serialize};
use stop_rule::StopRule;
use trust_region::TrustRegion;
use watchdog::Watchdog;

/// The matrices to try at one point. They span the range of floating-point numbers that matters.
const MAX_FACTORIZATIONS: u32 = 100;
/// A decrement that has shrunk to this share in one step is not creeping towards an inflection.
const QUICK_SHRINKAGE: f64 = 1e-2;
/// A value that has fallen to this multiple of its size at the start has no lower bound.
const BOTTOMLESS: f64 = -1e100;

/// What the solver must do before the controller can go on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Command {
    /// Factor this at the current point.
    Factor(Matrix),
    /// Evaluate the function where the step of the latest factorisation ends. A solver that must
    /// choose beforehand what to factor there takes `next`.
    Try {
        next: Damped,
        probe: Option<Probe>,
    },
    End(Ending),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Phase {
    /// At a new point, where any factorisation that is at hand will do.
    Arrived,
    Factoring(Damped),
    Trying(Damped, Pivots),
    /// The steps have crept to an end, and the last had this size.
    PreparingProbe(f64),
    Probing(Examination),
    /// A symmetric start has kept parameters equal all the way to a saddle point. One small step parts them.
    BreakingSymmetry,
    Examining(Examination),
}

/// The last step that was taken.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Taken {
    matrix: Damped,
    distance: f64,
    decrement: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Controller {
    information: Damped,
    is_convex: bool,
    has_own_limit: bool,
    has_broken_symmetry: bool,
    first_value: f64,
    phase: Phase,
    point: Point,
    last: Option<Taken>,
    /// The size of the last step that was not negligible.
    last_real_size: Option<f64>,
    /// Since the last such step. An undamped one counts as all that are needed.
    negligible_steps: u32,
    /// Since the last trial.
    factorizations: u32,
    stop_rule: StopRule,
    region: TrustRegion,
    watchdog: Watchdog,
    progress: Progress,
}

impl Controller {
    /// With `has_own_limit`, the caller ends the run when its rounds are used up.
    pub fn new(start: Point, shape: &Shape, tolerance: f64, has_own_limit: bool) -> Self {
        Self {
            information: Damped::information(shape.has_gauss_newton),
            is_convex: shape.is_convex,
            has_own_limit,
            has_broken_symmetry: false,
            first_value: start.value,
            phase: Phase::Arrived,
            point: start,
            last: None,
            last_real_size: None,
            negligible_steps: 0,
            factorizations: 0,
            stop_rule: StopRule::new(tolerance, shape.has_gauss_newton),
            region: TrustRegion::new(shape.has_gauss_newton, &start),
            watchdog: Watchdog::default(),
            progress: Progress::START,
        }
    }

    /// `trial` is the result of the last command, if that was [`Command::Try`].
    pub fn advance(&mut self, trial: Option<Trial>, solver: &mut impl LinearSolver) -> Command {
        self.region.is_gauss_newton_exact = solver.is_gauss_newton_exact();
        if let Some(trial) = trial {
            self.factorizations = 0;
            self.region.forget_dampings();
            if let Some(ending) = self.judge(&trial, solver) {
                return Command::End(ending);
            }
        }
        loop {
            let command = match &mut self.phase {
                Phase::Arrived => self.choose_matrix(solver),
                &mut Phase::Factoring(matrix) => self.find_step(matrix, solver),
                &mut Phase::PreparingProbe(size) => Some(self.probe(size, solver)),
                Phase::Examining(examination) => Some(match examination.verdict(solver) {
                    Ok(Ending::Saddle) if self.may_break_symmetry() => self.break_symmetry(),
                    verdict => verdict.map_or_else(Command::Factor, Command::End),
                }),
                Phase::Trying(..) | Phase::Probing(_) | Phase::BreakingSymmetry => {
                    unreachable!("a trial is owed")
                }
            };
            if let Some(command) = command {
                return command;
            }
        }
    }

    /// For a run that has no round left. It goes back to the best point.
    pub fn cut_short(&mut self, solver: &mut impl LinearSolver) -> Ending {
        self.abandon_excursion(solver);
        Ending::MaxRounds
    }

    pub fn point(&self) -> &Point {
        &self.point
    }

    pub fn progress(&self, round: u64) -> Progress {
        Progress {
            round,
            ..self.progress
        }
    }

    pub fn is_examining(&self) -> bool {
        matches!(self.phase, Phase::Examining(_))
    }

    /// Whether the steps have ended because they were negligible.
    pub fn is_stationary(&self) -> bool {
        matches!(&self.phase, Phase::Examining(examination) if examination.is_of_stationary_point())
    }

    /// Whether the step on trial is known to be the last, so that nobody need look where it leads. Its
    /// matrix then vouches for the minimum, and gives the errors too.
    pub fn ends_with_step_on_trial(&mut self) -> bool {
        let (&Phase::Trying(Damped::GAUSS_NEWTON, pivots), Some(last)) = (&self.phase, self.last)
        else {
            return false;
        };
        let size = self.guess_size(&pivots);
        let is_last = self.region.is_gauss_newton_exact
            && pivots.is_positive()
            && self.watchdog.excursion.is_none()
            && last.matrix.damping == 0.0
            && pivots.decrement <= QUICK_SHRINKAGE * last.decrement
            && self
                .stop_rule
                .is_lost_in_noise(pivots.decrement, size, &self.point);
        if is_last {
            self.progress.residual = size.max(0.5 * f64::EPSILON);
        }
        is_last
    }

    /// Whether the step on trial is the Hessian's own, undamped.
    pub fn is_trying_newtons_step(&self) -> bool {
        matches!(self.phase, Phase::Trying(Damped::HESSIAN, _))
    }

    /// Whether the step on trial is so short that nothing depends on where exactly it ends.
    pub fn is_negligible(&self, step: &Step) -> bool {
        self.stop_rule.is_negligible(step, step.size, &self.point)
    }

    fn choose_matrix(&mut self, solver: &mut impl LinearSolver) -> Option<Command> {
        let matrix = match (solver.at_hand().map(|at_hand| at_hand.matrix), self.last) {
            _ if self.wants_whole_step() => Damped::GAUSS_NEWTON,
            (Some(Matrix::Damped(at_hand)), _) => at_hand,
            (_, Some(last)) => self.next_matrix(last.matrix, last.distance),
            (_, None) => self.information,
        };
        self.phase = Phase::Factoring(matrix);
        None
    }

    /// For a point whose own step will have about this `size`.
    fn next_matrix(&mut self, last: Damped, size: f64) -> Damped {
        if self.wants_whole_step() {
            Damped::GAUSS_NEWTON
        } else {
            self.region.matrix(last, size)
        }
    }

    fn wants_whole_step(&self) -> bool {
        self.information == Damped::GAUSS_NEWTON && self.watchdog.wants_whole_step()
    }

    fn find_step(&mut self, matrix: Damped, solver: &mut impl LinearSolver) -> Option<Command> {
        if let Some(reason) = self.reason_to_give_up() {
            self.abandon_excursion(solver);
            self.phase = Phase::Examining(self.examination(reason));
            return None;
        }
        let Some(factorization @ Factorization { pivots, .. }) = solver.factor(matrix.into())
        else {
            return Some(Command::Factor(matrix.into()));
        };
        self.factorizations += 1;
        if matrix == Damped::GAUSS_NEWTON {
            self.region.is_gauss_newton_singular = pivots.flat > 0;
        }
        if !pivots.give_step(self.point.value) {
            self.phase = self.without_step(matrix, factorization, solver);
            return None;
        }
        let mut size = self.guess_size(&pivots);
        if let Some(step) = solver.preview() {
            if let Some(phase) = self.review(matrix, pivots, &step, solver) {
                self.phase = phase;
                return None;
            }
            size = step.distance(matrix);
        }
        self.phase = Phase::Trying(matrix, pivots);
        let is_likely_last = matrix == Damped::HESSIAN
            && (is_within(size, self.stop_rule.tolerance)
                || self
                    .stop_rule
                    .is_lost_in_noise(pivots.decrement, size, &self.point));
        let next = if is_likely_last {
            self.information
        } else {
            let is_near =
                matrix.damping == 0.0 && self.point.is_mostly_noise(0.5 * pivots.decrement);
            self.next_matrix(matrix, if is_near { size.min(NEAR) } else { size })
        };
        Some(Command::Try { next, probe: None })
    }

    fn reason_to_give_up(&self) -> Option<Reason> {
        if self.stop_rule.is_stuck() || self.factorizations >= MAX_FACTORIZATIONS {
            return Some(Reason::Stuck(self.stop_rule.least_residual));
        }
        (!self.has_own_limit && self.stop_rule.has_had_ample_trials())
            .then_some(Reason::TooManyTrials)
    }

    /// The size of a step that is not known yet, from how the decrement has shrunk.
    fn guess_size(&self, pivots: &Pivots) -> f64 {
        self.last.map_or(1.0, |last| {
            last.distance * (pivots.decrement / last.decrement).sqrt().min(1.0)
        })
    }

    /// What to do in place of trying `step`, if its outcome does not matter.
    fn review(
        &mut self,
        matrix: Damped,
        pivots: Pivots,
        step: &Step,
        solver: &mut impl LinearSolver,
    ) -> Option<Phase> {
        let is_whole = matrix.damping == 0.0;
        if is_whole && let Some(phase) = self.after_negligible(matrix, pivots, step, solver) {
            return Some(phase);
        } else if self.wants_whole_step() && matrix == Damped::GAUSS_NEWTON {
            return None;
        }
        // From afar, the way to the minimum may lie along a direction that this step leaves out.
        if matrix == Damped::GAUSS_NEWTON && step.size > NEAR && pivots.have_faint_slope() {
            return Some(Phase::Factoring(self.region.regularize(matrix)));
        }
        let is_first_choice =
            self.factorizations == 1 && self.last.is_some_and(|last| last.matrix == matrix);
        let better = is_first_choice.then(|| self.next_matrix(matrix, step.distance(matrix)));
        if let Some(better) = better.filter(|better| better.gauss_newton < matrix.gauss_newton) {
            return Some(Phase::Factoring(better));
        }
        // The very first step is tried at any length, for the function may be quadratic.
        let is_exempt = self.stop_rule.trials == 0 && is_whole;
        match (!is_exempt)
            .then(|| self.region.fit(matrix, step))
            .flatten()
        {
            Some(fitted) => Some(Phase::Factoring(fitted)),
            None => self.after_negligible(matrix, pivots, step, solver),
        }
    }

    /// Returns an ending that needs no examination.
    fn judge(&mut self, trial: &Trial, solver: &mut impl LinearSolver) -> Option<Ending> {
        self.phase = match std::mem::replace(&mut self.phase, Phase::Arrived) {
            Phase::Trying(matrix, pivots) => self.after_trial(matrix, pivots, trial, solver),
            Phase::Probing(examination) => self.after_probe(examination, trial, solver),
            Phase::BreakingSymmetry => match trial.arrival {
                Some(aside) => self.go_on_from(&aside, &trial.step, solver),
                None => return Some(Ending::Saddle),
            },
            phase => phase,
        };
        if !matches!(self.phase, Phase::Arrived) || self.stop_rule.tolerance == 0.0 {
            return None;
        } else if self.point.value < BOTTOMLESS * self.first_value.abs().max(1.0) {
            return Some(Ending::Unbounded);
        }
        solver.collapsed_parameters(COLLAPSED).map(Ending::Runaway)
    }

    fn go(&mut self, movement: Move, to: &Arrival, solver: &mut impl LinearSolver) {
        solver.go(movement);
        self.point = to.point;
    }

    fn best(&self) -> &Point {
        let excursion = self.watchdog.excursion.as_ref();
        excursion.map_or(&self.point, |excursion| &excursion.best)
    }

    fn note_step(&mut self, matrix: Damped, step: &Step) {
        self.progress.step = step.share(matrix);
        self.progress.residual = step.residual(matrix).max(0.5 * f64::EPSILON);
    }

    fn examination(&self, reason: Reason) -> Examination {
        Examination::new(reason, self.point.value, self.information, self.is_convex)
    }
}
