//! What the controller makes of a step that has been tried, by its trust region and its watchdog.

use super::linear_solver::{Damped, LinearSolver, Move, Pivots, Trial};
use super::stop_rule::{is_no_worse, is_within};
use super::trust_region::is_acceptable;
use super::watchdog::stays_near;
use super::{Controller, Phase, Taken};

/// A step within this multiple of the tolerance is followed by a try of the Hessian itself.
const SHORT: f64 = 100.0;
/// Over a step this short, rounding in heavy rows can swamp the change in both the value and the slope.
/// It is accepted unless the value clearly rises.
const BELOW_ROUNDING: f64 = 1e-5;

impl Controller {
    pub(super) fn after_trial(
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
        let Some((movement, arrival)) = self
            .movement(matrix, trial, gain_ratio, solver.at_trial())
            .zip(*arrival)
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
        if gain_ratio <= 0.0 && !self.wants_whole_step() && self.watchdog.excursion.is_some() {
            self.region.relax_gauss_newton(false);
        }
        if matrix == Damped::GAUSS_NEWTON && self.point.rows > 0 {
            self.region.note_gauss_newton_step(step);
        }
        Phase::Arrived
    }

    /// Returns to the best point, if the run has left it. Gives the matrix to go on with there.
    pub(super) fn abandon_excursion(&mut self, solver: &mut impl LinearSolver) -> Option<Damped> {
        let excursion = self.watchdog.gives_up()?;
        solver.go(Move::Return);
        self.point = excursion.best;
        let (matrix, step) = (excursion.first_matrix(), &excursion.first_step);
        self.note_step(matrix, step);
        Some(self.region.shrink(matrix, step, excursion.gain_ratio))
    }

    /// `None` for a trial that is rejected. `ahead` is the factorisation at its end.
    fn movement(
        &mut self,
        matrix: Damped,
        trial: &Trial,
        gain_ratio: f64,
        ahead: Option<Pivots>,
    ) -> Option<Move> {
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
        let best = *self.best();
        let leads_back = |ahead: Pivots| {
            let promised = value - 0.5 * ahead.decrement;
            ahead.is_positive() && promised < best.value && best.is_mostly_noise(value - best.value)
        };
        let is_foreseen = self.information == Damped::GAUSS_NEWTON
            && matrix.damping == 0.0
            && !self.wants_whole_step()
            && ahead.is_some_and(leads_back);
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
        } else if is_foreseen {
            let movement = self
                .watchdog
                .excursion
                .map_or(Move::Explore, |_| Move::Accept);
            self.watchdog
                .foresees(self.point, *step, matrix, gain_ratio)
                .then_some(movement)
        } else if (self.watchdog.excursion.is_some() && !self.wants_whole_step())
            || matrix != Damped::GAUSS_NEWTON
            || (is_first && !self.region.contains(step))
        {
            None
        } else if self.watchdog.excursion.is_some() {
            let is_rise = value >= self.point.value;
            self.watchdog.goes_on(is_rise).then_some(Move::Accept)
        } else {
            let sets_out = self.watchdog.sets_out(self.point, *step, gain_ratio);
            sets_out.then_some(Move::Explore)
        }
    }
}
