//! The distributed stop. During one window the nodes flood the worst news of the window
//! before, so at its end they all hold the same vote.

use super::iterate::{constrained_direction, newton_direction};
use super::stop_rule::Ruling;
use super::{Phase, Tracking, Turn, stiffness};
use crate::method::Algorithm;
use crate::node::config::Setting;
use crate::node::diagnosis::{self, COLLAPSED, Definiteness, LIKELY_COLLAPSED};
use crate::node::error_scale::extent;
use crate::node::{Concern, Ending, Vote};

const PLATEAU: f64 = 1e-20;

impl Tracking {
    pub(super) fn hold_vote(&mut self, turn: &mut Turn) -> Option<Ending> {
        let (setting, round) = (turn.setting, turn.progress.round);
        if (round - self.first_round).is_multiple_of(self.pace.window) {
            let vote = self.vote;
            self.stepper.learn_stiffness(vote.residual);
            let ruling = self.stop_rule.rule(vote, round, &setting.method, &self.pace);
            if let Some(ending) = self.ending(ruling, setting) {
                if vote.concern < Concern::WarmingUp {
                    turn.progress.residual = vote.residual;
                }
                return Some(ending);
            }
            if ruling == Ruling::Reseed && self.phase != Phase::Frozen {
                self.seed(turn);
                self.latest = Vote { residual: 0.0, concern: Concern::WarmingUp };
                self.news = None;
            }
            self.vote = self.news.take().unwrap_or(self.latest);
            self.scrutinise(setting);
        }
        (round >= self.last_round).then(|| self.explain(setting).unwrap_or(Ending::MaxRounds))
    }

    /// Adds to this node's vote what a small residual could be hiding.
    fn scrutinise(&mut self, setting: &Setting) {
        let (algorithm, tolerance) = (setting.method.algorithm, setting.method.tolerance);
        if self.vote.concern != Concern::None || tolerance == 0.0 {
            return;
        }
        if self.runaway(setting, COLLAPSED).is_some() {
            self.vote.concern = Concern::Runaway;
        }
        if self.vote.residual > tolerance {
            return;
        }
        // With no pooled Hessian, a plateau shows only in the loss of a node's own curvature.
        if !algorithm.tracks_hessian() && stiffness(&self.local.hessian) < PLATEAU * self.first_stiffness {
            self.vote.concern = Concern::Flat;
        }
        if algorithm == Algorithm::GradientTracking {
            return;
        }
        let free = setting.shape.constraints.as_ref().map(|constraints| constraints.free(&self.target));
        let found = match Definiteness::among(self.hessian(algorithm), free.as_deref()) {
            Definiteness::Minimum(_) if free.is_some() => {
                let (direction, target) = (&mut self.scratch.direction, &mut self.target.clone());
                constrained_direction(
                    setting,
                    &self.tracked.hessian,
                    &self.tracked.gradient,
                    &self.x,
                    target,
                    direction,
                );
                let residual = self.error_scale.measure(direction.iter().copied());
                let is_unsettled = self.shows_beside_noise(residual.max(self.vote.residual), setting);
                Vote { residual, concern: if is_unsettled { Concern::Unsettled } else { Concern::None } }
            }
            Definiteness::Minimum(factor) => {
                // B's floor shortens steps, so the error is measured again with H itself.
                let direction = &mut self.scratch.direction;
                newton_direction(algorithm, &factor, &self.tracked.gradient, &self.x, direction);
                let residual = self.error_scale.measure(direction.iter().copied());
                let inverse = factor.inverse_matrix();
                let spread = |k: usize| {
                    self.wear.iter().enumerate().map(|(j, wear)| inverse[(k, j)].powi(2) * wear).sum::<f64>()
                };
                let drift =
                    self.error_scale.measure((0..self.x.len()).map(|k| f64::EPSILON * spread(k).sqrt()));
                let concern = if drift > 3.0 * tolerance {
                    Concern::Drift(drift)
                } else if self.shows_beside_noise(residual.max(self.vote.residual), setting) {
                    Concern::Unsettled
                } else {
                    Concern::None
                };
                Vote { residual, concern }
            }
            // One node's own Hessian says nothing about the sum.
            _ if !algorithm.tracks_hessian() => return,
            Definiteness::Flat(_) => Vote { residual: 0.0, concern: Concern::Flat },
            Definiteness::Saddle => Vote { residual: 0.0, concern: Concern::Saddle },
        };
        self.vote.merge(&found);
    }

    /// Far from the origin, as in map coordinates, a small relative error can exceed the noise.
    fn shows_beside_noise(&self, residual: f64, setting: &Setting) -> bool {
        let Setting { method, shape, .. } = setting;
        let applies = shape.is_least_squares && method.is_guarded() && method.algorithm.tracks_hessian();
        // A user who loosens the tolerance loosens this too.
        let share = (1e5 * method.tolerance).max(1e-3);
        let noise = (2.0 * self.local.value).sqrt();
        applies && noise > 0.0 && residual * extent(&self.x, &self.tracked.hessian) > share * noise
    }

    fn ending(&mut self, ruling: Ruling, setting: &Setting) -> Option<Ending> {
        Some(match (ruling, self.vote.concern) {
            (Ruling::Continue | Ruling::HalveStep | Ruling::Reseed, _) => return None,
            (Ruling::Converged, _) => Ending::Converged,
            (Ruling::Stuck { reached }, _) => self.explain(setting).unwrap_or(Ending::Stuck { reached }),
            (Ruling::Unstable, _) => Ending::Unstable,
            (Ruling::Concerned, Concern::Overflow { rounds_left }) => {
                Ending::Overflow { round: u64::MAX - rounds_left }
            }
            (Ruling::Concerned, Concern::IllConditioned) => Ending::IllConditioned,
            (Ruling::Concerned, Concern::Saddle) => Ending::Saddle,
            (Ruling::Concerned, Concern::Runaway) => {
                Ending::Runaway(self.runaway(setting, LIKELY_COLLAPSED).unwrap_or_default())
            }
            (Ruling::Concerned, _) if !setting.method.algorithm.tracks_hessian() => Ending::Plateau,
            (Ruling::Concerned, _) => match Definiteness::of(&self.tracked.hessian) {
                Definiteness::Flat(parameters) => Ending::Flat(parameters),
                _ => Ending::Flat(diagnosis::flat_parameters(&self.tracked.hessian).unwrap_or_default()),
            },
        })
    }

    /// A likely cause of a run that went nowhere.
    fn explain(&mut self, setting: &Setting) -> Option<Ending> {
        let has_stepped = self.phase == Phase::Stepping && setting.method.tolerance > 0.0;
        let is_stuck = setting.method.max_rounds.is_none();
        if !(has_stepped && is_stuck && setting.method.algorithm.tracks_hessian()) {
            return None;
        }
        let runaway = self.runaway(setting, LIKELY_COLLAPSED).map(Ending::Runaway);
        runaway.or_else(|| diagnosis::flat_parameters(self.tracked.information()).map(Ending::Flat))
    }

    fn runaway(&mut self, setting: &Setting, ratio: f64) -> Option<Vec<usize>> {
        let first = self.first_curvature.as_ref().filter(|_| setting.method.algorithm.tracks_hessian())?;
        diagnosis::runaway(setting.shape, &self.curvature.matrix, first, ratio, &mut self.curvature.scratch)
    }
}
