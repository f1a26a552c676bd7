//! Estimates λ2 and this node's share of its eigenvector, on an undirected graph.
//!
//! This is the power method of the paper's last appendix. Each epoch begins with u ← W u − u,
//! which removes the mean without knowing it. The norms are maxima, because a maximum floods
//! the network exactly: every node ends with the same λ2 to the bit.

use crate::algebra::{add_scaled, dot, largest, scale};
use crate::collective::{Inbox, Note, Post, differences};
use crate::config::{Config, LocalSpectrum};
use crate::graph::Momentum;
use crate::graph::spectrum::{Lambda2, noise};
use serde::{Deserialize, Serialize};

/// Vectors iterated side by side, so that an unlucky start cannot hide λ2.
const PROBES: usize = 4;
/// An epoch lasts until the probes have shrunk by e to this power.
const FOLDS_PER_EPOCH: f64 = 6.0;
/// The estimate stands once an epoch moves it by less than this share of 1 − |λ2|.
const SETTLED: f64 = 5e-4;
const MAX_EPOCHS: u32 = 60;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Phase {
    Deflating,
    Iterating,
    Flooding,
    /// Averaging the squared entries, to normalise the eigenvector.
    Averaging,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Discovery {
    phase: Phase,
    rounds_left: u64,
    epoch: u32,
    epoch_rounds: u64,
    /// What this node sends.
    values: Vec<f64>,
    probes: Vec<f64>,
    /// W u − u in the last three rounds, newest first. Unlike u, it has no mean to creep in.
    changes: [Vec<f64>; 3],
    estimate: f64,
    own_square: f64,
}

impl Discovery {
    pub fn new(config: &Config, post: &mut Post) -> Self {
        let seed = config.seed ^ (config.index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let probes: Vec<f64> = std::iter::repeat_with(noise(seed)).take(PROBES).collect();
        let discovery = Self {
            values: probes.clone(),
            phase: Phase::Deflating,
            rounds_left: 1,
            epoch: 0,
            epoch_rounds: 3,
            probes,
            changes: Default::default(),
            estimate: 0.0,
            own_square: 0.0,
        };
        discovery.post(config, post);
        discovery
    }

    fn post(&self, config: &Config, post: &mut Post) {
        post.message.note = Note::None;
        post.message.values.clone_from(&self.values);
        post.exchange_with_all(config);
    }

    pub fn advance(
        &mut self,
        inbox: Inbox,
        config: &Config,
        post: &mut Post,
    ) -> Option<LocalSpectrum> {
        let mut values = std::mem::take(&mut self.values);
        let spectrum = self.mix(inbox, config, &mut values);
        self.values = values;
        if spectrum.is_none() {
            self.post(config, post);
        }
        spectrum
    }

    fn mix(
        &mut self,
        inbox: Inbox,
        config: &Config,
        values: &mut Vec<f64>,
    ) -> Option<LocalSpectrum> {
        if self.phase == Phase::Flooding {
            for message in inbox.all() {
                values
                    .iter_mut()
                    .zip(&message.values)
                    .for_each(|(own, theirs)| *own = own.max(*theirs));
            }
        } else {
            self.changes.rotate_right(1);
            differences(inbox.parts(), &config.weights, values, &mut self.changes[0]);
            if self.phase == Phase::Deflating {
                values.fill(0.0);
            }
            add_scaled(values, 1.0, &self.changes[0]);
        }
        self.rounds_left -= 1;
        if self.rounds_left > 0 {
            return None;
        }
        (self.phase, self.rounds_left) = match self.phase {
            Phase::Deflating => (Phase::Iterating, self.epoch_rounds),
            Phase::Iterating => {
                self.probes = std::mem::replace(values, self.norms());
                (Phase::Flooding, config.diameter.max(1))
            }
            Phase::Flooding => self.conclude_epoch(values, config.nodes()),
            Phase::Averaging => {
                let share = if values[0] > 0.0 {
                    self.own_square / values[0]
                } else {
                    1.0
                };
                // The other end of the spectrum is not known, but lies no further from 0.
                let momentum = Momentum::for_interval((-self.estimate.abs(), self.estimate.abs()));
                return Some(LocalSpectrum {
                    lambda2: Lambda2::real(self.estimate),
                    interval: None,
                    momentum,
                    share,
                });
            }
        };

        None
    }

    /// Sizes that, once λ2 dominates, stand in the ratio 1 : λ2² : 1 + λ2.
    fn norms(&self) -> Vec<f64> {
        let [newest, middle, oldest] = &self.changes;
        let size = |vector: &[f64]| largest(vector.iter().map(|entry| entry.abs()));
        vec![
            size(oldest),
            size(newest),
            largest(oldest.iter().zip(middle).map(|(a, b)| (a + b).abs())),
        ]
    }

    fn conclude_epoch(&mut self, values: &mut Vec<f64>, nodes: usize) -> (Phase, u64) {
        let [before, after, sum] = [values[0], values[1], values[2]];
        if after <= 1e-8 * before {
            self.estimate = 0.0;
            self.own_square = 1.0;
            *values = vec![1.0];
            return (Phase::Averaging, 1);
        }
        let modulus = (after / before).sqrt().min(1.0 - 1e-12);
        let has_settled = (modulus - self.estimate.abs()).abs() < SETTLED * (1.0 - modulus);
        self.estimate = if sum / before < 1.0 - 0.5 * modulus {
            -modulus
        } else {
            modulus
        };
        self.epoch += 1;
        let rounds_for = |folds: f64| (folds / -libm::log(modulus)).ceil() as u64;
        let wanted = 3 + rounds_for(FOLDS_PER_EPOCH);
        if (has_settled && 2 * self.epoch_rounds > wanted) || self.epoch == MAX_EPOCHS {
            scale(&mut self.changes[0], 1.0 / after);
            self.own_square = dot(&self.changes[0], &self.changes[0]);
            *values = vec![self.own_square];
            return (
                Phase::Averaging,
                rounds_for(5.0 + 0.5 * libm::log(nodes as f64)),
            );
        }
        // An early estimate can be far too near 1, so epochs grow by steps.
        self.epoch_rounds = wanted.min(8 * self.epoch_rounds);
        values.clone_from(&self.probes);
        scale(values, 1.0 / after);
        (Phase::Deflating, 1)
    }
}
