//! From pooled counts to a curve, and to what a policy lets it show.

use super::counts::Counts;
use crate::tables::{CurvePoint, Median};
use dnewton_interface::disclosure::is_small;
use dnewton_interface::inference::reach_95;

/// A point for each time at which someone leaves. As in R, the interval is Greenwood's on the log scale.
pub(super) fn estimate(group: &str, times: &[f64], counts: &[Counts]) -> Vec<CurvePoint> {
    let (mut survival, mut variance, reach) = (1.0, 0.0_f64, reach_95(None));
    let mut points = Vec::new();
    for (
        &time,
        &Counts {
            at_risk, events, ..
        },
    ) in times
        .iter()
        .zip(counts)
        .filter(|(_, counts)| counts.exits > 0)
    {
        let survivors = at_risk as f64 - events as f64;
        survival *= survivors / at_risk as f64;
        variance += events as f64 / (at_risk as f64 * survivors);
        let bound = |side: f64| {
            (survival > 0.0).then(|| (survival * (side * reach * variance.sqrt()).exp()).min(1.0))
        };
        points.push(CurvePoint {
            group: group.to_owned(),
            time,
            at_risk,
            events,
            survival,
            lower_95: bound(-1.0),
            upper_95: bound(1.0),
        });
    }
    points
}

/// The events that a curve needs for a policy to show any median, as a description's quartiles need values.
pub(super) fn events_for_median(min_cell: usize) -> usize {
    4 * min_cell
}

/// The median that a policy lets a whole curve show. With few events, that is only a time which
/// `min_cell` of them share.
pub(super) fn guarded_median(points: &[CurvePoint], min_cell: usize) -> Option<Median> {
    let events: usize = points.iter().map(|point| point.events).sum();
    let may_show = |&time: &f64| {
        let is_shared = |point: &CurvePoint| point.time == time && point.events >= min_cell;
        min_cell <= 1 || events >= events_for_median(min_cell) || points.iter().any(is_shared)
    };
    let whole = Median::of(points)?;
    Some(Median {
        median: whole.median.filter(may_show),
        lower_95: whole.lower_95.filter(may_show),
        upper_95: whole.upper_95.filter(may_show),
        ..whole
    })
}

/// Joins consecutive points until neither a count nor a difference of counts is small. The estimates stay
/// those of the whole curve, but lose the digits from which its counts could be worked out.
/// `None` if not even one point for the whole curve would do.
pub(super) fn coarsen(points: &[CurvePoint], min_cell: usize) -> Option<Vec<CurvePoint>> {
    let at_risk = |index: usize| points.get(index).map_or(0, |point| point.at_risk);
    let events = |start: usize, end: usize| {
        points[start..end]
            .iter()
            .map(|point| point.events)
            .sum::<usize>()
    };
    let may_show = |start: usize, end: usize| {
        let survivors = at_risk(start).abs_diff(events(start, end));
        let censored = at_risk(start).abs_diff(events(start, end) + at_risk(end));
        [at_risk(start), events(start, end), survivors, censored]
            .iter()
            .all(|&count| !is_small(count, min_cell))
    };
    let mut edges = vec![0];
    for end in 1..points.len() {
        let start = edges[edges.len() - 1];
        if points[end - 1].events > 0 && may_show(start, end) && may_show(end, points.len()) {
            edges.push(end);
        }
    }
    edges.extend((!points.is_empty()).then_some(points.len()));
    let rounded = |share: f64| (1e3 * share).round() / 1e3;
    let joined = |span: &[usize]| {
        let (start, end) = (span[0], span[1]);
        // The last event, and not the last exit, which is one patient's.
        let last = points[start..end]
            .iter()
            .rfind(|point| point.events > 0)
            .unwrap_or(&points[start]);
        may_show(start, end).then(|| CurvePoint {
            at_risk: at_risk(start),
            events: events(start, end),
            survival: rounded(last.survival),
            lower_95: last.lower_95.map(rounded),
            upper_95: last.upper_95.map(rounded),
            ..last.clone()
        })
    };
    edges.windows(2).map(joined).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At the times 1, 2 and so on, each with its events and its censored.
    fn curve(exits: &[(usize, usize)]) -> Vec<CurvePoint> {
        let mut left: usize = exits.iter().map(|exit| exit.0 + exit.1).sum();
        let count = |&(events, censored): &(usize, usize)| {
            let exits = events + censored;
            left -= exits;
            Counts {
                at_risk: left + exits,
                exits,
                events,
            }
        };
        let times: Vec<f64> = (1..=exits.len()).map(|time| time as f64).collect();
        estimate("all", &times, &exits.iter().map(count).collect::<Vec<_>>())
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

    #[test]
    fn times_are_joined_until_no_count_is_small() {
        let joined = |exits: &[(usize, usize)]| {
            let rows = coarsen(&curve(exits), 3)?.into_iter();
            Some(
                rows.map(|row| (row.time, row.at_risk, row.events))
                    .collect::<Vec<_>>(),
            )
        };
        assert_eq!(
            joined(&[(3, 0), (4, 5)]),
            Some(vec![(1.0, 12, 3), (2.0, 9, 4)])
        );
        assert_eq!(
            joined(&[(1, 0), (2, 0), (4, 5)]),
            Some(vec![(2.0, 12, 3), (3.0, 9, 4)])
        );
        assert_eq!(joined(&[(3, 1), (4, 5)]), Some(vec![(2.0, 13, 7)]));
        assert_eq!(joined(&[(2, 0), (0, 9)]), None);
    }
}
