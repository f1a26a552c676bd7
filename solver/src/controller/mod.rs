//! Newton's method on the pooled function: the one place that decides steps, stopping and verdicts.
//!
//! The [`Controller`] works through a [`LinearSolver`], which is dense (`crate::dense`) or a tree
//! (`crate::elimination`). It factors a matrix, has the step tried, and lets the trust region and the
//! watchdog judge the result. Once a step is negligible it looks beyond the point if that could be an
//! inflection, and then examines the matrices there.

mod examination;
mod linear_solver;
mod stop_rule;
mod trust_region;
mod watchdog;

pub(crate) use linear_solver::{
    Arrival, Damped, Factorization, LinearSolver, Matrix, Move, Pivots, Point, Probe, Step, Trial,
};
pub use stop_rule::{is_no_worse, is_within};
pub(crate) use trust_region::damping_scale;

use crate::diagnosis::COLLAPSED;
use crate::error_scale::{HUGE, NEAR};
use crate::outcome::{Ending, Progress};
use crate::shape::Shape;
use examination::{Examination, Reason};
use serde::{Deserialize, Serialize};
use stop_rule::StopRule;
use trust_region::{TrustRegion, is_acceptable};
use watchdog::{Watchdog, stays_near};

/// A step within this multiple of the tolerance is followed by a try of the Hessian itself.
const SHORT: f64 = 100.0;
/// A point is stationary after so many negligible steps, each with less damping than the last.
const NEGLIGIBLE_DAMPED_STEPS: u32 = 3;
/// The matrices to try at one point. They span the range of floating-point numbers that matters.
const MAX_FACTORIZATIONS: u32 = 100;
/// Newton's last step is shorter than this share of the one before, unless the Hessian vanishes as x arrives.
const CREEPING: f64 = 0.25;
/// Each step towards an inflection leaves at most half of the curvature.
const KEPT_CURVATURE: f64 = 0.75;
/// How far beyond such a point to look: in last steps, and at least as a relative distance.
const PROBE_STEPS: f64 = 30.0;
const PROBE_DISTANCE: f64 = 1e-4;
/// The parameters that take part in a probe move by at least this share of the one that leads it.
const PROBE_SHARE: f64 = 1e-6;
/// Over a step this short, rounding in heavy rows can swamp the change in both the value and the slope.
/// It is accepted unless the value clearly rises.
const BELOW_ROUNDING: f64 = 1e-5;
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
            information: Damped::information(shape.has_guide),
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
            stop_rule: StopRule::new(tolerance, shape.has_guide),
            region: TrustRegion::new(shape.has_guide, &start),
            watchdog: Watchdog::default(),
            progress: Progress::START,
        }
    }

    /// `trial` is the result of the last command, if that was [`Command::Try`].
    pub fn advance(&mut self, trial: Option<Trial>, solver: &mut impl LinearSolver) -> Command {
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
        let is_likely_last = matrix == Damped::HESSIAN && is_within(size, self.stop_rule.tolerance);
        let next = if is_likely_last {
            self.information
        } else {
            self.next_matrix(matrix, size)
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

    fn without_step(
        &mut self,
        matrix: Damped,
        factorization: Factorization,
        solver: &mut impl LinearSolver,
    ) -> Phase {
        if let Some(matrix) = self.abandon_excursion(solver) {
            Phase::Factoring(matrix)
        } else if matrix == Damped::HESSIAN && self.negligible_steps >= NEGLIGIBLE_DAMPED_STEPS {
            Phase::Examining(self.at_stationary_point().knowing(factorization))
        } else {
            Phase::Factoring(self.region.regularize(matrix))
        }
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

    /// `None` unless `step` is negligible. Only the Hessian itself can vouch for a minimum.
    fn after_negligible(
        &mut self,
        matrix: Damped,
        pivots: Pivots,
        step: &Step,
        solver: &mut impl LinearSolver,
    ) -> Option<Phase> {
        let residual = step.residual(matrix);
        // If the Hessian's own step has been longer each time, it is the damping that makes this one short.
        let is_known_longer =
            matrix.damping > 0.0 && self.negligible_steps >= NEGLIGIBLE_DAMPED_STEPS;
        if is_known_longer || !self.stop_rule.is_negligible(step, residual, &self.point) {
            return None;
        } else if is_no_worse(self.point.value, self.best().value) {
            self.watchdog.note_success(true);
        } else if let Some(matrix) = self.abandon_excursion(solver) {
            return Some(Phase::Factoring(matrix));
        }
        self.note_step(matrix, step);
        if matrix.damping > 0.0 {
            self.negligible_steps += 1;
            self.region.relax_deeply();
            return Some(Phase::Factoring(Damped::HESSIAN));
        }
        self.negligible_steps = NEGLIGIBLE_DAMPED_STEPS;
        let is_flat = pivots.flat > 0;
        if matrix != Damped::HESSIAN && !is_flat {
            return Some(Phase::Factoring(Damped::HESSIAN));
        }
        let is_creeping = self
            .last_real_size
            .is_none_or(|last| step.size > CREEPING * last);
        Some(
            if is_creeping && !self.is_convex && !is_flat && step.size > 0.0 {
                Phase::PreparingProbe(step.size)
            } else {
                let matrix = matrix.into();
                Phase::Examining(
                    self.at_stationary_point()
                        .knowing(Factorization { matrix, pivots }),
                )
            },
        )
    }

    /// A sum of squares whose curvature has lasted over the step is at no inflection. That saves a
    /// run that starts at its answer three sweeps.
    fn without_needless_probe(
        &self,
        phase: Phase,
        matrix: Damped,
        pivots: Pivots,
        trial: &Trial,
    ) -> Phase {
        let lasts = |arrival: Arrival| {
            arrival.hessian_curvature >= KEPT_CURVATURE * trial.step.hessian_curvature
        };
        let is_needless =
            self.information == Damped::GAUSS_NEWTON && trial.arrival.is_some_and(lasts);
        match phase {
            Phase::PreparingProbe(_) if is_needless => {
                let matrix = matrix.into();
                Phase::Examining(
                    self.at_stationary_point()
                        .knowing(Factorization { matrix, pivots }),
                )
            }
            phase => phase,
        }
    }

    /// On the way to an inflection the steps shrink, and the Hessian vanishes with them.
    fn probe(&mut self, size: f64, solver: &mut impl LinearSolver) -> Command {
        let Some(hessian) = solver.factor(Damped::HESSIAN.into()) else {
            return Command::Factor(Damped::HESSIAN.into());
        };
        self.phase = Phase::Probing(self.at_stationary_point().knowing(hessian));
        Command::Try {
            next: self.information,
            probe: Some(Probe::Beyond {
                factor: (PROBE_DISTANCE / size).clamp(PROBE_STEPS, HUGE),
                least_change: PROBE_SHARE * size,
            }),
        }
    }

    /// Parameters that play the same part, and have the same start, make the Gauss–Newton matrix singular.
    fn may_break_symmetry(&self) -> bool {
        self.region.is_gauss_newton_singular && self.last.is_some() && !self.has_broken_symmetry
    }

    fn break_symmetry(&mut self) -> Command {
        self.has_broken_symmetry = true;
        self.phase = Phase::BreakingSymmetry;
        Command::Try {
            next: self.information,
            probe: Some(Probe::Aside { size: NEAR }),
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

    /// It goes by the slope and the curvature, since rounding can hide a change in the value.
    fn after_probe(
        &mut self,
        examination: Examination,
        Trial { step, arrival }: &Trial,
        solver: &mut impl LinearSolver,
    ) -> Phase {
        let goes_on_falling = |beyond: &Arrival| {
            beyond.slope < -PROBE_STEPS * step.slope.abs() && beyond.hessian_curvature < 0.0
        };
        match arrival.filter(goes_on_falling) {
            Some(beyond) => self.go_on_from(&beyond, step, solver),
            None => Phase::Examining(examination),
        }
    }

    /// Leaves a point where the steps had become negligible.
    fn go_on_from(
        &mut self,
        arrival: &Arrival,
        step: &Step,
        solver: &mut impl LinearSolver,
    ) -> Phase {
        self.go(Move::Accept, arrival, solver);
        self.region = TrustRegion::new(self.information == Damped::GAUSS_NEWTON, &self.point);
        self.progress.residual = step.size;
        self.last_real_size = Some(step.size);
        self.negligible_steps = 0;
        self.stop_rule.begin_again();
        Phase::Arrived
    }

    fn after_trial(
        &mut self,
        matrix: Damped,
        pivots: Pivots,
        trial @ Trial { step, arrival }: &Trial,
        solver: &mut impl LinearSolver,
    ) -> Phase {
        let has_strayed = !is_no_worse(self.point.value, self.best().value);
        if let Some(phase) = self.after_negligible(matrix, pivots, step, solver) {
            if let Some(arrival) = arrival.filter(|_| !has_strayed) {
                self.go(Move::Accept, &arrival, solver);
            }
            self.stop_rule.count_trial(step.residual(matrix));
            return self.without_needless_probe(phase, matrix, pivots, trial);
        }
        self.stop_rule.count_trial(step.residual(matrix));
        let (best, gain_ratio) = (self.best().value, trial.gain_ratio(&self.point));
        let Some((movement, arrival)) = self.movement(matrix, trial, gain_ratio).zip(*arrival)
        else {
            let shorter = self.abandon_excursion(solver);
            return Phase::Factoring(
                shorter.unwrap_or_else(|| self.region.shrink(matrix, step, gain_ratio)),
            );
        };
        self.go(movement, &arrival, solver);
        self.note_step(matrix, step);
        self.last = Some(Taken {
            matrix,
            distance: step.distance(matrix),
            decrement: pivots.decrement,
        });
        self.last_real_size = Some(step.size);
        self.negligible_steps = 0;
        if self.watchdog.excursion.is_none() {
            let is_short = is_within(step.size, SHORT * self.stop_rule.tolerance);
            // A step that was accepted against its gain ratio tells nothing of the radius.
            if gain_ratio > 0.0 {
                self.region.adapt(matrix, step, gain_ratio, is_short);
            }
            self.stop_rule
                .note_progress(self.progress.residual, best - self.point.value, best);
        }
        Phase::Arrived
    }

    /// `None` for a trial that is rejected.
    fn movement(&mut self, matrix: Damped, trial: &Trial, gain_ratio: f64) -> Option<Move> {
        let (step, arrival) = (&trial.step, trial.arrival?.point);
        let value = arrival.value;
        if self.wants_whole_step() && !stays_near(self.best(), step, &arrival) {
            return None;
        }
        let is_first = self.last.is_none();
        let is_below_rounding = matrix.damping == 0.0
            && step.size <= BELOW_ROUNDING
            && is_no_worse(value, self.point.value);
        let is_better = match self.watchdog.excursion {
            Some(excursion) => is_acceptable(
                excursion.best.value - value,
                excursion.first_step.predicted_decrease(),
            ),
            None => self.region.accepts(step, gain_ratio, is_first) || is_below_rounding,
        };
        if is_better {
            if self.wants_whole_step() && matrix == Damped::GAUSS_NEWTON {
                let first_step = self
                    .watchdog
                    .excursion
                    .map(|excursion| excursion.first_step);
                self.region
                    .trust_whole_steps(first_step.as_ref().unwrap_or(step));
            }
            self.watchdog.note_success(matrix == Damped::GAUSS_NEWTON);
            Some(Move::Accept)
        } else if matrix != Damped::GAUSS_NEWTON || (is_first && !self.region.contains(step)) {
            None
        } else if self.watchdog.excursion.is_some() {
            let is_rise = value >= self.point.value;
            self.watchdog.goes_on(is_rise).then_some(Move::Accept)
        } else {
            let sets_out = self.watchdog.sets_out(self.point, *step, gain_ratio);
            sets_out.then_some(Move::Explore)
        }
    }

    /// Returns to the best point, if the run has left it. Gives the matrix to go on with there.
    fn abandon_excursion(&mut self, solver: &mut impl LinearSolver) -> Option<Damped> {
        let excursion = self.watchdog.gives_up()?;
        solver.go(Move::Return);
        self.point = excursion.best;
        self.note_step(Damped::GAUSS_NEWTON, &excursion.first_step);
        let gain_ratio = excursion.gain_ratio;
        Some(
            self.region
                .shrink(Damped::GAUSS_NEWTON, &excursion.first_step, gain_ratio),
        )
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

    fn at_stationary_point(&self) -> Examination {
        self.examination(Reason::Stationary(self.progress.residual))
    }

    fn examination(&self, reason: Reason) -> Examination {
        Examination::new(reason, self.point.value, self.information, self.is_convex)
    }
}
