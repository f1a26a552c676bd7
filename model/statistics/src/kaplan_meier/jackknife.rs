//! The variance of a weighted curve, by the infinitesimal jackknife, as R's `survfit` has it.
//!
//! A row's influence on the logarithm of the survival is its weight times the sum, over its time at risk,
//! of (hazard − own event) / survivors. The variance is the sum of their squares, which adds up over sites.

use crate::survival::counts::{Counts, Member};
use crate::survival::grid::at_risk;
use dnewton_solver::algebra::add_scaled;

/// This site's part of one group's variance at each of the `times`. `pooled` holds that group's weights.
pub(super) fn own_variances<'a>(
    members: impl Iterator<Item = &'a Member>,
    times: &[f64],
    pooled: &[Counts],
) -> Vec<f64> {
    // Where nobody survives, the curve is 0 and has no interval.
    let per_survivor = |counts: &Counts| match counts.at_risk - counts.all_events() {
        survivors if survivors > 0.0 && counts.all_events() > 0.0 => 1.0 / survivors,
        _ => 0.0,
    };
    let mut passed = vec![0.0];
    for counts in pooled {
        let hazard = counts.all_events() / counts.at_risk.max(f64::MIN_POSITIVE);
        passed.push(passed[passed.len() - 1] + hazard * per_survivor(counts));
    }
    // A squared influence is a quadratic in `passed`, whose coefficients change at entry and at exit.
    let mut changes = vec![[0.0; 3]; times.len()];
    for member in members {
        let span = at_risk(times, member.entry, member.exit);
        if span.is_empty() {
            continue;
        }
        let (last, before, square) = (span.end - 1, passed[span.start], member.weight.powi(2));
        let while_at_risk = [before * before, -2.0 * before, 1.0];
        add_scaled(&mut changes[span.start], square, &while_at_risk);
        add_scaled(&mut changes[last], -square, &while_at_risk);
        let own_event = member.cause.map_or(0.0, |_| per_survivor(&pooled[last]));
        changes[last][0] += square * (passed[span.end] - before - own_event).powi(2);
    }
    let mut sums = [0.0; 3];
    let variance = |(change, passed): (&[f64; 3], &f64)| {
        add_scaled(&mut sums, 1.0, change);
        (sums[0] + passed * (sums[1] + passed * sums[2])).max(0.0)
    };
    changes.iter().zip(&passed[1..]).map(variance).collect()
}
