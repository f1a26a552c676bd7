//! Reading a table's columns as numbers, weights or categories.

use dnewton_proto::problem::{Feature, Level, Problem};
use dnewton_solver::objectives::MAX_DIMENSION;
use dnewton_table::names::quote;
use dnewton_table::{Cell, Table};
use std::collections::BTreeMap;

pub(super) fn optional(table: &Table, name: Option<&str>) -> Result<Option<usize>, String> {
    name.map(|name| table.require(name)).transpose()
}

pub(super) fn node_column(table: &Table, problem: &Problem) -> Result<Option<usize>, String> {
    problem.node_column().map_or(Ok(None), |name| table.find(name))
}

/// The row's weight. `None` if it is missing or zero, and so the row is dropped.
pub(super) fn weight(table: &Table, row: usize, column: Option<usize>) -> Result<Option<f64>, String> {
    let Some(column) = column else { return Ok(Some(1.0)) };
    match table.number(row, column)? {
        Some(weight) if weight < 0.0 => {
            Err(table.cell_error(row, column, "is negative, which no weight can be: correct it"))
        }
        weight => Ok(weight.filter(|&weight| weight > 0.0)),
    }
}

/// Appends the row's numbers to `out` and returns true, unless one of them is missing.
pub(super) fn append_numbers(
    table: &Table,
    row: usize,
    columns: &[usize],
    out: &mut Vec<f64>,
) -> Result<bool, String> {
    let start = out.len();
    for &column in columns {
        out.extend(table.number(row, column)?);
    }
    let is_whole = out.len() == start + columns.len();
    if !is_whole {
        out.truncate(start);
    }
    Ok(is_whole)
}

pub(super) fn level(cell: Cell) -> Option<Level> {
    match cell {
        Cell::Missing => None,
        Cell::Number(value) => Some(Level::Number(value + 0.0)),
        Cell::Word(word) => Some(Level::Word(word.to_owned())),
    }
}

/// Clears `kept` where a cell is missing. If the column is one of words, returns the error to
/// give should another site hold numbers there. Words among numbers are an error at once.
pub(super) fn scan(
    table: &Table,
    column: usize,
    is_declared: bool,
    kept: &mut [bool],
) -> Result<Option<String>, String> {
    if table.is_sparse() {
        return Ok(None);
    }
    let (mut numbers, mut words, mut disguised) = (None, None, None);
    let count = |tally: &mut Option<(usize, usize)>, row| tally.get_or_insert((row, 0)).1 += 1;
    for (row, kept) in kept.iter_mut().enumerate() {
        match table.cell(row, column) {
            Cell::Missing => *kept = false,
            Cell::Number(_) => count(&mut numbers, row),
            Cell::Word(word) => {
                count(&mut words, row);
                disguised = disguised.or(looks_numeric(word).then_some(row));
            }
        }
    }
    let declare = format!("If {} holds categories, list it under `categorical`", quote(table.name(column)));
    let stray_word = |row| format!("{}. {declare}", table.not_a_number(row, column));
    match (numbers, words, disguised) {
        _ if is_declared => Ok(None),
        (Some((row, numbers)), Some((_, words)), None) if numbers < words => {
            Err(table.cell_error(row, column, &format!("is a number among words: correct it. {declare}")))
        }
        (Some(_), Some((row, _)), _) | (_, _, Some(row)) => Err(stray_word(row)),
        (_, words, _) => Ok(words.map(|(row, _)| table.cell_error(row, column, "is not a number"))),
    }
}

/// Such as `5%`, `$12` or a date, which nobody means as one category per value.
fn looks_numeric(word: &str) -> bool {
    let bare =
        word.trim_start_matches(['$', '€', '£', '¥', '(', '-', '+', '−', '<', '>', '.', ' ', '\'', '=']);
    bare.starts_with(|c: char| c.is_ascii_digit())
}

/// The column's levels in the kept rows, each with its count and its first row.
pub(super) fn levels(
    table: &Table,
    column: usize,
    kept: &[bool],
) -> Result<BTreeMap<Level, (usize, usize)>, String> {
    let mut levels = BTreeMap::new();
    for row in (0..table.rows()).filter(|&row| kept[row]) {
        if let Some(level) = level(table.cell(row, column)) {
            levels.entry(level).or_insert((0, row)).0 += 1;
        }
        if levels.len() > MAX_DIMENSION {
            let (source, name) = (table.source(), quote(table.name(column)));
            return Err(format!(
                "{source}: column {name} has over {MAX_DIMENSION} different values, the limit for categories. Leave it out of `features`"
            ));
        }
    }
    Ok(levels)
}

pub(super) fn numeric(name: &str) -> Feature {
    Feature { name: name.to_owned(), levels: None, if_numeric: None }
}
