//! `by`: the groups into which some columns divide a table.

use super::columns;
use crate::Result;
use dnewton_table::{Level, Row, Table};

pub(crate) fn by_columns(table: &Table, by: &[String]) -> Result<Vec<usize>> {
    columns::require_all(table, by.iter().map(String::as_str))
}

/// `None` if one of the cells is missing.
pub(crate) fn label(row: Row, columns: &[usize]) -> Option<Vec<Level>> {
    columns.iter().map(|&column| row.level(column)).collect()
}

/// The table's groups, ascending.
pub(crate) fn labels(table: &Table, by: &[String]) -> Result<Vec<Vec<Level>>> {
    let columns = by_columns(table, by)?;
    Ok(sorted(
        table
            .rows()
            .filter_map(|row| label(row, &columns))
            .collect(),
    ))
}

pub(crate) fn sorted(mut labels: Vec<Vec<Level>>) -> Vec<Vec<Level>> {
    labels.dedup();
    labels.sort();
    labels.dedup();
    labels
}

/// One table for each of the ascending `labels`.
pub(crate) fn split(table: Table, by: &[String], labels: &[Vec<Level>]) -> Result<Vec<Table>> {
    let columns = by_columns(&table, by)?;
    let mut last = 0;
    Ok(table.deal(labels.len(), |row| {
        let label = label(row, &columns)?;
        // Rows tend to come in the order of their groups.
        last = (last..last + 2)
            .find(|&near| labels.get(near) == Some(&label))
            .or_else(|| labels.binary_search(&label).ok())?;
        Some(last)
    }))
}
