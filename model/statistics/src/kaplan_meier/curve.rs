//! From pooled counts to a curve, and to what a policy lets it show.

use super::counts::Counts;
use crate::survival::grid::Grid;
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

/// The end of a span whose last event is the last of `points`. It is rounded up to a unit that is
/// as long as the stretch of the last `min_cell` events, so that it is no single patient's time.
fn round_end(points: &[CurvePoint], min_cell: usize, grid: Grid) -> Option<f64> {
    let events = points.iter().rev();
    let mut times = events.flat_map(|point| std::iter::repeat_n(point.time, point.events));
    let last = times.next()?;
    let earlier = times.take(min_cell - 1).last().unwrap_or(last);
    Some(grid.round_up(last, last - earlier))
}

/// Joins consecutive points until neither a count nor a difference of counts is small. The estimates stay
/// those of the whole curve, but lose the digits from which its counts could be worked out.
/// `None` if not even one point for the whole curve would do.
pub(super) fn coarsen(
    points: &[CurvePoint],
    min_cell: usize,
    grid: Grid,
) -> Option<Vec<CurvePoint>> {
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
    let rounded = |share: f64| (1e3 * share).round() / 1e3;
    let joined = |start: usize, end: usize, time: f64| {
        let last = &points[end - 1];
        CurvePoint {
            time,
            at_risk: at_risk(start),
            events: events(start, end),
            survival: rounded(last.survival),
            lower_95: last.lower_95.map(rounded),
            upper_95: last.upper_95.map(rounded),
            ..last.clone()
        }
    };
    let (mut rows, mut start) = (Vec::<CurvePoint>::new(), 0);
    for last in 0..points.len() {
        if last < start || points[last].events == 0 {
            continue;
        }
        let time = round_end(&points[start..=last], min_cell, grid)?;
        let end = points.partition_point(|point| point.time <= time);
        if end < points.len() && may_show(start, end) && may_show(end, points.len()) {
            rows.push(joined(start, end, time));
            start = end;
        }
    }
    if start < points.len() {
        // With no event left, any time of its own would be a single patient's exit.
        let next = grid.next(rows.last().map_or(0.0, |row| row.time));
        let time = round_end(&points[start..], min_cell, grid).unwrap_or(next);
        rows.push(may_show(start, points.len()).then(|| joined(start, points.len(), time))?);
    }
    Some(rows)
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
            let rows = coarsen(&curve(exits), 3, Grid::new(1.0))?.into_iter();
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
        // The last three events are at 2, 3 and 7, so the unit is 5.
        let late = [(3, 0), (1, 0), (1, 0), (0, 1), (0, 1), (0, 1), (1, 0)];
        assert_eq!(joined(&late), Some(vec![(1.0, 9, 3), (10.0, 6, 3)]));
    }
}
