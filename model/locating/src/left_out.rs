//! Finds a bad anchor by leaving each out in turn, and judges whether its absence helps enough.

use super::doubts::FINEST_READING;
use super::global_start::{Centre, GlobalStart, MOMENTS};
use super::objective::Ranges;
use dnewton_interface::inference::below;
use dnewton_solver::algebra::add_scaled;
use dnewton_solver::steps::Steps;

/// Among more, no one anchor can pull the fit towards itself and so hide.
pub(super) const MAX_LEFT_OUT: usize = 32;
/// In variances of the noise: leaving a node out must gain five standard deviations' worth.
pub(super) const LEAST_GAIN: f64 = 25.0;
/// And it must gain this many times what is left, or the others do not agree either.
const GAIN_OVER_REST: f64 = 10.0;
/// With unknown noise: the chance with which some sound anchor may be blamed.
const FALSE_ALARMS: f64 = 0.005;

/// Whether this `noise` would hardly explain the `gain` in a sum of squares, of which `rest` is left.
pub(super) fn exceeds_noise(gain: f64, rest: f64, noise: f64) -> bool {
    gain > LEAST_GAIN * noise * noise && gain > GAIN_OVER_REST * rest
}

/// The same with unknown noise, for a gain of so many `variances`, as the rest estimates them.
pub(super) fn exceeds_scatter(variances: f64, freedom: usize, suspects: usize) -> bool {
    2.0 * below(-variances.sqrt().min(1e100), Some(freedom)) * (suspects as f64) < FALSE_ALARMS
}

/// The fit without the one node whose absence helps most. A bad anchor pulls a fit towards itself,
/// so its own residual there tells little.
pub(super) struct LeftOut {
    pub node: usize,
    pub start: GlobalStart,
    /// The root mean square of its residuals, and an estimate of the others' noise.
    pub miss: f64,
    pub noise: f64,
    /// Whether chance would hardly explain how much its absence helps.
    pub disagrees: bool,
}

impl LeftOut {
    /// Each node counts as one reading, since an anchor's errors mostly persist.
    pub async fn find(
        steps: &Steps,
        ranges: &Ranges,
        centre: &Centre,
        whole: &GlobalStart,
        noise: Option<f64>,
    ) -> Option<Self> {
        if steps.nodes > MAX_LEFT_OUT {
            return None;
        }
        let each = steps
            .gather(centre.moments(ranges.kind, &ranges.readings))
            .await;
        let heard: Vec<usize> = (0..steps.nodes)
            .filter(|&node| each[node][0] > 0.0)
            .collect();
        let freedom = heard
            .len()
            .checked_sub(ranges.dimension + 1)
            .filter(|&freedom| freedom > 0)?;
        let without = |&node: &usize| {
            let mut moments = [0.0; MOMENTS];
            each.iter()
                .enumerate()
                .filter(|other| other.0 != node)
                .for_each(|(_, other)| add_scaled(&mut moments, 1.0, other));
            Some((node, GlobalStart::new(centre, &moments, ranges.dimension)?))
        };
        let mut starts: Vec<(usize, GlobalStart)> = heard.iter().filter_map(without).collect();
        let square = |x: &[f64]| {
            ranges
                .readings
                .iter()
                .map(|reading| reading.residual(ranges.kind, x).powi(2))
                .sum::<f64>()
                / ranges.readings.len().max(1) as f64
        };
        let split = |(node, start): &(usize, GlobalStart)| {
            if *node == steps.index {
                [0.0, square(&start.points[0])]
            } else {
                [square(&start.points[0]), 0.0]
            }
        };
        let mut sums = steps
            .sum(
                starts
                    .iter()
                    .flat_map(split)
                    .chain([square(&whole.points[0])])
                    .collect(),
            )
            .await;
        let total = sums.pop()?;
        let (place, &[others, own]) = sums
            .as_chunks()
            .0
            .iter()
            .enumerate()
            .min_by(|a, b| a.1[0].total_cmp(&b.1[0]))?;
        let (variance, gain) = (others / freedom as f64, (total - others).clamp(0.0, own));
        let is_unlikely = match noise {
            Some(noise) => exceeds_noise(gain, others, noise),
            None => exceeds_scatter(gain / variance, freedom, heard.len()),
        };
        let (node, start) = starts.swap_remove(place);
        Some(Self {
            node,
            start,
            miss: own.sqrt(),
            noise: variance.sqrt(),
            disagrees: is_unlikely && own.sqrt() > FINEST_READING * centre.range,
        })
    }
}
