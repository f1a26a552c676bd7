//! `time_step`: times rounded up to a grid, on which sites can add up their counts.

use crate::keys::TIME_STEP;
use dnewton_interface::document::Document;
use dnewton_interface::{Error, Result};
use dnewton_solver::steps::Steps;
use std::ops::Range;

/// The grid has at most two to this power of steps.
const OCTAVES: usize = 16;

#[derive(Clone, Copy)]
pub(crate) struct Grid {
    step: f64,
}

impl Grid {
    pub fn new(step: f64) -> Self {
        Self { step }
    }

    pub fn read(document: &Document) -> Result<Option<Self>> {
        Ok(document.read(&TIME_STEP)?.map(Self::new))
    }

    /// The count of steps up to `time`. A time that only rounding puts beyond a multiple stays on it.
    fn steps_to(self, time: f64) -> f64 {
        /// Well above the rounding of a quotient.
        const RELATIVE_SLACK: f64 = 1e-9;
        /// In steps. Timestamps count billions of them, so their relative slack would be a whole step.
        const GREATEST_SLACK: f64 = 1e-4;
        let steps = time / self.step;
        if (steps - steps.round()).abs() <= (RELATIVE_SLACK * steps.abs()).min(GREATEST_SLACK) {
            steps.round()
        } else {
            steps.ceil()
        }
    }

    /// Entry and exit, in steps. An event within the step of its own entry is still at risk there.
    pub fn round(self, (entry, exit): (f64, f64), is_event: bool) -> (f64, f64) {
        let (entry, exit) = (self.steps_to(entry), self.steps_to(exit));
        (
            if is_event {
                entry.min(exit - 1.0)
            } else {
                entry
            },
            exit,
        )
    }

    /// Without the noise of a product such as 3 · 0.1.
    pub fn time(self, steps: f64) -> f64 {
        let time = steps * self.step;
        format!("{time:.12e}").parse().unwrap_or(time)
    }

    /// To a multiple of the least of 1, 2, 5, 10, 20 and so on steps that is at least `unit`.
    pub fn round_up(self, time: f64, unit: f64) -> f64 {
        let decades = std::iter::successors(Some(1.0), |decade| Some(10.0 * decade));
        let mut units = decades.flat_map(|decade| [1.0, 2.0, 5.0].map(|digit| digit * decade));
        let steps = units.find(|&steps| steps >= self.steps_to(unit));
        let steps = steps.unwrap_or(1.0);
        self.time((self.steps_to(time) / steps).ceil() * steps)
    }

    pub fn next(self, time: f64) -> f64 {
        self.time(self.steps_to(time) + 1.0)
    }

    pub fn remark(self) -> String {
        format!("times are rounded up to multiples of {}", self.step)
    }

    /// The steps that any site has, ascending, if they are at most `limit`. It takes two sums.
    pub async fn occupied(self, steps: &Steps, own: &[f64], limit: usize) -> Result<Vec<f64>> {
        let too_many = |problem: String| {
            Error::new(format!(
                "`time_step` = {} gives too many times: {problem}",
                self.step
            ))
            .remedy("choose a longer step")
        };
        // Whether a site reaches into each octave, so that no sum shows the longest time.
        let latest = own.iter().copied().fold(0.0, f64::max);
        let reaches = (0..=OCTAVES).map(|octave| f64::from(latest >= (1_u32 << octave) as f64));
        let reached = steps.sum(reaches.collect()).await;
        let Some(octave) = reached.iter().position(|&sites| sites == 0.0) else {
            return Err(too_many(format!(
                "the grid would have over {} steps",
                1 << OCTAVES
            )));
        };
        let mut counts = vec![0.0; 1 << octave];
        for &step in own {
            counts[step as usize] += 1.0;
        }
        let counts = steps.sum(counts).await;
        let occupied: Vec<f64> = (0..counts.len())
            .filter(|&step| counts[step] > 0.0)
            .map(|step| step as f64)
            .collect();
        if occupied.len() > limit {
            return Err(too_many(format!(
                "{}, where this model can have {limit}",
                occupied.len()
            )));
        }
        Ok(occupied)
    }
}

/// Each of the `times` once, ascending.
pub(crate) fn distinct(times: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut times = Vec::from_iter(times);
    times.sort_unstable_by(f64::total_cmp);
    times.dedup();
    times
}

/// The places of those ascending `times` at which a row is at risk.
pub(crate) fn at_risk(times: &[f64], entry: f64, exit: f64) -> Range<usize> {
    let passed = |until: f64| times.partition_point(|&time| time <= until);
    passed(entry)..passed(exit)
}
