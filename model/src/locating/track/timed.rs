//! A row as a reading with its tag and time.

use super::settings::Track;
use crate::Result;
use crate::interface::groups;
use crate::locating::objective::Reading;
use crate::locating::readings::{Layout, Parsed};
use dnewton_table::{Cell, Level, Row, Table, is_number, seconds_since_1970};

/// A reading with its tag and time.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Timed {
    pub tag: Vec<String>,
    pub time: f64,
    pub reading: Reading,
}

pub(super) struct Parser {
    layout: Layout,
    time: usize,
    tag: Vec<usize>,
    period: f64,
}

impl Parser {
    pub fn new(track: &Track, layout: Layout, by: &[String], table: &Table) -> Result<Self> {
        Ok(Self {
            layout,
            time: table.require(&track.time)?,
            tag: groups::by_columns(table, by)?,
            period: track.period,
        })
    }

    /// `None` for a row with a missing cell or a negative range.
    pub fn parse(&self, row: Row) -> Result<Option<Timed>> {
        let time = match row.cell(self.time) {
            Cell::Missing => return Ok(None),
            Cell::Number(seconds) => Some(seconds).filter(|seconds| (seconds / self.period).abs() < 1e15),
            Cell::Word(text) if is_number(text) => return Err(row.not_a_number(self.time)),
            Cell::Word(text) => seconds_since_1970(text),
        };
        let time = time.ok_or_else(|| {
            row.cell_error(self.time, "is no time")
                .remedy("give seconds, or ISO 8601 such as 2026-03-01T12:00:00.25Z")
        })?;
        Ok(match (self.layout.parse(row)?, groups::label(row, &self.tag)) {
            (Parsed::Reading(reading), Some(tag)) => {
                Some(Timed { tag: tag.iter().map(Level::to_string).collect(), time, reading })
            }
            _ => None,
        })
    }
}
