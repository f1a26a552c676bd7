//! What the controller does once a step is negligible: it makes sure that the Hessian itself agrees,
//! and steps off a point that may be an inflection, or a saddle that only symmetry has led to.

use super::examination::{Examination, Reason};
use super::linear_solver::{
    Arrival, Damped, Factorization, LinearSolver, Move, Pivots, Probe, Step, Trial,
};
use super::stop_rule::is_no_worse;
use super::trust_region::TrustRegion;
use super::{Command, Controller, Phase};
use crate::error_scale::{HUGE, NEAR};

/// A point is stationary after so many negligible steps, each with less damping than the last.
const NEGLIGIBLE_DAMPED_STEPS: u32 = 3;
/// Newton's last step is shorter than this share of the one before, unless the Hessian vanishes as x arrives.
const CREEPING: f64 = 0.25;
/// Each step towards an inflection leaves at most half of the curvature.
const KEPT_CURVATURE: f64 = 0.75;
/// How far beyond such a point to look: in last steps, and at least as a relative distance.
const PROBE_STEPS: f64 = 30.0;
const PROBE_DISTANCE: f64 = 1e-4;
/// The parameters that take part in a probe move by at least this share of the one that leads it.
const PROBE_SHARE: f64 = 1e-6;

impl Controller {
    /// `None` unless `step` is negligible. Only the Hessian itself can vouch for a minimum.
    pub(super) fn after_negligible(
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
        if matrix != Damped::HESSIAN && !is_flat && !self.region.is_gauss_newton_exact {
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

    pub(super) fn without_step(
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

    /// A sum of squares whose curvature has lasted over the step is at no inflection. That saves a
    /// run that starts at its answer three sweeps.
    pub(super) fn without_needless_probe(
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
    pub(super) fn probe(&mut self, size: f64, solver: &mut impl LinearSolver) -> Command {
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

    /// It goes by the slope and the curvature, since rounding can hide a change in the value.
    pub(super) fn after_probe(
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

    /// Parameters that play the same part, and have the same start, make the Gauss–Newton matrix singular.
    pub(super) fn may_break_symmetry(&self) -> bool {
        self.region.is_gauss_newton_singular && self.last.is_some() && !self.has_broken_symmetry
    }

    pub(super) fn break_symmetry(&mut self) -> Command {
        self.has_broken_symmetry = true;
        self.phase = Phase::BreakingSymmetry;
        Command::Try {
            next: self.information,
            probe: Some(Probe::Aside { size: NEAR }),
        }
    }

    /// Leaves a point where the steps had become negligible.
    pub(super) fn go_on_from(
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

    fn at_stationary_point(&self) -> Examination {
        self.examination(Reason::Stationary(self.progress.residual))
    }
}
