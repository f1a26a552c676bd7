//! Decides, at the end of each window, whether to go on. It reads only the flooded vote and
//! the shared settings, so every node rules alike in the same round.

use crate::collective::{Concern, Vote};
use crate::controller::is_within;
use crate::method::{Algorithm, Method, Mixing, Step};
use crate::pace::Pace;
use crate::verdict::{NOISE, ROUNDING};
use serde::{Deserialize, Serialize};

/// Time constants without progress before something is done about it.
const PATIENCE: f64 = 15.0;
const MAX_HALVINGS: u32 = 4;
const MAX_RESEEDS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ruling {
    Continue,
    HalveStep,
    /// Start the trackers again from the current x, to shed their rounding.
    Reseed,
    Converged,
    Stuck {
        reached: f64,
    },
    Unstable,
    /// Stop for the concern in the vote.
    Concerned,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct StopRule {
    /// The residual at the last clear improvement, and its round.
    mark: Option<(f64, u64)>,
    lowest: Option<f64>,
    halvings: u32,
    reseeds: u32,
}

impl StopRule {
    pub fn rule(&mut self, vote: Vote, round: u64, method: &Method, pace: &Pace) -> Ruling {
        let Vote { residual, concern } = vote;
        match concern {
            Concern::Overflow { .. } => return Ruling::Concerned,
            _ if method.tolerance == 0.0 => return Ruling::Continue,
            Concern::IllConditioned | Concern::Runaway => return Ruling::Concerned,
            Concern::WarmingUp => return Ruling::Continue,
            _ if !is_within(residual, method.tolerance) => {}
            Concern::Unsettled if self.may_settle(residual, round, method, pace) => {
                return Ruling::Continue;
            }
            Concern::None | Concern::Unsettled => return Ruling::Converged,
            Concern::Flat | Concern::Saddle => return Ruling::Concerned,
            Concern::Drift(reached) if self.reseeds == MAX_RESEEDS || pace.spreading == 0 => {
                return Ruling::Stuck { reached };
            }
            Concern::Drift(_) => {
                self.reseeds += 1;
                self.mark = None;
                return Ruling::Reseed;
            }
        }
        match method.step {
            Step::Guaranteed(_) => Ruling::Continue,
            _ => self.judge_progress(residual, round, method, pace),
        }
    }

    /// The tolerance is met, so going further is worth only a few more digits, while they come.
    fn may_settle(&mut self, residual: f64, round: u64, method: &Method, pace: &Pace) -> bool {
        let (_, since) = self.update_mark(residual, round, 0.5);
        let is_falling = round - since < (3.0 * pace.time_constant) as u64 + 2 * pace.window;
        let has_time = method
            .max_rounds
            .is_none_or(|limit| round + pace.window <= limit);
        is_falling && has_time && residual > method.finest_residual()
    }

    fn update_mark(&mut self, residual: f64, round: u64, improvement: f64) -> (f64, u64) {
        match self.mark {
            Some((mark, since)) if residual >= improvement * mark => (mark, since),
            _ => *self.mark.insert((residual, round)),
        }
    }

    fn judge_progress(
        &mut self,
        residual: f64,
        round: u64,
        method: &Method,
        pace: &Pace,
    ) -> Ruling {
        let reached = self.lowest.map_or(residual, |lowest| lowest.min(residual));
        self.lowest = Some(reached);
        let is_automatic = !matches!(method.step, Step::Fixed(_));
        let is_ours = method.is_guarded() && method.algorithm == Algorithm::NEWTON;
        let may_halve = is_automatic && is_ours && self.halvings < MAX_HALVINGS;
        // Slow progress is worth acting on only while there is a remedy to try.
        let improvement = if may_halve { 0.5 } else { 0.99 };
        let (mark, since) = self.update_mark(residual, round, improvement);
        let slowness = if method.algorithm.tracks_hessian() {
            1 << self.halvings
        } else {
            8
        };
        // With momentum, each of a far start's many damped steps takes some time constants.
        let slowness = slowness
            * if method.mixing == Mixing::Momentum {
                4
            } else {
                1
            };
        let patience = (PATIENCE * f64::from(slowness) * pace.time_constant) as u64;
        if round - since < patience.saturating_add(4 * pace.window) {
            return Ruling::Continue;
        }
        if may_halve && residual > ROUNDING && !method.may_fall_back {
            self.halvings += 1;
            self.mark = None;
            return Ruling::HalveStep;
        }
        let is_too_long = matches!(method.step, Step::Fixed(step) if step > pace.offline_step);
        let is_wild = residual > NOISE && (residual > 2.0 * mark || residual > 1.0 || is_too_long);
        let is_explained = method.algorithm.if_stuck.is_some() && !is_too_long;
        // A baseline's automatic step errs on the short side, and its residual is a rough guess.
        let is_careful = is_automatic && (is_ours || !method.algorithm.tracks_hessian());
        if is_wild && !is_explained && !is_careful {
            Ruling::Unstable
        } else {
            Ruling::Stuck { reached }
        }
    }

    /// What the step is multiplied by.
    pub fn caution(&self) -> f64 {
        1.0 / f64::from(1 << self.halvings)
    }
}
