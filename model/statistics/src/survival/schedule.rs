//! The times at which a curve has a row, and the counts that a policy lets each row show.

use super::counts::Counts;
use super::grid::{Grid, distinct};
use crate::keys::TIMES;
use crate::tables::{CHOSEN_TIMES, JOINED_TIMES};
use dnewton_interface::census::too_few_together;
use dnewton_interface::disclosure::is_small;
use dnewton_interface::document::{Document, numbers};
use dnewton_interface::{Findings, Result};

const MAX_TIMES: usize = 100;

/// One group at a time at which some of its rows leave.
pub(crate) struct Exit {
    pub time: f64,
    pub at_risk: usize,
    /// Of each cause.
    pub events: Vec<usize>,
}

impl Exit {
    /// `times` are in steps of the grid.
    pub fn all(grid: Grid, times: &[f64], counts: &[Counts]) -> Vec<Self> {
        let occupied = times.iter().zip(counts).filter(|at| at.1.exits > 0.0);
        let exit = |(&step, counts): (&f64, &Counts)| Self {
            time: grid.time(step),
            at_risk: counts.at_risk as usize,
            events: counts.events.iter().map(|&count| count as usize).collect(),
        };
        occupied.map(exit).collect()
    }

    pub fn all_events(&self) -> usize {
        self.events.iter().sum()
    }
}

/// One row of the curve of one cause.
#[derive(Debug, PartialEq)]
pub(crate) struct Line {
    pub time: f64,
    pub at_risk: usize,
    /// Since the row before.
    pub events: usize,
    /// The exit whose estimate holds at this time. `None` before the first.
    pub last: Option<usize>,
}

#[derive(Clone)]
pub(crate) struct Schedule {
    pub grid: Grid,
    /// Ascending. Empty for a row at every exit.
    chosen: Vec<f64>,
}

fn events_in(exits: &[Exit], cause: usize) -> usize {
    exits.iter().map(|exit| exit.events[cause]).sum()
}

impl Schedule {
    pub fn read(document: &Document) -> Result<Self> {
        let no_grid = || {
            document.error(
                "problem.time_step",
                "is missing: times are rounded up to its multiples, such as 30 for months of days",
            )
        };
        let grid = Grid::read(document)?.ok_or_else(no_grid)?;
        let chosen = distinct(document.read_with(&TIMES, numbers)?.unwrap_or_default());
        if document.has(TIMES.path) && !(1..=MAX_TIMES).contains(&chosen.len()) {
            let complaint = format!("must list from 1 to {MAX_TIMES} times");
            return Err(document.error(TIMES.path, complaint));
        }
        Ok(Self { grid, chosen })
    }

    pub fn has_chosen_times(&self) -> bool {
        !self.chosen.is_empty()
    }

    pub fn remarks(&self) -> Vec<String> {
        let is_off_grid = |&time: &f64| self.grid.round_up(time, 0.0) != time;
        let off_grid = self.chosen.iter().any(is_off_grid).then(|| {
            "a time in `times` that is no multiple of `time_step` has the estimate of the multiple before it"
                .to_owned()
        });
        std::iter::once(self.grid.remark())
            .chain(off_grid)
            .collect()
    }

    /// The rows of one group's curve for one cause.
    pub fn lines(&self, exits: &[Exit], cause: usize, min_cell: usize) -> Result<Vec<Line>> {
        // A combination of levels is no cell, so nothing else keeps a few patients out of the tests.
        let most_at_risk = exits.iter().map(|exit| exit.at_risk).max();
        if is_small(most_at_risk.unwrap_or(0), min_cell) {
            return Err(too_few_together());
        }
        if self.has_chosen_times() {
            return Ok(self.at_chosen_times(exits, cause, min_cell));
        }
        let spans = match min_cell {
            0 | 1 => (1..).zip(exits.iter().map(|exit| exit.time)).collect(),
            _ => join(exits, min_cell, self.grid).ok_or_else(too_few_together)?,
        };
        let mut next = 0;
        let line = |(end, time): (usize, f64)| {
            let start = std::mem::replace(&mut next, end);
            Line {
                time,
                at_risk: exits[start].at_risk,
                events: events_in(&exits[start..end], cause),
                last: Some(end - 1),
            }
        };
        Ok(spans.into_iter().map(line).collect())
    }

    /// As in R, a time after the group's last exit has no row.
    fn at_chosen_times(&self, exits: &[Exit], cause: usize, min_cell: usize) -> Vec<Line> {
        let (mut lines, mut start) = (Vec::new(), 0);
        let at_risk = |index: usize| exits.get(index).map_or(0, |exit| exit.at_risk);
        for &time in &self.chosen {
            let reached = exits.partition_point(|exit| exit.time < time);
            let end = exits.partition_point(|exit| exit.time <= time);
            let events = events_in(&exits[start..end], cause);
            let is_hidden = min_cell > 1 && events.min(at_risk(end)) < min_cell;
            if reached < exits.len() && !is_hidden {
                lines.push(Line {
                    time,
                    // So that no difference between rows counts a few censored patients.
                    at_risk: at_risk(reached) - at_risk(reached) % min_cell.max(1),
                    events,
                    last: end.checked_sub(1),
                });
                start = end;
            }
        }
        lines
    }

    /// `events` are those in the table.
    pub fn message(&self, events: usize, rows: f64) -> String {
        match self.has_chosen_times() {
            true => format!("the curves of {rows} rows are given at the chosen times"),
            false => format!("the curves hold {events} events in {rows} rows"),
        }
    }

    /// Tells a reader how the rows came about.
    pub fn explain(&self, min_cell: usize, findings: &mut Findings) {
        let is_guarded = min_cell > 1;
        findings.notices.extend(match (self.has_chosen_times(), is_guarded) {
            (false, false) => None,
            (true, false) => Some("a time after the end of a group's follow-up has no row".to_owned()),
            (false, true) => Some(format!(
                "under the sites' policies, times are joined until no count is below {min_cell}. A row then \
                 counts those at risk at the start of its span, and the events up to its time"
            )),
            (true, true) => Some(format!(
                "under the sites' policies, a time has a row only with at least {min_cell} events since the row \
                 before and as many patients still at risk. The number at risk is rounded down to a multiple of \
                 {min_cell}"
            )),
        });
        let tables = &mut findings.tables;
        tables.put(JOINED_TIMES, is_guarded && !self.has_chosen_times());
        tables.put(CHOSEN_TIMES, self.chosen.clone());
    }
}

/// Under a policy, an estimate loses the digits from which the counts could be worked out.
pub(crate) fn shown(share: f64, min_cell: usize) -> f64 {
    match min_cell {
        0 | 1 => share,
        _ => (1e3 * share).round() / 1e3,
    }
}

/// The end of a span whose last event is the last of `exits`. It is rounded up to a unit that is
/// as long as the stretch of the last `min_cell` events, so that it is no single patient's time.
fn round_end(exits: &[Exit], min_cell: usize, grid: Grid) -> Option<f64> {
    let events = exits.iter().rev();
    let mut times = events.flat_map(|exit| std::iter::repeat_n(exit.time, exit.all_events()));
    let last = times.next()?;
    let earlier = times.take(min_cell - 1).last().unwrap_or(last);
    Some(grid.round_up(last, last - earlier))
}

/// Joins consecutive exits until neither a count nor a difference of counts is small. Gives the place
/// after each span, and its time. `None` if not even one span for the whole curve would do.
fn join(exits: &[Exit], min_cell: usize, grid: Grid) -> Option<Vec<(usize, f64)>> {
    let at_risk = |index: usize| exits.get(index).map_or(0, |exit| exit.at_risk);
    let may_show = |start: usize, end: usize| {
        let causes = 0..exits[start].events.len();
        let by_cause = Vec::from_iter(causes.map(|cause| events_in(&exits[start..end], cause)));
        let events: usize = by_cause.iter().sum();
        let survivors = at_risk(start).abs_diff(events);
        let censored = at_risk(start).abs_diff(events + at_risk(end));
        let mut counts = by_cause
            .into_iter()
            .chain([at_risk(start), survivors, censored]);
        counts.all(|count| !is_small(count, min_cell))
    };
    let (mut spans, mut start) = (Vec::new(), 0);
    for last in 0..exits.len() {
        if last < start || exits[last].all_events() == 0 {
            continue;
        }
        let time = round_end(&exits[start..=last], min_cell, grid)?;
        let end = exits.partition_point(|exit| exit.time <= time);
        if end < exits.len() && may_show(start, end) && may_show(end, exits.len()) {
            spans.push((end, time));
            start = end;
        }
    }
    if start < exits.len() {
        // With no event left, any time of its own would be a single patient's exit.
        let next = grid.next(spans.last().map_or(0.0, |span| span.1));
        let time = round_end(&exits[start..], min_cell, grid).unwrap_or(next);
        spans.push(may_show(start, exits.len()).then_some((exits.len(), time))?);
    }
    Some(spans)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time, the number at risk and the events of the first cause, in each row. The exits are at the
    /// times 1, 2 and so on, each with its events of every cause and last its censored.
    fn rows<const N: usize>(
        exits: &[[usize; N]],
        chosen: &[f64],
        min_cell: usize,
    ) -> Option<Vec<(f64, usize, usize)>> {
        let exit = |place: usize| Exit {
            time: (place + 1) as f64,
            at_risk: exits[place..].as_flattened().iter().sum(),
            events: exits[place][..N - 1].to_vec(),
        };
        let schedule = Schedule {
            grid: Grid::new(1.0),
            chosen: chosen.to_vec(),
        };
        let lines = schedule.lines(&Vec::from_iter((0..exits.len()).map(exit)), 0, min_cell);
        let row = |line: Line| (line.time, line.at_risk, line.events);
        Some(lines.ok()?.into_iter().map(row).collect())
    }

    #[test]
    fn times_are_joined_until_no_count_is_small() {
        let joined = |exits: &[[usize; 2]]| rows(exits, &[], 3);
        assert_eq!(
            joined(&[[3, 0], [4, 5]]),
            Some(vec![(1.0, 12, 3), (2.0, 9, 4)])
        );
        assert_eq!(
            joined(&[[1, 0], [2, 0], [4, 5]]),
            Some(vec![(2.0, 12, 3), (3.0, 9, 4)])
        );
        assert_eq!(joined(&[[3, 1], [4, 5]]), Some(vec![(2.0, 13, 7)]));
        assert_eq!(joined(&[[2, 0], [0, 9]]), None);
        // The last three events are at 2, 3 and 7, so the unit is 5.
        let late = [[3, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 1], [1, 0]];
        assert_eq!(joined(&late), Some(vec![(1.0, 9, 3), (10.0, 6, 3)]));
    }

    #[test]
    fn a_small_count_of_another_cause_joins_times_too() {
        assert_eq!(
            rows(&[[3, 1, 0], [4, 3, 5]], &[], 3),
            Some(vec![(2.0, 16, 7)])
        );
    }

    #[test]
    fn a_group_of_two_patients_is_refused_at_chosen_times_too() {
        assert_eq!(rows(&[[1, 0], [0, 1]], &[1.0], 3), None);
        assert_eq!(rows(&[[1, 0], [0, 2]], &[1.0], 3), Some(vec![]));
    }

    #[test]
    fn at_chosen_times_no_events_and_few_look_alike() {
        let times = [0.5, 1.0, 2.0, 3.0, 9.0];
        assert_eq!(
            rows(&[[3, 1], [0, 1], [4, 0], [0, 7]], &times, 1),
            Some(vec![(0.5, 16, 0), (1.0, 16, 3), (2.0, 12, 0), (3.0, 11, 4)])
        );
        for second in [[0, 2], [2, 0]] {
            assert_eq!(
                rows(&[[3, 1], second, [4, 0], [0, 7]], &times, 3),
                Some(vec![(1.0, 15, 3), (3.0, 9, 4 + second[0])])
            );
        }
    }
}
