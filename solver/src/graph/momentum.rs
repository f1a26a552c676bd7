//! The two weights of averaging with momentum, v' = (1 + m) A v − m v_before, where
//! A = (1 − c) I + c W.

use super::spectrum::{Complex, Spectrum, random_disagreement, remove_mean};
use super::weights::Weights;
use crate::algebra::{largest, norm, valley};
use serde::{Deserialize, Serialize};

/// The multiplications that one trial on a random vector may take.
const TRIAL_WORK: usize = 20_000_000;
/// A trial lasts until the vector should have shrunk by e to this power.
const TRIAL_FOLDS: f64 = 15.0;
/// A search weighs at most this many eigenvalues at either end of the spectrum, and as many between.
const WEIGHED: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Momentum {
    /// c
    pub stretch: f64,
    /// m
    pub inertia: f64,
    /// The factor by which a disagreement shrinks in a round.
    pub rate: f64,
}

impl Momentum {
    /// Plain averaging, which is always stable.
    pub fn none(rate: f64) -> Self {
        Self {
            stretch: 1.0,
            inertia: 0.0,
            rate,
        }
    }

    /// The best for real eigenvalues from `lowest` to `highest`.
    pub fn for_interval((lowest, highest): (f64, f64)) -> Self {
        let (least, largest) = (1.0 - highest, 1.0 - lowest);
        let rate = (largest.sqrt() - least.sqrt()) / (largest.sqrt() + least.sqrt());
        Self {
            stretch: 2.0 / (least + largest),
            inertia: rate * rate,
            rate,
        }
    }

    pub fn of(weights: &Weights, spectrum: &Spectrum) -> Self {
        spectrum
            .interval
            .map_or_else(|| Self::for_directed(weights, spectrum), Self::for_interval)
    }

    /// The rounds in which a disagreement shrinks by a factor of e, and at least one.
    pub fn time_constant(&self) -> f64 {
        (-1.0 / libm::log(self.rate)).max(1.0)
    }

    /// The eigenvalues may be known only in part, and they hide how far a vector grows before it
    /// shrinks. So their best choice stands only if a random vector bears it out.
    fn for_directed(weights: &Weights, spectrum: &Spectrum) -> Self {
        let eigenvalues = weighed(&spectrum.eigenvalues);
        let best = Self::search(&eigenvalues, f64::INFINITY);
        let tried = best.tried_on(weights);
        if tried.rate < 1.0 && tried.time_constant() < 1.2 * best.time_constant() {
            return best;
        }
        let plain = Self::none(spectrum.lambda2.modulus()).tried_on(weights);
        let plain = if plain.rate < 1.0 {
            plain
        } else {
            Self::none(spectrum.lambda2.modulus())
        };
        let mut trials = vec![plain];
        for most_stretch in [2.0, 1.5, 1.2, 1.0, 0.8, 0.5] {
            let capped = Self::search(&eigenvalues, most_stretch);
            for share in [1.0, 0.7, 0.4] {
                trials.push(
                    Self::rated(capped.stretch, share * capped.inertia, &eigenvalues)
                        .tried_on(weights),
                );
            }
        }
        trials
            .into_iter()
            .min_by(|a, b| a.rate.total_cmp(&b.rate))
            .unwrap_or(plain)
    }

    /// For a given m the rate has one valley in c. In m it need not, so m is scanned first.
    fn search(eigenvalues: &[Complex], most_stretch: f64) -> Self {
        const SCANNED: u32 = 20;
        let farthest = largest(eigenvalues.iter().map(|value| (1.0 - value).norm()));
        let most_stretch = most_stretch.min(2.0 / farthest);
        let with_inertia = |inertia: f64| {
            let rate = |stretch| Self::rated(stretch, inertia, eigenvalues).rate;
            Self::rated(valley(0.0, most_stretch, 30, rate), inertia, eigenvalues)
        };
        let spacing = 1.0 / f64::from(SCANNED);
        let scan = (0..SCANNED).map(|k| with_inertia(f64::from(k) * spacing));
        let rough = scan
            .min_by(|a, b| a.rate.total_cmp(&b.rate))
            .unwrap_or(Self::none(1.0));
        let (low, high) = ((rough.inertia - spacing).max(0.0), rough.inertia + spacing);
        let fine = with_inertia(valley(low, high, 20, |inertia| with_inertia(inertia).rate));
        if fine.rate < rough.rate { fine } else { rough }
    }

    /// The rate is the largest root of μ² − (1 + m)(1 − c + cλ) μ + m.
    pub(super) fn rated(stretch: f64, inertia: f64, eigenvalues: &[Complex]) -> Self {
        let root = |value: &Complex| {
            let half_sum = 0.5 * (1.0 + inertia) * (1.0 - stretch + stretch * value);
            let half_gap = (half_sum * half_sum - inertia).sqrt();
            (half_sum + half_gap)
                .norm()
                .max((half_sum - half_gap).norm())
        };
        Self {
            stretch,
            inertia,
            rate: largest(eigenvalues.iter().map(root)),
        }
    }

    /// With the rate at which a random vector shrinks, where that is worse.
    fn tried_on(self, weights: &Weights) -> Self {
        let affordable = TRIAL_WORK / (weights.nodes() + weights.entries().count());
        let rounds = ((TRIAL_FOLDS * self.time_constant()) as usize).min(affordable.max(100));
        let mut current = random_disagreement(3, weights.nodes());
        let first_length = norm(&current);
        let (mut before, mut mixed) = (current.clone(), current.clone());
        for _ in 0..rounds {
            weights.multiply(&current, &mut mixed);
            for ((current, before), mixed) in current.iter_mut().zip(&mut before).zip(&mixed) {
                let averaged = *current + self.stretch * (mixed - *current);
                let next = averaged + self.inertia * (averaged - *before);
                *before = std::mem::replace(current, next);
            }
        }
        remove_mean(&mut current);
        let measured = libm::pow(norm(&current) / first_length, 1.0 / rounds as f64);
        Self {
            rate: largest([self.rate, measured]),
            ..self
        }
    }
}

/// One of each conjugate pair, and of a long list both ends and a sample.
pub(super) fn weighed(eigenvalues: &[Complex]) -> Vec<Complex> {
    let mut upper: Vec<Complex> = eigenvalues
        .iter()
        .copied()
        .filter(|value| value.im >= -1e-12)
        .collect();
    upper.sort_by(|a, b| a.re.total_cmp(&b.re));
    let (count, stride) = (upper.len(), upper.len().div_ceil(WEIGHED));
    let is_weighed = |&k: &usize| k < WEIGHED || k + WEIGHED >= count || k.is_multiple_of(stride);
    (0..count).filter(is_weighed).map(|k| upper[k]).collect()
}
