//! The watchdog of Chamberlain, Powell, Lemaréchal and Pedersen (1982).
//!
//! Stiff sums of squares have narrow curved valleys. Whole Gauss–Newton steps cross them in a few
//! iterations, although the value may rise by orders of magnitude on the way, while a trust region
//! creeps. So the run may leave its best point for a few whole steps, before it returns and damps.
//! Near the end Newton's own steps may do the same, where the solver tells beforehand that the next
//! step will more than undo a rise.

use super::linear_solver::{Damped, Point, Step};
use serde::{Deserialize, Serialize};

/// The whole steps that may end above the best point, and how many of those may raise the value.
const MAX_STEPS: u32 = 10;
const MAX_RISES: u32 = 3;
/// A step with a gain ratio below this has run into the wall of a narrow valley. One that fails by
/// less is no sign of stiffness, and further whole steps would risk a leap to another minimum.
const STIFF: f64 = -100.0;
/// The longest first step of an excursion from a run that has not crept yet, and the longest of any,
/// as multiples of x. A longer one may leap to another minimum.
const FIRST_REACH: f64 = 0.3;
const REACH: f64 = 10.0;
/// A point whose scale has shrunk to this share of the best one's lies on a plateau.
const PLATEAU: f64 = 1e-2;
/// So many steps that are not whole ones count as creeping. Each excursion that fails doubles them.
const CREEPING: u32 = 20;

/// The steps since the best point was left.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Excursion {
    pub best: Point,
    /// The step that failed there, and its gain ratio.
    pub first_step: Step,
    pub gain_ratio: f64,
    pub kind: Kind,
    steps: u32,
    rises: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Kind {
    /// Gauss–Newton steps, whatever the trust region says.
    AcrossValley,
    /// The trust region's own undamped steps, of which the first had this matrix.
    Foreseen(Damped),
}

impl Excursion {
    pub fn first_matrix(&self) -> Damped {
        match self.kind {
            Kind::AcrossValley => Damped::GAUSS_NEWTON,
            Kind::Foreseen(matrix) => matrix,
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Watchdog {
    pub excursion: Option<Excursion>,
    failures: u32,
    /// Since the last whole step or excursion.
    cautious_steps: u32,
}

fn reaches(reach: f64, from: &Point, step: &Step) -> bool {
    step.squared_length <= reach * reach * from.squared_length
}

/// Whether a whole step that no trust region has bounded stays in the valley of the `best` point.
pub(super) fn stays_near(best: &Point, step: &Step, arrival: &Point) -> bool {
    reaches(REACH, best, step)
        && step.size <= REACH
        && arrival.squared_length >= PLATEAU * PLATEAU * best.squared_length
}

impl Watchdog {
    /// Whether the next step is a whole one, whatever the trust region says.
    pub fn wants_whole_step(&self) -> bool {
        match self.excursion {
            Some(excursion) => excursion.kind == Kind::AcrossValley,
            None => self.cautious_steps >= CREEPING.saturating_mul(self.backoff()),
        }
    }

    fn backoff(&self) -> u32 {
        2u32.saturating_pow(self.failures)
    }

    fn has_rested(&self) -> bool {
        self.cautious_steps + 1 >= self.backoff()
    }

    /// Begins an excursion with a whole step that has failed, if that is promising.
    pub fn sets_out(&mut self, best: Point, first_step: Step, gain_ratio: f64) -> bool {
        if self.wants_whole_step()
            || (gain_ratio < STIFF && self.has_rested() && reaches(FIRST_REACH, &best, &first_step))
        {
            self.excursion = Some(Excursion {
                best,
                first_step,
                gain_ratio,
                kind: Kind::AcrossValley,
                steps: 1,
                rises: 1,
            });
        }
        self.excursion.is_some()
    }

    /// Begins or continues an excursion with a failed step, from whose end the next promises a new best
    /// point. Returns whether that is allowed.
    pub fn foresees(&mut self, from: Point, step: Step, matrix: Damped, gain_ratio: f64) -> bool {
        if self.excursion.is_none() && self.has_rested() {
            self.excursion = Some(Excursion {
                best: from,
                first_step: step,
                gain_ratio,
                kind: Kind::Foreseen(matrix),
                steps: 0,
                rises: 0,
            });
        }
        self.goes_on(false)
    }

    /// Whether the excursion may take a further step that ends above the best point.
    pub fn goes_on(&mut self, is_rise: bool) -> bool {
        self.excursion.as_mut().is_some_and(|excursion| {
            excursion.steps += 1;
            excursion.rises += u32::from(is_rise);
            excursion.steps <= MAX_STEPS && excursion.rises <= MAX_RISES
        })
    }

    /// Ends the whole steps that it has asked for. Returns the excursion, if they had left the best point.
    pub fn gives_up(&mut self) -> Option<Excursion> {
        if self.excursion.is_some() || self.wants_whole_step() {
            self.failures += 1;
            self.cautious_steps = 0;
        }
        self.excursion.take()
    }

    /// For a step to a new best point.
    pub fn note_success(&mut self, is_whole: bool) {
        self.excursion = None;
        self.cautious_steps = if is_whole { 0 } else { self.cautious_steps + 1 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sets_out(watchdog: &mut Watchdog, gain_ratio: f64) -> bool {
        watchdog.sets_out(Point::default(), Step::default(), gain_ratio)
    }

    #[test]
    fn only_a_steep_rise_begins_an_excursion_and_few_rises_end_it() {
        let watchdog = &mut Watchdog::default();
        assert!(!sets_out(watchdog, -1.0) && sets_out(watchdog, -1e6));
        assert_eq!(
            [true, false, true, true].map(|is_rise| watchdog.goes_on(is_rise)),
            [true, true, true, false]
        );
        assert!(watchdog.gives_up().is_some() && !sets_out(watchdog, -1e6));
    }

    #[test]
    fn a_run_that_creeps_tries_whole_steps_ever_more_rarely() {
        let (mut watchdog, mut tries) = (Watchdog::default(), Vec::new());
        for step in 1..=200 {
            watchdog.note_success(false);
            if watchdog.wants_whole_step() {
                tries.push(step);
                watchdog.gives_up();
            }
        }
        assert_eq!(tries, [20, 60, 140]);
    }
}
