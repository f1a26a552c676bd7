//! `[track]`: a position and a velocity for each tag and window of time.

mod feed;
mod filter;
mod losses;
mod recipe;
mod tag;

pub(crate) use feed::Feed;
pub(super) use recipe::Tracker;

use super::readings::{Layout, Parsed};
use super::{AXES, Noise, RangeModel, Reading};
use crate::document::Document;
use crate::problem::Common;
use crate::{Result, Site, groups};
use dnewton_table::{Cell, Level, Row, Table, is_number, seconds_since_1970};
use std::time::Duration;

pub(crate) const KEYS: &[&str] = &["time", "period", "motion", "bias", "grace"];

#[derive(Clone)]
pub(super) struct Track {
    pub time: String,
    period: f64,
    /// The acceleration's spectral density.
    motion: f64,
    /// The prior standard deviation of a tag's range bias.
    bias: f64,
    /// On live input: how long after its last row a node waits for a later one.
    grace: Duration,
}

/// A reading with its tag and time.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Timed {
    tag: Vec<String>,
    time: f64,
    reading: Reading,
}

impl Track {
    pub fn read(document: &Document, common: &Common, model: &RangeModel) -> Result<Self> {
        document.forbid("problem", &["start", "l1", "l2"], "with `[track]`")?;
        if common.is_masked {
            return Err(document.error(
                "privacy.masked",
                "cannot be combined with `[track]`, whose nodes tell each \
                 other when they hear a tag: remove one",
            ));
        } else if model.noise == Noise::Unknown {
            return Err(document.error(
                "problem.noise",
                "is missing: `[track]` weighs each reading by it against the tag's motion",
            ));
        }
        let period = document.positive("track.period")?.ok_or_else(|| {
            document.error("track.period", "is missing: give the seconds between two positions")
        })?;
        Ok(Self {
            time: document.text("track.time")?.unwrap_or("time".to_owned()),
            period,
            motion: document.positive("track.motion")?.unwrap_or(1.0),
            bias: document.not_negative("track.bias")?.unwrap_or(0.0),
            grace: Duration::from_secs_f64(
                document.positive("track.grace")?.unwrap_or(period + 0.1).min(1e7),
            ),
        })
    }

    pub fn names(&self, dimension: usize) -> Vec<String> {
        let axes = |prefix: &'static str| AXES[..dimension].iter().map(move |axis| format!("{prefix}{axis}"));
        axes("").chain(axes("v")).chain((self.bias > 0.0).then(|| "bias".to_owned())).collect()
    }

    /// The windows after which a tag that is not heard is forgotten, and starts afresh: ten seconds'
    /// worth, or twenty.
    fn memory(&self) -> f64 {
        (10.0 / self.period).max(20.0)
    }

    /// A time that is typed as a window's beginning belongs to that window, whatever the rounding.
    fn window(&self, time: f64) -> i64 {
        let windows = time / self.period;
        (windows + 2.0 * f64::EPSILON * windows.abs()).floor() as i64
    }

    fn end(&self, window: i64) -> f64 {
        // 3 / 10 is nearer to 0.3 than 3 · 0.1 is.
        let rate = 1.0 / self.period;
        if rate.fract() == 0.0 { (window + 1) as f64 / rate } else { (window + 1) as f64 * self.period }
    }

    pub fn count_timed(&self, site: &Site, layout: &Layout, table: &Table) -> Result<usize> {
        let parser = Parser::new(self, layout.clone(), site.problem.by(), table)?;
        table.rows().try_fold(0, |count, row| Ok(count + usize::from(parser.parse(row)?.is_some())))
    }
}

struct Parser {
    layout: Layout,
    time: usize,
    tag: Vec<usize>,
    period: f64,
}

impl Parser {
    fn new(track: &Track, layout: Layout, by: &[String], table: &Table) -> Result<Self> {
        Ok(Self {
            layout,
            time: table.require(&track.time)?,
            tag: groups::by_columns(table, by)?,
            period: track.period,
        })
    }

    /// `None` for a row with a missing cell or a negative range.
    fn parse(&self, row: Row) -> Result<Option<Timed>> {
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
