//! `by`: the groups into which some columns divide a table.

use super::columns;
use crate::{Error, Result};
use dnewton_table::{Level, Row, Table};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

pub fn by_columns(table: &Table, by: &[String]) -> Result<Vec<usize>> {
    columns::require_all(table, by.iter().map(String::as_str))
}

/// `None` if one of the cells is missing.
pub fn label(row: Row, columns: &[usize]) -> Option<Vec<Level>> {
    columns.iter().map(|&column| row.level(column)).collect()
}

/// The table's groups, ascending.
pub fn labels(table: &Table, by: &[String]) -> Result<Vec<Vec<Level>>> {
    let columns = by_columns(table, by)?;
    Ok(sorted(
        table
            .rows()
            .filter_map(|row| label(row, &columns))
            .collect(),
    ))
}

pub fn sorted(mut labels: Vec<Vec<Level>>) -> Vec<Vec<Level>> {
    labels.dedup();
    labels.sort();
    labels.dedup();
    labels
}

/// A site's ascending labels, as JSON. Most sites have the same, so each text need be parsed only once.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Spelled(Option<Box<RawValue>>);

impl Spelled {
    pub fn new(labels: &[Vec<Level>]) -> Self {
        Self(
            serde_json::value::to_raw_value(labels)
                .ok()
                .filter(|_| !labels.is_empty()),
        )
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn text(&self) -> &str {
        self.0.as_ref().map_or("[]", |text| text.get())
    }

    pub fn parse(&self) -> Result<Vec<Vec<Level>>> {
        serde_json::from_str(self.text()).map_err(|error| {
            Error::new(format!("a list of groups is malformed ({error})"))
                .remedy("run one release everywhere")
        })
    }
}

/// A table's rows in the order of their groups.
pub struct Grouped<'a> {
    table: &'a Table,
    rows: Vec<Row<'a>>,
    /// Where each group's rows begin, and the last one's end.
    starts: Vec<usize>,
}

/// Some consecutive groups.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub table: &'a Table,
    rows: &'a [Row<'a>],
    starts: &'a [usize],
}

impl<'a> Grouped<'a> {
    /// One group for each of the ascending `labels`.
    pub fn new(table: &'a Table, by: &[String], labels: &[Vec<Level>]) -> Result<Self> {
        let columns = by_columns(table, by)?;
        let (mut placed, mut label, mut last) = (Vec::with_capacity(table.len()), Vec::new(), 0);
        for row in table.rows() {
            label.clear();
            label.extend(columns.iter().map_while(|&column| row.level(column)));
            // Rows tend to come in the order of their groups.
            let near = [last + 1, last]
                .into_iter()
                .find(|&near| labels.get(near) == Some(&label));
            if let Some(group) = near.or_else(|| labels.binary_search(&label).ok()) {
                placed.push((group, row));
                last = group;
            }
        }
        placed.sort_by_key(|entry| entry.0);
        let mut starts = vec![0; labels.len() + 1];
        for &(group, _) in &placed {
            starts[group + 1] += 1;
        }
        for group in 0..labels.len() {
            starts[group + 1] += starts[group];
        }
        Ok(Self {
            table,
            rows: placed.into_iter().map(|entry| entry.1).collect(),
            starts,
        })
    }

    /// At most `len` groups, from `first` on.
    pub fn batch(&self, first: usize, len: usize) -> Batch<'_> {
        let starts = &self.starts[first..];
        Batch {
            table: self.table,
            rows: &self.rows,
            starts: &starts[..starts.len().min(len.saturating_add(1))],
        }
    }

    pub fn tables(&self) -> impl Iterator<Item = Table> {
        self.batch(0, usize::MAX).tables()
    }
}

impl<'a> Batch<'a> {
    pub fn groups(self) -> impl Iterator<Item = &'a [Row<'a>]> {
        self.starts
            .windows(2)
            .map(move |span| &self.rows[span[0]..span[1]])
    }

    pub fn tables(self) -> impl Iterator<Item = Table> {
        self.groups().map(move |rows| self.table.of_rows(rows))
    }
}
