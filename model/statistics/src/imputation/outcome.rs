//! The outcome, as the models of the missing values see it. Without it they would weaken every effect.

use crate::design::{CodedTerms, Frame, Response};
use crate::survival::grid::{at_risk, distinct};
use crate::survival::status;
use dnewton_interface::Result;
use dnewton_table::{Row, Table};

/// Each row's share of its site's cumulative hazard, by Nelson and Aalen's estimate. White and Royston
/// (2009) show that this and the status are what a Cox model asks for. No time leaves the site.
fn cumulative_hazards(spells: &[(f64, f64)], events: &[f64]) -> Vec<f64> {
    let times = distinct(spells.iter().map(|spell| spell.1));
    let spans = Vec::from_iter(
        spells
            .iter()
            .map(|&(entry, exit)| at_risk(&times, entry, exit)),
    );
    let (mut joined, mut struck) = (vec![0.0; times.len() + 1], vec![0.0; times.len()]);
    for (span, event) in spans.iter().zip(events) {
        joined[span.start] += 1.0;
        joined[span.end] -= 1.0;
        struck[span.end - 1] += event;
    }
    let (mut passed, mut rows) = (vec![0.0], 0.0);
    for (time, events) in struck.iter().enumerate() {
        rows += joined[time];
        passed.push(passed[time] + events / rows);
    }
    spans
        .iter()
        .map(|span| passed[span.end] - passed[span.start])
        .collect()
}

/// Its columns, which are as many at every site. Every row of `table` must have a response.
pub(super) fn columns(
    coded: &CodedTerms,
    mut frame: Option<Frame>,
    table: &Table,
) -> Result<Vec<Vec<f64>>> {
    fn each<T>(
        frame: &mut Option<Frame>,
        table: &Table,
        read: impl Fn(&mut Frame, Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let Some(frame) = frame else {
            return Ok(Vec::new());
        };
        table.rows().map(|row| read(frame, row)).collect()
    }
    let (frame, schema) = (&mut frame, &coded.schema);
    let mut columns = match (coded.terms.form, &schema.event) {
        (Response::Survival, event) => {
            let events = each(frame, table, |frame, row| {
                Ok(f64::from(status::is_event(frame, row, event.as_ref())?))
            })?;
            vec![
                cumulative_hazards(&each(frame, table, status::times)?, &events),
                events,
            ]
        }
        (Response::Counts, _) => vec![each(frame, table, |frame, row| {
            let (events, others) = (
                frame.response[0].number(row)?,
                frame.response[1].number(row)?,
            );
            Ok(events / (events + others).max(f64::MIN_POSITIVE))
        })?],
        (Response::Plain, Some(event)) => vec![each(frame, table, |frame, row| {
            frame.response[0].indicator(row, event)
        })?],
        (Response::Plain, None) if coded.specification.has_categories() => {
            let is = |class| {
                each(frame, table, |frame, row| {
                    frame.response[0].indicator(row, class)
                })
            };
            schema
                .classes
                .iter()
                .skip(1)
                .map(is)
                .collect::<Result<_>>()?
        }
        (Response::Plain, None) => vec![each(frame, table, |frame, row| {
            frame.response[0].number(row)
        })?],
    };
    if !coded.terms.offsets.is_empty() {
        columns.push(each(frame, table, Frame::offset)?);
    }
    Ok(columns)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_has_the_hazard_of_its_own_time_at_risk() {
        let spells = [(0.0, 1.0), (0.0, 2.0), (1.0, 3.0), (0.0, 3.0), (0.0, 3.0)];
        let hazards = cumulative_hazards(&spells, &[1.0, 1.0, 0.0, 0.0, 0.0]);
        assert_eq!(hazards, [0.25, 0.5, 0.25, 0.5, 0.5]);
    }
}
