//! Writes a table as a file that reads back alike, given a header and decimal points.

use crate::table::{Cell, Row, Table};
use std::borrow::Cow;
use std::io::{self, Write};

impl Table {
    /// Only the columns in use are written. The cells of `names` are never respelled.
    pub fn write(&self, out: impl Write, names: Option<usize>) -> io::Result<()> {
        if self.is_sparse() {
            return self.write_sparse(out);
        }
        let columns: Vec<usize> = (0..self.width())
            .filter(|&column| self.is_read(column))
            .collect();
        let mut writer = csv::WriterBuilder::new()
            .quote_style(csv::QuoteStyle::NonNumeric)
            .from_writer(out);
        let title = |&column: &usize| {
            if self.heading.columns[column].is_data {
                self.name(column)
            } else {
                ""
            }
        };
        writer.write_record(columns.iter().map(title))?;
        let spell = |row: Row, column: usize| match (row.cell(column), row.level(column)) {
            (Cell::Number(_), Some(level)) if names != Some(column) => level.into(),
            _ => row.text(column).into_owned(),
        };
        for row in self.rows() {
            writer.write_record(columns.iter().map(|&column| spell(row, column)))?;
        }
        writer.flush()
    }

    fn write_sparse(&self, mut out: impl Write) -> io::Result<()> {
        for row in self.rows() {
            let mut last = 0;
            for (column, value) in row.entries() {
                match column {
                    0 => write!(out, "{value:?}")?,
                    _ => write!(out, " {}:{value:?}", column - 1)?,
                }
                last = column;
            }
            // One explicit zero keeps the width, and marks a row of zeros as LIBSVM.
            if last + 1 < self.width() {
                write!(out, " {}:0", self.width() - 2)?;
            }
            writeln!(out)?;
        }
        out.flush()
    }

    /// Feeds `take` every cell in use, for a digest of the rows.
    pub fn for_each_cell(&self, mut take: impl FnMut(&[u8])) {
        let mut bytes = Vec::new();
        for block in &self.blocks {
            bytes.clear();
            bytes.extend(block.values.iter().flat_map(|value| value.to_le_bytes()));
            bytes.extend(block.columns.iter().flat_map(|column| column.to_le_bytes()));
            bytes.extend(block.texts.iter().flat_map(|text| text.bytes().chain([0])));
            take(&bytes);
        }
    }
}

/// A spreadsheet would run a cell that begins like a formula, so it gets a leading apostrophe.
/// So does such a cell behind apostrophes of its own, which would otherwise pass for that guard.
pub fn spreadsheet_safe(text: &str) -> Cow<'_, str> {
    let bare = text.trim_start_matches('\'');
    match bare.starts_with(['=', '+', '-', '@', '\t', '\r']) && bare.parse::<f64>().is_err() {
        true => format!("'{text}").into(),
        false => text.into(),
    }
}

/// Undoes [`spreadsheet_safe`], for a name in a file that a run may have written.
pub fn without_guard(text: &str) -> &str {
    text.strip_prefix('\'')
        .filter(|bare| spreadsheet_safe(bare) == text)
        .unwrap_or(text)
}
