//! The weights of momentum on links that drop messages. The best ones for sound links are unstable
//! there, and no eigenvalue says which are not. So smaller ones are tried on a random vector.

use super::momentum::{Momentum, weighed};
use super::packet_loss::PacketLoss;
use super::spectrum::{Complex, Spectrum, random_disagreement};
use super::weights::Weights;
use crate::algebra::{norm, scale};

/// Each stretch that is tried is this share of the one before.
const STRETCH_RATIO: f64 = 0.87;
/// So many stretches reach a thousandth of the first, which is stable under any loss that is allowed.
const STRETCHES: i32 = 50;
const INERTIAS: [f64; 12] = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95];
/// A trial lasts until the vector has shrunk by e to this power. That is several runs' worth, since
/// near the edge of stability the rate depends on rare bursts of loss.
const TRIAL_FOLDS: f64 = 80.0;
/// A vector that has grown by e to this power is unstable.
const UNSTABLE_FOLDS: f64 = 5.0;
/// The messages that one trial may pass, and the rounds that it has in any case.
const TRIAL_MESSAGES: usize = 2_000_000;
const LEAST_ROUNDS: usize = 200;
/// The vector is measured and rescaled once in so many rounds.
const MEASURED_EVERY: usize = 8;
/// The trials do not depend on the scenario's seed, so neither do the weights.
const TRIAL_SEED: u64 = 3;

impl Momentum {
    /// The best of those weights that stretch no further than these.
    pub fn under_loss(self, loss: PacketLoss, weights: &Weights, spectrum: &Spectrum) -> Self {
        let eigenvalues = match spectrum.interval {
            Some((lowest, highest)) => vec![Complex::from(lowest), Complex::from(highest)],
            None => weighed(&spectrum.eigenvalues),
        };
        let mut best: Option<Self> = None;
        for power in 0..STRETCHES {
            let stretch = self.stretch * STRETCH_RATIO.powi(power);
            for inertia in INERTIAS {
                // Loss does not speed averaging up, so the rate without it rules most weights out.
                let lossless = Self::rated(stretch, inertia, &eigenvalues);
                let to_beat = best.map_or(1.0, |best| best.rate);
                if lossless.rate >= to_beat {
                    continue;
                }
                let rate = Trial::new(lossless, loss, weights).rate(to_beat);
                if rate < to_beat {
                    best = Some(Self {
                        rate: rate.max(lossless.rate),
                        ..lossless
                    });
                }
            }
        }
        best.unwrap_or(Self::none(spectrum.lambda2.modulus()))
    }
}

/// What a receiver keeps of one link.
#[derive(Clone, Copy, Default)]
struct Link {
    last: f64,
    /// What has been sent, less what has been used.
    missed: f64,
}

/// Averages one number for each node, as the recursion does its models.
struct Trial<'a> {
    momentum: Momentum,
    loss: PacketLoss,
    weights: &'a Weights,
    current: Vec<f64>,
    before: Vec<f64>,
    links: Vec<Link>,
}

impl<'a> Trial<'a> {
    fn new(momentum: Momentum, loss: PacketLoss, weights: &'a Weights) -> Self {
        let mut current = random_disagreement(TRIAL_SEED, weights.nodes());
        let length = norm(&current);
        scale(&mut current, 1.0 / length);
        Self {
            momentum,
            loss,
            weights,
            before: current.clone(),
            current,
            links: vec![Link::default(); weights.entries().count()],
        }
    }

    /// The factor by which the vector shrinks in a round. It gives up once that cannot be `to_beat`.
    fn rate(mut self, to_beat: f64) -> f64 {
        let affordable = (TRIAL_MESSAGES / self.links.len().max(1)).max(LEAST_ROUNDS);
        let needed = TRIAL_FOLDS / libm::log(to_beat).abs();
        let (mut rounds, mut growth) = (0, 0.0);
        while rounds < affordable
            && (rounds as f64) < needed
            && (-TRIAL_FOLDS..UNSTABLE_FOLDS).contains(&growth)
        {
            (rounds..rounds + MEASURED_EVERY).for_each(|round| self.exchange(round as u64));
            rounds += MEASURED_EVERY;
            growth += libm::log(self.normalise());
        }
        libm::exp(growth / rounds as f64)
    }

    /// Leaves the new values in `current`.
    fn exchange(&mut self, round: u64) {
        let Momentum {
            stretch, inertia, ..
        } = self.momentum;
        let mut links = self.links.iter_mut();
        for (node, next) in self.before.iter_mut().enumerate() {
            let own = self.current[node];
            let mut averaged = own;
            for (&(sender, weight), link) in self.weights.row(node).iter().zip(&mut links) {
                let sent = self.current[sender];
                let used = if self.loss.drops(TRIAL_SEED, (sender, node), round) {
                    link.missed += sent - link.last;
                    link.last
                } else {
                    link.last = sent;
                    sent + std::mem::take(&mut link.missed)
                };
                averaged += stretch * weight * (used - own);
            }
            *next = averaged + inertia * (averaged - *next);
        }
        std::mem::swap(&mut self.current, &mut self.before);
    }

    /// Moves the state to a mean of 0 and a length of 1. Returns the length that it had.
    fn normalise(&mut self) -> f64 {
        let mean = self.current.iter().sum::<f64>() / self.current.len() as f64;
        let values = self.current.iter().chain(&self.before);
        let squares = values
            .map(|value| (value - mean).powi(2))
            .chain(self.links.iter().map(|link| link.missed.powi(2)));
        let length = squares.sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
        for value in self.current.iter_mut().chain(&mut self.before) {
            *value = (*value - mean) / length;
        }
        for link in &mut self.links {
            link.last = (link.last - mean) / length;
            link.missed /= length;
        }
        length
    }
}
