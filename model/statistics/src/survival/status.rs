//! `Surv(time, status)`: when each row is at risk, and what counts as an event.

use super::grid::Grid;
use crate::design::{Classes, Frame, Outcomes, Response, Scan, Specification};
use dnewton_interface::document::Document;
use dnewton_interface::{Error, Result};
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row};

const TWO_VALUES: &str = "A status has two values, such as 0 and 1: name the event's value as `event`, or write a test, as in `Surv(time, status == 2)`";

pub(crate) fn require_surv(document: &Document, specification: &Specification) -> Result<()> {
    if specification.named.form == Response::Survival {
        return Ok(());
    }
    Err(document.error(
        "problem.model",
        "must begin with `Surv(time, status) ~` or `Surv(entry, exit, status) ~` for this `kind`",
    ))
}

/// When a row comes under risk, and when it leaves.
pub(crate) fn times(frame: &mut Frame, row: Row) -> Result<(f64, f64)> {
    match &mut frame.response[..] {
        [entry, exit, _] => match (entry.number(row)?, exit.number(row)?) {
            (first, last) if first < last => Ok((first, last)),
            _ => Err(exit
                .error(row, "is not after the row's entry")
                .remedy("correct it, or write NA")),
        },
        response => Ok((f64::NEG_INFINITY, response[0].number(row)?)),
    }
}

pub(crate) fn is_event(frame: &mut Frame, row: Row, event: Option<&Level>) -> Result<bool> {
    let event = event.ok_or_else(|| Error::new("the coordinator named no event"))?;
    let last = frame.response.len() - 1;
    Ok(frame.response[last].indicator(row, event)? == 1.0)
}

/// Checks the times, and notes the values of the status.
pub(crate) fn survey(scan: &mut Scan, grid: Option<Grid>) {
    scan.check_rows(|frame, row| {
        let (_, exit) = times(frame, row)?;
        if exit >= 0.0 || grid.is_none() {
            return Ok(());
        }
        let time = &frame.response[frame.response.len() - 2];
        Err(time
            .error(row, "is negative, and the grid of `time_step` begins at 0")
            .remedy("correct it, or if it marks a missing value, list it under `missing`"))
    });
    Classes::survey(scan, false, TWO_VALUES);
}

/// As in R: 1 among 0 and 1, 2 among 1 and 2, or TRUE.
pub(crate) fn event(specification: &Specification, outcomes: &Outcomes) -> Result<Level> {
    let usual: [&[&str]; 6] = [
        &["0", "1"],
        &["1", "2"],
        &["FALSE", "TRUE"],
        &["1"],
        &["2"],
        &["TRUE"],
    ];
    let is_usual = usual.iter().any(|usual| {
        usual
            .iter()
            .map(|level| Level::new(level))
            .eq(outcomes.levels.iter().cloned())
    });
    if specification.event.is_none() && !is_usual {
        let problem = format!(
            "the status {} holds {}, which does not tell what an event is",
            outcomes.name,
            list(outcomes.levels.iter().map(Level::as_str))
        );
        return Err(Error::new(problem).remedy(
            "there must be events, and `event` must name their value unless it is 1, 2 or TRUE",
        ));
    }
    outcomes.event(specification.event.as_ref())
}

pub(crate) fn remark(outcomes: &Outcomes, event: &Level) -> String {
    let others = outcomes.levels.iter().filter(|level| *level != event);
    let censored = match outcomes.levels.len() {
        0..=2 => String::new(),
        _ => format!(
            ", and {} count as censored{}",
            list(others.map(Level::as_str)),
            if outcomes.may_have_unnamed() {
                ", as does any value too rare for a site to name"
            } else {
                ""
            }
        ),
    };
    format!(
        "an event is a row whose {} is {}{censored}; `event` chooses",
        outcomes.name,
        quote(event.as_str())
    )
}

/// Names the nodes that have no event. `consequence` goes on from "have no event".
pub(crate) fn notice_of_eventless(
    outcomes: &Outcomes,
    event: &Level,
    consequence: &str,
) -> Option<String> {
    let eventless = outcomes.nodes_without(event);
    (!eventless.is_empty()).then(|| {
        format!(
            "these nodes have no event{consequence}; check that they code {} as the others do: {}",
            outcomes.name,
            list(eventless)
        )
    })
}
