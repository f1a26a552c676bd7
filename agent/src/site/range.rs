//! A table as anchors and measured distances.

use super::{Site, columns};
use dnewton_proto::problem::{AXES, Kind, Survey};
use dnewton_solver::objectives::{CaseStudyRow, RangeKind};
use dnewton_table::Table;

pub(super) struct Read {
    /// Each row holds the anchor's coordinates, then the measurement.
    pub rows: Vec<f64>,
    pub start: Option<Vec<f64>>,
    pub survey: Survey,
}

pub(super) fn read(site: &Site, kind: RangeKind) -> Result<Read, String> {
    let admission = &site.admission;
    let (rows, start, dimension, total) = match (&site.table, &admission.problem.kind) {
        (None, Kind::Range { target: Some(target), .. }) => {
            let CaseStudyRow { anchor, squared_range, start } =
                CaseStudyRow::draw(admission.seed, admission.index, target);
            ([anchor, vec![squared_range]].concat(), Some(start), target.len(), 1)
        }
        _ => {
            let table = site.table()?;
            let axes = &AXES[..2 + usize::from(table.find("z")?.is_some())];
            (measurements(table, axes, kind)?, own_start(table, axes)?, axes.len(), table.rows())
        }
    };
    let rows_used = rows.len() / (dimension + 1);
    let (dimension, has_own_start) = ((rows_used > 0).then_some(dimension), start.is_some());
    let survey =
        Survey { rows_used, rows_dropped: total - rows_used, dimension, has_own_start, ..Survey::default() };
    Ok(Read { rows, start, survey })
}

fn measurements(table: &Table, axes: &[&str], kind: RangeKind) -> Result<Vec<f64>, String> {
    let mut used = axes.iter().map(|axis| table.require(axis)).collect::<Result<Vec<_>, _>>()?;
    let wants_squares = kind == RangeKind::Squared;
    let (column, is_square) = match (table.find("range")?, table.find("squared_range")?) {
        (Some(plain), squared) if !wants_squares || squared.is_none() => (plain, false),
        (_, Some(squared)) => (squared, true),
        _ => (table.require("range")?, false),
    };
    used.push(column);
    let mut rows = Vec::new();
    for row in 0..table.rows() {
        if columns::append_numbers(table, row, &used, &mut rows)?
            && let Some(measured) = rows.last_mut()
        {
            *measured = match (is_square, wants_squares) {
                // Noise can make a small square negative.
                (true, true) => *measured,
                _ if *measured < 0.0 => {
                    return Err(table.cell_error(
                        row,
                        column,
                        "is negative, which no distance can be: correct it, or write NA",
                    ));
                }
                (true, false) => measured.sqrt(),
                (false, true) => *measured * *measured,
                (false, false) => *measured,
            };
        }
    }
    Ok(rows)
}

/// The start in the first row that has one.
fn own_start(table: &Table, axes: &[&str]) -> Result<Option<Vec<f64>>, String> {
    if table.find("start_x")?.is_none() {
        return Ok(None);
    }
    let used =
        axes.iter().map(|axis| table.require(&format!("start_{axis}"))).collect::<Result<Vec<_>, _>>()?;
    let mut start = Vec::new();
    for row in 0..table.rows() {
        if columns::append_numbers(table, row, &used, &mut start)? {
            return Ok(Some(start));
        }
    }
    Ok(None)
}
