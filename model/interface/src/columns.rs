//! Reading a table's columns as numbers, with a count of what is missing and every column's faults.

use crate::{Error, Result};
use dnewton_table::{Cell, Row, Table};

pub fn optional(table: &Table, name: Option<&str>) -> Result<Option<usize>> {
    name.map(|name| table.require(name)).transpose()
}

/// The columns of these names, or an error that lists all that are not there.
pub fn require_all<'a>(
    table: &Table,
    names: impl IntoIterator<Item = &'a str>,
) -> Result<Vec<usize>> {
    let found: Vec<Result<usize>> = names.into_iter().map(|name| table.require(name)).collect();
    Error::all(found.iter().filter_map(|column| column.clone().err()))?;
    found.into_iter().collect()
}

/// The row's weight. `None` if it is missing or zero, and so the row is dropped.
#[inline]
pub fn weight(row: Row, column: Option<usize>) -> Result<Option<f64>> {
    let Some(column) = column else {
        return Ok(Some(1.0));
    };
    match row.number(column)? {
        Some(weight) if weight < 0.0 => Err(row
            .cell_error(column, "is negative, which no weight can be")
            .remedy("correct it")),
        weight => Ok(weight.filter(|&weight| weight > 0.0)),
    }
}

/// As in R, TRUE counts as 1 and FALSE as 0. `None` for a missing value.
#[inline]
pub fn number_or_truth(row: Row, column: usize) -> Result<Option<f64>> {
    match row.cell(column) {
        Cell::Number(value) => Ok(Some(value)),
        Cell::Word(word) if word.eq_ignore_ascii_case("true") => Ok(Some(1.0)),
        Cell::Word(word) if word.eq_ignore_ascii_case("false") => Ok(Some(0.0)),
        _ => row.number(column),
    }
}

/// Appends the row's numbers to `out` and returns true, unless one of them is missing.
pub fn append_numbers(row: Row, columns: &[usize], out: &mut Vec<f64>) -> Result<bool> {
    let start = out.len();
    for &column in columns {
        out.extend(row.number(column)?);
    }
    let is_whole = out.len() == start + columns.len();
    if !is_whole {
        out.truncate(start);
    }
    Ok(is_whole)
}

/// An error that names the first word in each of these columns.
pub fn check_numeric(table: &Table, columns: &[usize]) -> Result<()> {
    Error::all(
        columns
            .iter()
            .filter_map(|&column| table.rows().find_map(|row| row.number(column).err())),
    )
}

/// The names of those that hold dates.
pub fn dates(table: &Table, columns: impl IntoIterator<Item = usize>) -> Vec<String> {
    let dated = columns
        .into_iter()
        .filter(|&column| table.holds_dates(column));
    dated.map(|column| table.name(column).to_owned()).collect()
}

#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct RowCounts {
    pub used: usize,
    pub dropped: usize,
    /// The columns that have missing values, and how many.
    pub missing: Vec<(String, usize)>,
}

pub fn count_rows(table: &Table, used: usize, columns: &[usize]) -> RowCounts {
    let mut missing: Vec<(String, usize)> = Vec::new();
    for &column in columns.iter().filter(|_| used < table.len()) {
        let count = table
            .rows()
            .filter(|row| row.cell(column) == Cell::Missing)
            .count();
        if count > 0 && missing.iter().all(|known| known.0 != table.name(column)) {
            missing.push((table.name(column).to_owned(), count));
        }
    }
    RowCounts {
        used,
        dropped: table.len() - used,
        missing,
    }
}
