//! An axis: its range, its scale, and round values to mark on it.

use super::drawing::text_width;

/// The most steps between ticks on a linear axis.
const STEPS: f64 = 8.0;
/// A value beyond this size, or on a logarithmic axis below its inverse, is not drawn.
const LARGEST: f64 = 1e100;
/// A range that is narrower than this share of its values is taken for a single value.
const NARROWEST: f64 = 1e-12;
/// The share of its range that is added at each end of a padded axis.
const PADDING: f64 = 0.05;
/// A value of another size is written with an exponent.
const PLAIN: std::ops::Range<f64> = 1e-4..1e7;
/// The pixels between the labels of two ticks.
const LABEL_GAP: f64 = 10.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Logarithmic,
}

impl Scale {
    /// `None` for a value that has no place on such an axis.
    fn apply(self, value: f64) -> Option<f64> {
        match self {
            Self::Linear => (value.abs() <= LARGEST).then_some(value),
            Self::Logarithmic => (LARGEST.recip()..=LARGEST)
                .contains(&value)
                .then(|| value.log10()),
        }
    }
}

#[derive(Clone)]
pub struct Tick {
    pub value: f64,
    pub label: String,
}

impl Tick {
    /// With as few digits as tell a round value.
    pub fn at(value: f64) -> Self {
        // Twelve digits drop the error of a product such as 3 × 0.1. Adding 0 takes the sign from −0.
        let value = format!("{value:.11e}").parse().unwrap_or(value) + 0.0;
        let is_plain = value == 0.0 || PLAIN.contains(&value.abs());
        let label = match is_plain {
            true => value.to_string(),
            false => format!("{value:e}"),
        };
        Self { value, label }
    }
}

pub struct Axis {
    pub title: String,
    scale: Scale,
    /// After the scale has been applied.
    range: [f64; 2],
    /// Ascending. `None` for round values.
    chosen_ticks: Option<Vec<Tick>>,
}

/// The multiples of `step` from just below `low` on, enough to cover an axis.
fn multiples(low: f64, step: f64) -> impl Iterator<Item = f64> {
    (0..=STEPS as u32 + 1).map(move |count| ((low / step).floor() + f64::from(count)) * step)
}

/// A round step apart, which is 1, 2 or 5 times a power of ten. All have as many decimals.
fn even_ticks([low, high]: [f64; 2]) -> Vec<Tick> {
    let rough = (high - low) / STEPS;
    let steps = [1.0, 2.0, 5.0, 10.0].map(|lead| lead * 10f64.powf(rough.log10().floor()));
    let step = steps.into_iter().find(|&step| step >= rough);
    let mut ticks = Vec::from_iter(multiples(low, step.unwrap_or(rough)).map(Tick::at));
    if ticks.iter().all(|tick| !tick.label.contains('e')) {
        let decimals = |tick: &Tick| tick.label.split('.').nth(1).map_or(0, str::len);
        let most = ticks.iter().map(decimals).max().unwrap_or(0);
        for tick in &mut ticks {
            tick.label = format!("{:.most$}", tick.value);
        }
    }
    ticks
}

/// `low` and `high` are powers of ten.
fn logarithmic_ticks([low, high]: [f64; 2]) -> Vec<Tick> {
    let power = |exponent: f64| 10f64.powf(exponent);
    let decades = high - low;
    let leads: &[f64] = match decades {
        ..0.6 => return even_ticks([power(low), power(high)]),
        ..1.3 => &[1.0, 1.5, 2.0, 3.0, 5.0, 7.0],
        ..2.7 => &[1.0, 2.0, 5.0],
        _ => {
            let tick = |exponent: f64| Tick {
                value: power(exponent),
                label: format!("1e{}", exponent + 0.0),
            };
            return multiples(low, (decades / STEPS).ceil()).map(tick).collect();
        }
    };
    let ticks = |exponent| {
        leads
            .iter()
            .map(move |lead| Tick::at(lead * power(exponent)))
    };
    multiples(low, 1.0).flat_map(ticks).collect()
}

impl Axis {
    /// From the least of the `values` to the greatest.
    pub fn new(title: &str, scale: Scale, values: impl IntoIterator<Item = f64>) -> Self {
        let scaled = values.into_iter().filter_map(|value| scale.apply(value));
        let [low, high] = scaled.fold([f64::MAX, f64::MIN], |[low, high], value| {
            [low.min(value), high.max(value)]
        });
        let range = if low > high {
            [0.0, 1.0]
        } else if high - low <= (NARROWEST * high.abs()).max(LARGEST.recip()) {
            let half = PADDING * if high == 0.0 { 1.0 } else { high.abs() };
            [low - half, high + half]
        } else {
            [low, high]
        };
        Self {
            title: title.to_owned(),
            scale,
            range,
            chosen_ticks: None,
        }
    }

    pub fn linear(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        Self::new(title, Scale::Linear, values)
    }

    /// Keeps the outermost values off the edges.
    pub fn padded(self) -> Self {
        let span = (1.0 + 2.0 * PADDING) * self.span();
        self.spanning(span)
    }

    pub fn span(&self) -> f64 {
        self.range[1] - self.range[0]
    }

    /// Around the same middle.
    pub fn spanning(self, span: f64) -> Self {
        let middle = 0.5 * (self.range[0] + self.range[1]);
        Self {
            range: [middle - 0.5 * span, middle + 0.5 * span],
            ..self
        }
    }

    pub fn with_ticks(self, ticks: Vec<Tick>) -> Self {
        Self {
            chosen_ticks: Some(ticks),
            ..self
        }
    }

    /// The pixel of a value, where the axis runs between these two.
    pub fn place(&self, value: f64, [from, to]: [f64; 2]) -> Option<f64> {
        let share = (self.scale.apply(value)? - self.range[0]) / self.span();
        Some(from + share * (to - from)).filter(|pixel| pixel.is_finite())
    }

    /// Each with its pixel.
    pub fn ticks(&self, ends: [f64; 2]) -> Vec<(f64, Tick)> {
        /// Keeps a tick at the very end, whatever the rounding.
        const SLACK: f64 = 0.01;
        let round = || match self.scale {
            Scale::Linear => even_ticks(self.range),
            Scale::Logarithmic => logarithmic_ticks(self.range),
        };
        let within = ends[0].min(ends[1]) - SLACK..=ends[0].max(ends[1]) + SLACK;
        let ticks = self.chosen_ticks.clone().unwrap_or_else(round).into_iter();
        ticks
            .filter_map(|tick| Some((self.place(tick.value, ends)?, tick)))
            .filter(|(pixel, _)| within.contains(pixel))
            .collect()
    }

    /// The same for an axis that runs to the right, without those whose labels would collide.
    pub fn spaced_ticks(&self, ends: [f64; 2]) -> Vec<(f64, Tick)> {
        /// Leaves room for a count under each tick.
        const NARROWEST_LABEL: f64 = 28.0;
        let (mut ticks, mut free_from) = (self.ticks(ends), f64::MIN);
        ticks.retain(|(pixel, tick)| {
            let half = 0.5 * text_width(&tick.label).max(NARROWEST_LABEL);
            let fits = pixel - half >= free_from;
            if fits {
                free_from = pixel + half + LABEL_GAP;
            }
            fits
        });
        ticks
    }
}
