//! A table in memory: eight bytes for each cell in use. It remembers its file and lines, so a
//! part of it can still name them.

use crate::level::Level;
use crate::names::{fold, quote, suggest};
use crate::number::{Decimal, MissingMarks, is_number};
use crate::time::{Date, DateOrder, duration_seconds, has_unreadable_time};
use crate::{Error, Result};
use compact_str::CompactString;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::sync::Arc;

/// A cell that is no number is stored as a NaN, whose low bits are the place of its text.
pub(crate) const TEXT: u64 = 0x7FFC << 48;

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
    /// Its place in a stored row. `None` if it is not in use, and was not read.
    pub slot: Option<usize>,
    /// `None` where the cells can be read both ways.
    pub decimal: Option<Decimal>,
    /// A cell with the other mark is no number, though that mark could group thousands.
    pub has_stray_marks: bool,
    /// Every cell is kept as it was typed.
    pub is_verbatim: bool,
    /// Dates are read as days since 1970.
    pub has_dates: bool,
    /// So are numbers such as 20240201, since the column holds no others.
    pub has_basic_dates: bool,
    pub date_order: Option<DateOrder>,
    pub missing: MissingMarks,
}

impl Column {
    /// With no mark decided, a cell with a comma is no number.
    pub fn number(&self, cell: &str) -> Option<f64> {
        let mark = self.decimal.unwrap_or(Decimal::Point);
        let allows_groups = self.decimal.is_some() && !self.has_stray_marks;
        (allows_groups || !cell.contains(mark.marks().1)).then(|| mark.parse(cell))?
    }
}

/// What all parts of one table share.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Heading {
    pub source: String,
    pub has_header: bool,
    pub is_sparse: bool,
    pub columns: Vec<Column>,
    pub slots: usize,
}

/// Consecutive rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Block {
    pub lines: Vec<u32>,
    pub values: Vec<f64>,
    pub texts: Vec<CompactString>,
    /// In a sparse table: each value's column, and where each row's values end.
    pub columns: Vec<u32>,
    pub ends: Vec<usize>,
}

impl Block {
    /// Adds a cell as text. `known` holds the texts that this block has already.
    pub fn push_text<'a>(&mut self, text: Cow<'a, str>, known: &mut HashMap<Cow<'a, str>, u64>) {
        let place = *known.entry(text).or_insert_with_key(|text| {
            self.texts.push(CompactString::new(text));
            self.texts.len() as u64 - 1
        });
        self.values.push(f64::from_bits(TEXT | place));
    }

    pub fn text(&self, value: f64) -> &str {
        self.texts
            .get((value.to_bits() & !TEXT) as usize)
            .map_or("", CompactString::as_str)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table {
    pub(crate) heading: Arc<Heading>,
    #[serde(skip)]
    pub(crate) blocks: Vec<Block>,
    /// How the file was read, where another reading was possible. They quote no cell.
    pub notices: Vec<String>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    heading: &'a Heading,
    pub(crate) block: &'a Block,
    index: usize,
}

impl Table {
    /// The name of a LIBSVM file's first column.
    pub const LABEL: &str = "label";

    pub fn source(&self) -> &str {
        &self.heading.source
    }

    pub fn len(&self) -> usize {
        self.blocks.iter().map(|block| block.lines.len()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn width(&self) -> usize {
        self.heading.columns.len()
    }

    pub fn is_sparse(&self) -> bool {
        self.heading.is_sparse
    }

    pub fn has_header(&self) -> bool {
        self.heading.has_header
    }

    pub fn name(&self, column: usize) -> &str {
        &self.heading.columns[column].name
    }

    /// Whether the column was read. The others have a name and no cells.
    pub fn is_read(&self, column: usize) -> bool {
        self.heading.columns[column].slot.is_some()
    }

    /// Whether the column's cells were dates, and are now days since 1970.
    pub fn holds_dates(&self, column: usize) -> bool {
        self.is_read(column) && self.heading.columns[column].has_dates
    }

    /// Every column but unnamed row numbers and padding.
    pub fn data_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.width()).filter(|&column| self.heading.columns[column].is_data)
    }

    /// The column of this name. Case and stray spaces count only where they tell two apart.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        let mut found: Vec<usize> = (0..self.width())
            .filter(|&column| self.name(column) == name)
            .collect();
        if found.is_empty() {
            let folded = fold(name);
            found.extend((0..self.width()).filter(|&column| fold(self.name(column)) == folded));
        }
        if let [first, second, ..] = found[..] {
            let problem = format!(
                "columns {} and {} are both named {}",
                first + 1,
                second + 1,
                quote(name)
            );
            return Err(Error::new(problem).at(self.source()).remedy("rename one"));
        }
        Ok(found.pop())
    }

    pub fn require(&self, name: &str) -> Result<usize> {
        self.find(name)?.ok_or_else(|| self.no_column(name))
    }

    pub fn no_column(&self, name: &str) -> Error {
        let known: Vec<&str> = self
            .data_columns()
            .map(|column| self.name(column))
            .collect();
        let aside = if self.has_header() {
            ""
        } else {
            " (no header was found)"
        };
        Error::new(format!(
            "{} has no column {}{aside}",
            self.source(),
            quote(name)
        ))
        .detail(suggest(name, &known))
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> + Clone {
        let heading = &*self.heading;
        self.blocks.iter().flat_map(move |block| {
            (0..block.lines.len()).map(move |index| Row {
                heading,
                block,
                index,
            })
        })
    }
}

impl<'a> Row<'a> {
    pub fn line(self) -> usize {
        self.block.lines[self.index] as usize
    }

    #[inline]
    fn span(self) -> std::ops::Range<usize> {
        match self.heading.is_sparse {
            true => {
                self.index
                    .checked_sub(1)
                    .map_or(0, |before| self.block.ends[before])
                    ..self.block.ends[self.index]
            }
            false => self.index * self.heading.slots..(self.index + 1) * self.heading.slots,
        }
    }

    #[inline]
    pub(crate) fn stored(self) -> &'a [f64] {
        &self.block.values[self.span()]
    }

    /// A sparse row's columns and values. Those that it leaves out hold 0. A dense row has none.
    #[inline]
    pub fn entries(self) -> impl Iterator<Item = (usize, f64)> + 'a {
        let columns = self.block.columns.get(self.span()).unwrap_or_default();
        columns
            .iter()
            .map(|&column| column as usize)
            .zip(self.stored().iter().copied())
    }

    fn sparse_value(self, column: usize) -> f64 {
        let found = self.block.columns[self.span()].binary_search(&(column as u32));
        found.map_or(0.0, |place| self.stored()[place])
    }

    #[inline(always)]
    fn value(self, column: usize) -> f64 {
        if self.heading.is_sparse {
            return self.sparse_value(column);
        }
        let slot = self.heading.columns[column].slot;
        slot.map_or(f64::from_bits(u64::MAX), |slot| {
            self.block.values[self.index * self.heading.slots + slot]
        })
    }

    #[inline(always)]
    pub fn cell(self, column: usize) -> Cell<'a> {
        match self.value(column) {
            value if value.is_nan() => {
                self.read(self.block.text(value), &self.heading.columns[column])
            }
            value => Cell::Number(value),
        }
    }

    /// A dense row's cells in the columns that were read, if all are numbers. That spares a look at each.
    #[inline]
    pub fn plain_numbers(self) -> Option<&'a [f64]> {
        let has_text = self
            .stored()
            .iter()
            .fold(false, |has_text, value| has_text | value.is_nan());
        (!has_text && !self.heading.is_sparse).then(|| self.stored())
    }

    fn read(self, text: &'a str, column: &Column) -> Cell<'a> {
        let number = column.is_verbatim.then(|| column.number(text)).flatten();
        match number {
            _ if column.missing.marks(text, number) => Cell::Missing,
            Some(value) => Cell::Number(value),
            None => Cell::Word(text),
        }
    }

    /// The cell as it was typed. Outside a verbatim column, a number is spelled afresh.
    pub fn text(self, column: usize) -> Cow<'a, str> {
        match self.value(column) {
            value if value.is_nan() => self.block.text(value).into(),
            value => value.to_string().into(),
        }
    }

    /// Equal for cells of one column that are stored alike, which saves comparing their texts.
    #[inline]
    pub fn identity(self, column: usize) -> (usize, u64) {
        let value = self.value(column);
        (
            if value.is_nan() {
                self.block.texts.as_ptr() as usize
            } else {
                0
            },
            value.to_bits(),
        )
    }

    /// The cell as a category. `None` if it is missing.
    pub fn level(self, column: usize) -> Option<Level> {
        let Column {
            decimal,
            is_verbatim,
            ..
        } = self.heading.columns[column];
        match self.cell(column) {
            Cell::Missing => None,
            Cell::Number(_) if is_verbatim => Some(Level::with_mark(
                &self.text(column),
                decimal.unwrap_or(Decimal::Point),
            )),
            Cell::Number(value) => Some(value.into()),
            Cell::Word(word) => Some(compact_str::CompactString::new(word).into()),
        }
    }

    /// `None` for a missing value, and an error for a word.
    #[inline(always)]
    pub fn number(self, column: usize) -> Result<Option<f64>> {
        match self.cell(column) {
            Cell::Number(value) => Ok(Some(value)),
            Cell::Missing => Ok(None),
            Cell::Word(_) => Err(self.not_a_number(column)),
        }
    }

    /// A cell of a verbatim column as a time: a number of seconds, a date, a clock time or a duration.
    pub fn seconds(self, column: usize) -> Result<Option<f64>> {
        let word = match self.cell(column) {
            Cell::Word(word) if !is_number(word) => word,
            _ => return self.number(column),
        };
        let seconds = match Date::parse(word) {
            Some(date) => date
                .seconds(self.heading.columns[column].date_order)
                .ok_or_else(|| self.open_date(column)),
            None => duration_seconds(word).ok_or_else(|| self.not_a_time(column)),
        };
        seconds.map(Some)
    }

    pub fn not_a_time(self, column: usize) -> Error {
        self.cell_error(column, "is no time")
            .remedy("give seconds, or ISO 8601 such as 2026-03-01T12:00:00.25Z")
    }

    pub(crate) fn open_date(self, column: usize) -> Error {
        self.cell_error(column, "may have its day or its month first, and the column does not tell which")
            .remedy(
                "write the whole column one way, and set `date_order = \"dmy\"` or `date_order = \"mdy\"`",
            )
    }

    pub fn not_a_number(self, column: usize) -> Error {
        let text = self.text(column);
        if let (Some(with_point), Some(with_comma)) =
            (Decimal::Point.parse(&text), Decimal::Comma.parse(&text))
            && with_point != with_comma
        {
            let mark = if text.contains(',') { "comma" } else { "point" };
            return self
                .cell_error(
                    column,
                    &format!("may have a decimal {mark} or a thousands {mark}"),
                )
                .remedy("correct it, or set `decimal = \",\"` or `decimal = \".\"`")
                .detail(format!("Those read it as {with_comma} and as {with_point}"));
        }
        let (problem, remedy) = match self.heading.columns[column].decimal {
            _ if has_unreadable_time(&text) => (
                "has a time of day that does not exist, or a zone that is not known",
                "write it as in 2024-02-01T08:30:00+01:00",
            ),
            _ if !is_number(&text) => (
                "is not a number",
                "correct it, or if it marks a missing value, list it under `missing`",
            ),
            None | Some(Decimal::Point) => (
                "has a decimal comma, where the column has decimal points",
                "correct it, or set `decimal`",
            ),
            Some(Decimal::Comma) => (
                "has a decimal point, where the column has decimal commas",
                "correct it, or set `decimal`",
            ),
        };
        self.cell_error(column, problem).remedy(remedy)
    }

    /// `problem` goes on from "`cell` in column `name`".
    pub fn cell_error(self, column: usize, problem: &str) -> Error {
        self.error(format_args!(
            "in column {} {problem}",
            quote(&self.heading.columns[column].name)
        ))
        .cell(&self.text(column))
    }

    pub fn error(self, problem: impl std::fmt::Display) -> Error {
        Error::new(problem).at_line(&self.heading.source, self.line())
    }
}

pub const MAX_COLUMNS: usize = 100_000;
