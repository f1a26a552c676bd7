//! The sums from which the starts of a batch of pings follow. Under a robust loss, they leave out an
//! arrival that no place of the source could explain.

use super::starts::{MOMENTS, own_moments};
use crate::global_start::Point;
use crate::objective::Reading;
use dnewton_solver::algebra::{Symmetric, add_scaled, distance};
use dnewton_solver::steps::Steps;

/// Each pass brings the typical arrival several times nearer, however far off a wild one is.
const MOST_PASSES: usize = 40;
/// In radii of the anchors: the typical arrival has settled once a pass moves it by less than this.
const SETTLED: f64 = 0.1;
/// In radii: a sound arrival differs from that at the anchors' middle by no more than its anchor's
/// distance from there. The typical arrival differs from it by about one radius.
const ALLOWANCE: f64 = 1.5;

/// One ping.
pub(super) struct Moments {
    /// This node's readings among those that were summed.
    pub own: Vec<Reading>,
    pub count: usize,
    pub mean_anchor: Point,
    pub mean_arrival: f64,
    pub sums: Vec<f64>,
}

impl Moments {
    /// `pings` holds this node's readings of each.
    pub async fn pool(steps: &Steps, pings: Vec<Vec<Reading>>) -> Vec<Self> {
        let own_totals = |readings: &Vec<Reading>| {
            let mut totals = [0.0; 5];
            for &Reading {
                anchor: [x, y, z],
                measured,
                ..
            } in readings
            {
                add_scaled(&mut totals, 1.0, &[x, y, z, measured, 1.0]);
            }
            totals
        };
        let totals = steps.sum(pings.iter().flat_map(own_totals).collect()).await;
        let with_means = |(own, totals): (Vec<Reading>, &[f64])| {
            let [x, y, z, mean_arrival] = [0, 1, 2, 3].map(|k| totals[k] / totals[4].max(1.0));
            Self {
                own,
                count: totals[4] as usize,
                mean_anchor: [x, y, z],
                mean_arrival,
                sums: Vec::new(),
            }
        };
        let mut pings: Vec<Self> = pings
            .into_iter()
            .zip(totals.chunks(5))
            .map(with_means)
            .collect();
        let own = pings
            .iter()
            .flat_map(|ping| own_moments(&ping.own, &ping.mean_anchor, ping.mean_arrival));
        let sums = steps.sum(own.collect()).await;
        for (ping, sums) in pings.iter_mut().zip(sums.chunks(MOMENTS)) {
            ping.sums = sums.to_vec();
        }
        pings
    }

    /// The root mean squares of the anchors and of the arrivals, each about their mean.
    fn spreads(&self) -> (f64, f64) {
        let mean = Symmetric::from_packed(4, &self.sums).scaled(1.0 / self.count as f64);
        let radius = (mean[(0, 0)] + mean[(1, 1)] + mean[(2, 2)]).sqrt();
        (radius, mean[(3, 3)].sqrt())
    }

    /// No source can spread its arrivals more widely than the anchors lie.
    pub fn has_wild_arrival(&self) -> bool {
        let (radius, arrivals) = self.spreads();
        radius > 0.0 && arrivals > radius
    }

    /// The same pings without their wild arrivals.
    pub async fn pool_sound(steps: &Steps, pings: &[&Self]) -> Vec<Self> {
        let radii: Vec<f64> = pings.iter().map(|ping| ping.spreads().0).collect();
        // Huber's estimate of location, by reweighting.
        let mut typical: Vec<f64> = pings.iter().map(|ping| ping.mean_arrival).collect();
        for _ in 0..MOST_PASSES {
            let pulls = |k: usize| {
                let mut sums = [0.0; 2];
                for reading in &pings[k].own {
                    let miss = reading.measured - typical[k];
                    add_scaled(&mut sums, 1.0 / miss.abs().max(radii[k]), &[miss, 1.0]);
                }
                sums
            };
            let sums = steps.sum((0..pings.len()).flat_map(pulls).collect()).await;
            let changes: Vec<f64> = sums.chunks(2).map(|sums| sums[0] / sums[1]).collect();
            add_scaled(&mut typical, 1.0, &changes);
            if !changes
                .iter()
                .zip(&radii)
                .any(|(change, radius)| change.abs() > SETTLED * radius)
            {
                break;
            }
        }
        let sound = |(k, ping): (usize, &&Self)| {
            let is_sound = |reading: &&Reading| {
                let reach = distance(&reading.anchor, &ping.mean_anchor) + ALLOWANCE * radii[k];
                (reading.measured - typical[k]).abs() <= reach
            };
            ping.own.iter().filter(is_sound).copied().collect()
        };
        Self::pool(steps, pings.iter().enumerate().map(sound).collect()).await
    }
}
