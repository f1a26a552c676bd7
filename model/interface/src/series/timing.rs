//! The keys of `[track]` that every series has, and how a row's time gives its window.

use crate::Result;
use crate::document::Document;
use crate::key::{Key, Type};
use dnewton_table::names::quote;
use dnewton_table::{Row, Table};
use std::time::Duration;

const PERIOD: Key = Key::new(
    "track.period",
    Type::POSITIVE,
    "The length of a window in seconds. Window k is [k · period, (k + 1) · period).",
)
.required();
const TIME: Key = Key::new("track.time", Type::TEXT,
    "The column of times: seconds, dates with times, clock times or durations. Live rows without it get the time at which they are read.").default("time");
const GRACE: Key = Key::new(
    "track.grace",
    Type::POSITIVE,
    "For live input: how many seconds a node waits after its last row before it closes the window.",
)
.default_in_words("`period` + 0.1");

/// Seconds beyond a period that a row may by default be late, for the delays of a network.
const USUAL_DELAY: f64 = 0.1;
/// Seconds. A longer wait would overflow the sums of durations.
pub(super) const LONGEST_WAIT: f64 = 1e7;
/// A window's number must be exact as an `f64`.
const MOST_WINDOWS: f64 = 1e15;

/// A kind's own row.
pub trait Timestamped: Clone + Send + Sync + 'static {
    fn time(&self) -> f64;
    fn delay(&mut self, seconds: f64);
}

/// A kind's own words, for the notices on its series.
pub struct Wording {
    /// What a node is called. An `s` makes the plural.
    pub node: &'static str,
    /// What the rows of the estimates are called, in the plural.
    pub answers: &'static str,
    /// It goes on from "while others", of the nodes that have input.
    pub having_input: &'static str,
    /// It goes on from "rows had", of those that are dropped.
    pub unusable: &'static str,
    /// What to check at a node whose readings disagree with the track.
    pub suspects: &'static str,
}

#[derive(Clone)]
pub struct Timing {
    /// The column of times.
    pub time: String,
    /// No key names that column, so live input that has none is stamped.
    may_stamp: bool,
    pub period: f64,
    /// On live input: how long after its last row a node waits for a later one.
    pub grace: Duration,
    pub wording: &'static Wording,
}

impl Timing {
    pub const KEYS: &[Key] = &[PERIOD, TIME, GRACE];

    pub fn read(document: &Document, wording: &'static Wording) -> Result<Self> {
        let period: f64 = document.read(&PERIOD)?.ok_or_else(|| {
            let complaint = format!(
                "is missing: give the seconds between two {}",
                wording.answers
            );
            document.error("track.period", complaint)
        })?;
        let grace = document.read(&GRACE)?.unwrap_or(period + USUAL_DELAY);
        Ok(Self {
            time: document.or_default(&TIME)?,
            may_stamp: !document.has("track.time"),
            period,
            grace: Duration::from_secs_f64(grace.min(LONGEST_WAIT)),
            wording,
        })
    }

    /// The windows by which a clock must jump to have stepped, and not merely to run early or late.
    pub fn leap(&self) -> i64 {
        (10.0 * self.grace.as_secs_f64() / self.period).clamp(20.0, MOST_WINDOWS) as i64
    }

    /// A time that is typed as a window's beginning belongs to that window, whatever the rounding.
    pub fn window(&self, time: f64) -> i64 {
        let windows = time / self.period;
        (windows + 2.0 * f64::EPSILON * windows.abs()).floor() as i64
    }

    pub fn end(&self, window: i64) -> f64 {
        // 3 / 10 is nearer to 0.3 than 3 · 0.1 is.
        let rate = 1.0 / self.period;
        if rate.fract() == 0.0 {
            (window + 1) as f64 / rate
        } else {
            (window + 1) as f64 * self.period
        }
    }
}

/// Where one table has its times.
pub struct TimeColumn {
    /// `None` for rows that are stamped as they come.
    column: Option<usize>,
    timing: Timing,
}

impl TimeColumn {
    pub fn find(timing: &Timing, table: &Table, is_live: bool) -> Result<Self> {
        let column = if is_live && timing.may_stamp {
            table.find(&timing.time)?
        } else {
            Some(table.require(&timing.time)?)
        };
        Ok(Self {
            column,
            timing: timing.clone(),
        })
    }

    /// In seconds. `None` if it is missing.
    pub fn read(&self, row: Row, stamp: Option<f64>) -> Result<Option<f64>> {
        let Some(column) = self.column else {
            return Ok(stamp);
        };
        match row.seconds(column)? {
            Some(time) if (time / self.timing.period).abs() >= MOST_WINDOWS => {
                Err(row.not_a_time(column))
            }
            time => Ok(time),
        }
    }

    /// For rows that are stamped.
    pub fn notice(&self) -> Option<String> {
        self.column.is_none().then(|| {
        format!(
            "live input has no column {}, so each row is stamped by the agent's own clock. If the rows \
             do have times, correct the header, or name their column as `track.time`",
            quote(&self.timing.time)
        )
    })
    }
}
