//! From pooled counts to a curve and its median.

use crate::survival::counts::Counts;
use crate::survival::schedule::{Exit, Line, shown};
use crate::tables::{CurvePoint, Median};
use dnewton_interface::inference::reach_95;

/// The variance of the logarithm of the survival at each time, by Greenwood's formula.
pub(super) fn greenwood(counts: &[Counts]) -> Vec<f64> {
    let mut variance = 0.0;
    let add = |counts: &Counts| {
        let events = counts.all_events();
        if events > 0.0 {
            variance += events / (counts.at_risk * (counts.at_risk - events));
        }
        variance
    };
    counts.iter().map(add).collect()
}

/// A point for each of the `exits`, which are the times at which `weights` has any. As in R, the
/// interval is on the log scale.
pub(super) fn estimate(
    group: &str,
    exits: &[Exit],
    weights: &[Counts],
    variances: &[f64],
) -> Vec<CurvePoint> {
    let (mut survival, reach) = (1.0, reach_95(None));
    let point = |(exit, (weights, variance)): (&Exit, (&Counts, &f64))| {
        // The counts tell exactly whether anyone is left, where weights have their rounding.
        survival *= match exit.all_events() == exit.at_risk {
            true => 0.0,
            false => (weights.at_risk - weights.all_events()) / weights.at_risk,
        };
        let bound = |side: f64| {
            (survival > 0.0).then(|| (survival * (side * reach * variance.sqrt()).exp()).min(1.0))
        };
        CurvePoint {
            group: group.to_owned(),
            time: exit.time,
            at_risk: exit.at_risk,
            events: exit.all_events(),
            survival,
            lower_95: bound(-1.0),
            upper_95: bound(1.0),
        }
    };
    let occupied = weights.iter().zip(variances).filter(|at| at.0.exits > 0.0);
    exits.iter().zip(occupied).map(point).collect()
}

/// The row of the table for one line. Its estimates are those of the `whole` curve.
pub(super) fn row(group: &str, whole: &[CurvePoint], line: Line, min_cell: usize) -> CurvePoint {
    let (survival, bounds) = match line.last.map(|last| &whole[last]) {
        Some(point) => (point.survival, [point.lower_95, point.upper_95]),
        None => (1.0, [Some(1.0); 2]),
    };
    let [lower_95, upper_95] = bounds.map(|bound| bound.map(|bound| shown(bound, min_cell)));
    CurvePoint {
        group: group.to_owned(),
        time: line.time,
        at_risk: line.at_risk,
        events: line.events,
        survival: shown(survival, min_cell),
        lower_95,
        upper_95,
    }
}

/// The events that a curve needs for a policy to show any median, as a description's quartiles need values.
pub(super) fn events_for_median(min_cell: usize) -> usize {
    4 * min_cell
}

/// The median that a policy lets a whole curve show. With few events, or among the first or last few,
/// that is only a time which `min_cell` of them share.
pub(super) fn guarded_median(points: &[CurvePoint], min_cell: usize) -> Option<Median> {
    let events: usize = points.iter().map(|point| point.events).sum();
    let may_show = |&time: &f64| {
        let count = |is_counted: &dyn Fn(f64) -> bool| -> usize {
            let counted = points.iter().filter(|point| is_counted(point.time));
            counted.map(|point| point.events).sum()
        };
        let is_inner = count(&|other| other <= time).min(count(&|other| other >= time)) >= min_cell;
        min_cell <= 1
            || (events >= events_for_median(min_cell) && is_inner)
            || count(&|other| other == time) >= min_cell
    };
    let whole = Median::of(points)?;
    Some(Median {
        median: whole.median.filter(may_show),
        lower_95: whole.lower_95.filter(may_show),
        upper_95: whole.upper_95.filter(may_show),
        ..whole
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::survival::grid::Grid;

    /// At the times 1, 2 and so on, each with its events and its censored.
    fn curve(exits: &[(usize, usize)]) -> Vec<CurvePoint> {
        let mut left: usize = exits.iter().map(|exit| exit.0 + exit.1).sum();
        let count = |&(events, censored): &(usize, usize)| {
            let exits = events + censored;
            left -= exits;
            Counts {
                at_risk: (left + exits) as f64,
                exits: exits as f64,
                events: vec![events as f64],
            }
        };
        let counts: Vec<Counts> = exits.iter().map(count).collect();
        let times: Vec<f64> = (1..=exits.len()).map(|time| time as f64).collect();
        let exits = Exit::all(Grid::new(1.0), &times, &counts);
        estimate("all", &exits, &counts, &greenwood(&counts))
    }

    #[test]
    fn the_median_is_the_middle_of_a_stretch_at_a_half() {
        let median = |exits: &[(usize, usize)]| Median::of(&curve(exits)).unwrap().median;
        assert_eq!(median(&[(1, 0); 3]), Some(2.0));
        assert_eq!(median(&[(1, 0); 4]), Some(2.5));
        assert_eq!(median(&[(2, 0), (0, 1), (1, 0)]), Some(2.0));
        assert_eq!(median(&[(2, 0), (0, 2)]), Some(1.0));
        assert_eq!(median(&[(1, 0), (0, 3)]), None);
    }
}
