//! Nodes that a kind's own files define, each of which looks after a region of the problem.

use dnewton_table::{Level, Result, Row};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// Only a process that has read those files knows them.
pub struct Regions {
    /// In natural order.
    pub names: Vec<String>,
    /// The pairs of regions that share parameters.
    pub borders: Vec<(usize, usize)>,
    /// A row belongs to the region of its value in this column.
    pub column: &'static str,
    pub of_values: BTreeMap<Level, usize>,
    /// The keys of `[problem]` that named the files, and those files.
    pub files: Vec<(&'static str, PathBuf)>,
}

impl Regions {
    /// `None` for a row whose cell is missing.
    pub fn of_row(&self, row: Row, column: usize) -> Result<Option<usize>> {
        let unknown = || {
            let file = self.files.first().map(|file| file.1.display().to_string());
            row.cell_error(column, &format!("is not in {}", file.unwrap_or_default()))
                .remedy("correct it, or remove the row")
        };
        let region = |value: Level| self.of_values.get(&value).copied().ok_or_else(unknown);
        row.level(column).map(region).transpose()
    }
}
