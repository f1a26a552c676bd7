//! A table in memory. It remembers its file and lines, so a part of it can still name them.

use crate::layout::Hints;
use crate::names::{fold, quote, suggest};
use crate::number::{Decimal, is_missing, is_number};
use crate::text::Text;
use crate::{delimited, libsvm};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::ops::Range;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    Missing,
    Number(f64),
    Word(&'a str),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    /// False for row numbers and padding, which are used only if asked for by name.
    pub is_data: bool,
    /// `None` where the cells can be read both ways.
    pub decimal: Option<Decimal>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Cells {
    /// `ends` has one entry per cell.
    Text { joined: String, ends: Vec<u32> },
    /// `ends` has one entry per row. Cells left out are 0.
    Sparse { entries: Vec<(u32, f64)>, ends: Vec<u32> },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub(crate) source: String,
    pub(crate) has_header: bool,
    pub(crate) columns: Vec<Column>,
    pub(crate) lines: Vec<u32>,
    pub(crate) cells: Cells,
}

fn span(ends: &[u32], index: usize) -> Range<usize> {
    index.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[index] as usize
}

impl Table {
    /// The name of a LIBSVM file's first column.
    pub const LABEL: &str = "label";

    pub fn read(path: &Path, hints: &Hints) -> Result<Self, String> {
        Self::parse(&Text::read(path)?, hints)
    }

    pub fn parse(text: &Text, hints: &Hints) -> Result<Self, String> {
        if libsvm::is_libsvm(text) { libsvm::read(text) } else { delimited::read(text, hints) }
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.cells, Cells::Sparse { .. })
    }

    pub fn has_header(&self) -> bool {
        self.has_header
    }

    pub fn name(&self, column: usize) -> &str {
        &self.columns[column].name
    }

    /// Every column but unnamed row numbers and padding.
    pub fn data_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.width()).filter(|&column| self.columns[column].is_data)
    }

    /// The column of this name. Case and stray spaces count only where they tell two apart.
    pub fn find(&self, name: &str) -> Result<Option<usize>, String> {
        let mut found: Vec<usize> = (0..self.width()).filter(|&column| self.name(column) == name).collect();
        if found.is_empty() {
            let folded = fold(name);
            found.extend((0..self.width()).filter(|&column| fold(self.name(column)) == folded));
        }
        if let [first, second, ..] = found[..] {
            let (source, name) = (&self.source, quote(name));
            return Err(format!(
                "{source}: columns {} and {} are both named {name}. Rename one",
                first + 1,
                second + 1
            ));
        }
        Ok(found.pop())
    }

    pub fn require(&self, name: &str) -> Result<usize, String> {
        self.find(name)?.ok_or_else(|| {
            let known: Vec<&str> = self.data_columns().map(|column| self.name(column)).collect();
            let aside = if self.has_header { "" } else { " (no header was found)" };
            format!("{} has no column {}{aside}. {}", self.source, quote(name), suggest(name, &known))
        })
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        match &self.cells {
            Cells::Text { joined, ends } => {
                let text = &joined[span(ends, row * self.width() + column)];
                let number = match self.columns[column].decimal {
                    Some(decimal) => decimal.parse(text),
                    None => Decimal::Point.parse(text).filter(|_| !text.contains(',')),
                };
                number.map_or_else(
                    || if is_missing(text) { Cell::Missing } else { Cell::Word(text) },
                    Cell::Number,
                )
            }
            Cells::Sparse { entries, ends } => {
                let entries = &entries[span(ends, row)];
                let found = entries.binary_search_by_key(&column, |entry| entry.0 as usize);
                Cell::Number(found.map_or(0.0, |place| entries[place].1))
            }
        }
    }

    /// A sparse row's entries. The columns that it leaves out hold 0.
    pub fn sparse_row(&self, row: usize) -> Option<&[(u32, f64)]> {
        let Cells::Sparse { entries, ends } = &self.cells else { return None };
        Some(&entries[span(ends, row)])
    }

    /// The cell as it was typed.
    pub fn text(&self, row: usize, column: usize) -> Cow<'_, str> {
        match (&self.cells, self.cell(row, column)) {
            (Cells::Text { joined, ends }, _) => joined[span(ends, row * self.width() + column)].into(),
            (_, Cell::Number(value)) => value.to_string().into(),
            _ => "".into(),
        }
    }

    /// `None` for a missing cell, and an error for a word.
    pub fn number(&self, row: usize, column: usize) -> Result<Option<f64>, String> {
        match self.cell(row, column) {
            Cell::Number(value) => Ok(Some(value)),
            Cell::Missing => Ok(None),
            Cell::Word(_) => Err(self.not_a_number(row, column)),
        }
    }

    pub fn not_a_number(&self, row: usize, column: usize) -> String {
        let complaint = match self.columns[column].decimal {
            _ if !is_number(&self.text(row, column)) => {
                "is not a number: correct it, or write NA for a missing cell"
            }
            None => {
                "may have a decimal comma or a thousands comma: set `decimal = \",\"` or `decimal = \".\"`"
            }
            Some(Decimal::Point) => "has a decimal comma, where the column has decimal points: correct it",
            Some(Decimal::Comma) => "has a decimal point, where the column has decimal commas: correct it",
        };
        self.cell_error(row, column, complaint)
    }

    pub fn cell_error(&self, row: usize, column: usize, complaint: &str) -> String {
        self.row_error(
            row,
            &format!("{} in column {} {complaint}", quote(&self.text(row, column)), quote(self.name(column))),
        )
    }

    pub fn row_error(&self, row: usize, message: &str) -> String {
        format!("{}, line {}: {message}", self.source, self.lines[row])
    }

    pub fn subset(&self, rows: &[usize]) -> Self {
        let mut kept_ends = Vec::new();
        let cells = match &self.cells {
            Cells::Text { joined, ends } => {
                let mut kept = String::new();
                for cell in rows.iter().flat_map(|row| row * self.width()..(row + 1) * self.width()) {
                    kept.push_str(&joined[span(ends, cell)]);
                    kept_ends.push(kept.len() as u32);
                }
                Cells::Text { joined: kept, ends: kept_ends }
            }
            Cells::Sparse { entries, ends } => {
                let mut kept = Vec::new();
                for &row in rows {
                    kept.extend_from_slice(&entries[span(ends, row)]);
                    kept_ends.push(kept.len() as u32);
                }
                Cells::Sparse { entries: kept, ends: kept_ends }
            }
        };
        let lines = rows.iter().map(|&row| self.lines[row]).collect();
        Self {
            source: self.source.clone(),
            has_header: self.has_header,
            columns: self.columns.clone(),
            lines,
            cells,
        }
    }

    /// Writes a file that reads back as the same names and numbers, given a header and decimal
    /// points. The cells of `verbatim` hold names, and are never respelled as numbers.
    pub fn write(&self, mut out: impl std::io::Write, verbatim: Option<usize>) -> std::io::Result<()> {
        if self.is_sparse() {
            for entries in (0..self.rows()).filter_map(|row| self.sparse_row(row)) {
                write!(out, "{:?}", entries[0].1)?;
                entries[1..]
                    .iter()
                    .try_for_each(|(column, value)| write!(out, " {}:{value:?}", column - 1))?;
                // One explicit zero keeps the width, and marks a row of zeros as LIBSVM.
                let is_short = entries[entries.len() - 1].0 as usize + 1 < self.width();
                if is_short { writeln!(out, " {}:0", self.width() - 2) } else { writeln!(out) }?;
            }
            return out.flush();
        }
        let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(out);
        writer
            .write_record(self.columns.iter().map(|column| if column.is_data { &column.name } else { "" }))?;
        for row in 0..self.rows() {
            writer.write_record((0..self.width()).map(|column| {
                match (self.text(row, column), self.cell(row, column)) {
                    (text, Cell::Number(value)) if verbatim != Some(column) && text.parse() != Ok(value) => {
                        value.to_string()
                    }
                    (text, _) => text.into_owned(),
                }
            }))?;
        }
        writer.flush()
    }
}
