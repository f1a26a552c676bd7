//! Several minima of one fix: which to give, and which fit about as well.

use super::global_start::{Centre, GlobalStart, Point};
use super::located::Alternative;
use super::objective::RangeKind;
use super::settings::{Noise, RangeModel};
use dnewton_interface::inference::below;
use dnewton_solver::algebra::distance;
use dnewton_solver::outcome::Minimum;

/// Two converged misfits, or heights, that differ by this share are equal.
const TIED: f64 = 1e-6;
/// A converged fix may still miss exact readings by this share of their length.
const PERFECT_FIT: f64 = 1e-7;
/// Minima nearer than this share of the range are one, reached from two starts.
const APART: f64 = 1e-4;
/// Two minima are told apart if the worse one's misfit is less likely than this.
const DOUBT: f64 = 0.002;
/// Student's t is slow to compute. Its quantile for [`DOUBT`] is above the normal one, and below
/// these for 1, 2, 3, 4 and any more degrees of freedom.
const PLAUSIBLE: f64 = 3.09;
const HOPELESS: [f64; 5] = [318.4, 22.33, 10.22, 7.18, 5.9];

/// Where one start led.
pub(super) struct Found {
    pub minimum: Minimum,
    /// In the user's coordinates.
    pub x: Vec<f64>,
    pub value: f64,
}

/// What the misfits of one fix are measured against.
#[derive(Clone, Copy)]
pub(super) struct Yardstick {
    readings: usize,
    /// The readings beyond the unknowns.
    freedom: usize,
    is_noise_known: bool,
    /// A typical distance, and the same as a misfit counts it.
    length: f64,
    unit: f64,
}

impl Yardstick {
    pub fn new(model: &RangeModel, centre: &Centre, unknowns: usize) -> Self {
        let power = if model.kind() == RangeKind::Squared {
            2
        } else {
            1
        };
        Self {
            readings: centre.readings,
            freedom: centre.readings.saturating_sub(unknowns),
            is_noise_known: model.noise != Noise::Unknown,
            length: centre.range,
            unit: centre.range.powi(power) / model.known_noise().unwrap_or(1.0),
        }
    }

    /// Misfits this close are equal but for rounding.
    fn tie(&self, value: f64) -> f64 {
        TIED * value + self.readings as f64 * (PERFECT_FIT * self.unit).powi(2)
    }

    /// Whether the noise could explain the difference between two misfits.
    pub fn is_comparable(&self, best: f64, other: f64) -> bool {
        let (estimated, gap) = (best / self.freedom.max(1) as f64, (other - best).max(0.0));
        if gap <= self.tie(best) {
            true
        } else if self.is_noise_known {
            2.0 * below(-(gap / estimated.max(1.0)).sqrt(), None) > DOUBT
        } else {
            let statistic = (gap / estimated).sqrt();
            let hopeless = HOPELESS[self.freedom.clamp(1, HOPELESS.len()) - 1];
            self.freedom == 0
                || statistic < PLAUSIBLE
                || (statistic < hopeless && 2.0 * below(-statistic, Some(self.freedom)) > DOUBT)
        }
    }

    /// Whether no position explains readings with this misfit.
    pub fn is_poor(&self, value: f64) -> bool {
        let usual = if self.is_noise_known {
            4.0
        } else {
            (0.02 * self.length).powi(2)
        };
        value / self.readings as f64 > usual
    }

    pub fn are_apart(&self, one: &[f64], other: &[f64]) -> bool {
        distance(one, other) > APART * self.length
    }

    /// Drops the starts that fit far worse than another, given the pooled `values` there, and those that repeat one.
    pub fn keep_hopeful(&self, starts: &mut Vec<Point>, values: &[f64], global: &GlobalStart) {
        let best = values.iter().copied().fold(f64::INFINITY, f64::min);
        let mut is_hopeful = values
            .iter()
            .map(|&value| value == best || self.is_comparable(best, best + (value - best) / 10.0));
        starts.retain(|_| is_hopeful.next() == Some(true));
        starts.dedup_by(|a, b| distance(a, b) < 0.02 * global.spread[0]);
    }

    /// The lowest. Among equals a converged one, and then the one whose last coordinate is nearest above zero.
    pub fn choose(&self, found: &[Found]) -> usize {
        let lowest = found
            .iter()
            .map(|found| found.value)
            .fold(f64::INFINITY, f64::min);
        let rank = |&place: &usize| {
            let Found { minimum, x, value } = &found[place];
            let height = x[x.len() - 1];
            (
                *value > lowest + self.tie(lowest),
                !minimum.is_converged(),
                height < -TIED * self.length,
                height.abs().to_bits(),
            )
        };
        (0..found.len()).min_by_key(rank).unwrap_or(0)
    }

    pub fn alternatives(&self, others: &[Found], x: &[f64], value: f64) -> Vec<Alternative> {
        let mut alternatives: Vec<Alternative> = Vec::new();
        for other in others.iter().filter(|other| other.minimum.is_converged()) {
            let is_new = self.are_apart(x, &other.x)
                && alternatives
                    .iter()
                    .all(|known| self.are_apart(&known.x, &other.x));
            if is_new && self.is_comparable(value, other.value) {
                alternatives.push(Alternative {
                    x: other.x.clone(),
                    objective: other.value,
                });
            }
        }
        alternatives
    }

    pub fn remark(&self, x: &[f64], other: &Alternative, has_bounds: bool) -> String {
        let digits = (3.0 - self.length.log10().floor()).clamp(0.0, 15.0) as usize;
        let shown = |x: &[f64]| {
            x.iter()
                .map(|entry| format!("{entry:.digits$}"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let tighter = if has_bounds { "a tighter " } else { "" };
        format!(
            "({}) and ({}) fit about equally well, so the readings cannot tell them apart. Set {tighter}`lower` or `upper` to rule one of them out",
            shown(x),
            shown(&other.x)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortcuts_enclose_the_quantile() {
        for freedom in (1..50).chain([100_000]) {
            let chance = |statistic: f64| 2.0 * below(-statistic, Some(freedom));
            assert!(chance(PLAUSIBLE) > DOUBT);
            assert!(chance(HOPELESS[freedom.min(5) - 1]) < DOUBT);
        }
    }
}
