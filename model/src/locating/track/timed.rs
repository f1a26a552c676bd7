//! A row as a reading with its tag and time.

use super::settings::Track;
use crate::Result;
use crate::interface::groups;
use crate::locating::objective::Reading;
use crate::locating::readings::{Layout, Parsed};
use dnewton_table::{Level, Row, Table};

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
        let Some(time) = row.seconds(self.time)? else {
            return Ok(None);
        };
        if (time / self.period).abs() >= 1e15 {
            return Err(row.not_a_time(self.time));
        }
        Ok(
            match (self.layout.parse(row)?, groups::label(row, &self.tag)) {
                (Parsed::Reading(reading), Some(tag)) => Some(Timed {
                    tag: tag.iter().map(Level::to_string).collect(),
                    time,
                    reading,
                }),
                _ => None,
            },
        )
    }
}
