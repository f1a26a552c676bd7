//! The distributed stop. During one window the nodes flood the worst news of the window
//! before, so at its end they all hold the same vote.

use super::iterate::newton_direction;
use super::referee::Ruling;
use super::{Phase, Tracking, stiffness};
use crate::method::Algorithm;
use crate::node::diagnosis::{self, COLLAPSED, LIKELY_COLLAPSED, Terrain};
use crate::node::yardstick::extent;
use crate::node::{Concern, Config, Ending, Turn, Vote};

const PLATEAU: f64 = 1e-20;

impl Tracking {
    pub(super) fn hold_vote(&mut self, turn: &mut Turn) -> Option<Ending> {
        let (config, round) = (turn.config, turn.progress.round);
        if (round - self.first_round).is_multiple_of(self.pace.window) {
            let vote = self.vote;
            self.stepper.learn_stiffness(vote.residual);
            let ruling = self.referee.rule(vote, round, &config.method, &self.pace);
            if let Some(ending) = self.ending(ruling, config) {
                if vote.concern < Concern::WarmingUp {
                    turn.progress.residual = vote.residual;
                }
                return Some(ending);
            }
            if ruling == Ruling::Reseed && self.phase != Phase::Frozen {
                self.seed(turn);
                (self.latest, self.news) = (Vote { residual: 0.0, concern: Concern::WarmingUp }, None);
            }
            self.vote = self.news.take().unwrap_or(self.latest);
            self.scrutinise(config);
        }
        (round >= self.last_round).then(|| self.explain(config).unwrap_or(Ending::MaxRounds))
    }

    /// Adds to this node's vote what a small residual could be hiding.
    fn scrutinise(&mut self, config: &Config) {
        let (algorithm, tolerance) = (config.method.algorithm, config.method.tolerance);
        if self.vote.concern != Concern::None || tolerance == 0.0 {
            return;
        }
        if self.separation(config, COLLAPSED).is_some() {
            self.vote.concern = Concern::Separation;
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
        let found = match Terrain::of(self.hessian(algorithm)) {
            Terrain::Minimum(factor) => {
                // B's floor shortens steps, so the error is measured again with H itself.
                let direction = &mut self.scratch.direction;
                newton_direction(algorithm, &factor, &self.tracked.gradient, &self.x, direction);
                let residual = self.yardstick.measure(direction.iter().copied());
                let spread = |column: Vec<f64>| {
                    column.iter().zip(&self.wear).map(|(entry, wear)| entry * entry * wear).sum::<f64>()
                };
                let drift = self
                    .yardstick
                    .measure(factor.inverse().map(|column| f64::EPSILON * spread(column).sqrt()));
                let concern = if drift > 3.0 * tolerance {
                    Concern::Drift(drift)
                } else if self.shows_beside_noise(residual.max(self.vote.residual), config) {
                    Concern::Unsettled
                } else {
                    Concern::None
                };
                Vote { residual, concern }
            }
            // One node's own Hessian says nothing about the sum.
            _ if !algorithm.tracks_hessian() => return,
            Terrain::Flat(_) => Vote { residual: 0.0, concern: Concern::Flat },
            Terrain::Saddle => Vote { residual: 0.0, concern: Concern::Saddle },
        };
        self.vote.merge(&found);
    }

    /// Far from the origin, as in map coordinates, a small relative error can exceed the noise.
    fn shows_beside_noise(&self, residual: f64, config: &Config) -> bool {
        let Config { method, shape, .. } = config;
        let applies =
            shape.model.is_least_squares() && method.is_guarded() && method.algorithm.tracks_hessian();
        // A user who loosens the tolerance loosens this too.
        let share = (1e5 * method.tolerance).max(1e-3);
        let noise = (2.0 * self.local.value).sqrt();
        applies && noise > 0.0 && residual * extent(&self.x, &self.tracked.hessian) > share * noise
    }

    fn ending(&mut self, ruling: Ruling, config: &Config) -> Option<Ending> {
        Some(match (ruling, self.vote.concern) {
            (Ruling::Continue | Ruling::HalveStep | Ruling::Reseed, _) => return None,
            (Ruling::Converged, _) => {
                let is_tracked = config.method.algorithm.tracks_hessian();
                let variances =
                    is_tracked.then(|| diagnosis::variances(self.tracked.information(), config.nodes));
                Ending::Converged { variances: variances.flatten() }
            }
            (Ruling::Stuck { reached }, _) => self.explain(config).unwrap_or(Ending::Stuck { reached }),
            (Ruling::Unstable, _) => Ending::Unstable,
            (Ruling::Concerned, Concern::Overflow { rounds_left }) => {
                Ending::Overflow { round: u64::MAX - rounds_left }
            }
            (Ruling::Concerned, Concern::Saddle) => Ending::Saddle,
            (Ruling::Concerned, Concern::Separation) => {
                Ending::Separation(self.separation(config, LIKELY_COLLAPSED).unwrap_or_default())
            }
            (Ruling::Concerned, _) if !config.method.algorithm.tracks_hessian() => Ending::Plateau,
            (Ruling::Concerned, _) => match Terrain::of(&self.tracked.hessian) {
                Terrain::Flat(parameters) => Ending::Flat(parameters),
                _ => Ending::Flat(diagnosis::flat_parameters(&self.tracked.hessian).unwrap_or_default()),
            },
        })
    }

    /// A likely cause of a run that went nowhere.
    fn explain(&mut self, config: &Config) -> Option<Ending> {
        let has_stepped = self.phase == Phase::Stepping && config.method.tolerance > 0.0;
        let is_stuck = config.method.max_rounds.is_none();
        if !(has_stepped && is_stuck && config.method.algorithm.tracks_hessian()) {
            return None;
        }
        let separation = self.separation(config, LIKELY_COLLAPSED).map(Ending::Separation);
        separation.or_else(|| diagnosis::flat_parameters(self.tracked.information()).map(Ending::Flat))
    }

    fn separation(&mut self, config: &Config, ratio: f64) -> Option<Vec<usize>> {
        let first = self.first_curvature.as_ref().filter(|_| config.method.algorithm.tracks_hessian())?;
        diagnosis::separation(
            &config.shape,
            &self.curvature.matrix,
            first,
            ratio,
            &mut self.curvature.scratch,
        )
    }
}
