//! A row as a reading with its tag and time.

use super::settings::Track;
use crate::instant::Instant;
use crate::objective::Reading;
use crate::readings::{Parsed, ReadingColumns};
use crate::settings::RangeModel;
use dnewton_interface::Result;
use dnewton_interface::feed::Live;
use dnewton_interface::groups;
use dnewton_interface::series::{LiveWindows, TimeColumn, Timestamped};
use dnewton_interface::site::Site;
use dnewton_table::{Level, Row, Table};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Timed {
    pub tag: Vec<String>,
    pub time: f64,
    pub reading: Reading,
    pub(super) arrival: Option<Arrival>,
}

impl Timestamped for Timed {
    fn time(&self) -> f64 {
        self.time
    }

    fn delay(&mut self, seconds: f64) {
        self.time += seconds;
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Arrival {
    /// A digest of the ping's name. It need only differ among one tag's pings in one window.
    pub ping: u32,
    pub instant: Instant,
}

/// FNV-1a.
fn digest(text: &str) -> u32 {
    text.bytes().fold(0x811C_9DC5, |digest, byte| {
        (digest ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    })
}

pub(super) struct Parser {
    layout: ReadingColumns,
    time: TimeColumn,
    ping: Option<usize>,
    tag: Vec<usize>,
}

impl Parser {
    pub fn new(
        model: &RangeModel,
        track: &Track,
        layout: ReadingColumns,
        by: &[String],
        table: &Table,
        is_live: bool,
    ) -> Result<Self> {
        Ok(Self {
            layout,
            time: TimeColumn::find(&track.timing, table, is_live)?,
            ping: model
                .speed()
                .map(|_| table.require(model.column("ping")))
                .transpose()?,
            tag: groups::by_columns(table, by)?,
        })
    }

    /// `None` for a row with a missing value or a negative range.
    pub fn parse(&self, row: Row, stamp: Option<f64>) -> Result<Option<Timed>> {
        let Some(time) = self.time.read(row, stamp)? else {
            return Ok(None);
        };
        let (reading, arrival) = match (
            self.layout.parse(row)?,
            self.ping.and_then(|column| row.level(column)),
        ) {
            (Parsed::Reading(reading), _) => (reading, None),
            (Parsed::Arrival(reading, instant), Some(ping)) => (
                reading,
                Some(Arrival {
                    ping: digest(ping.as_str()),
                    instant,
                }),
            ),
            (Parsed::Arrival(..) | Parsed::Missing | Parsed::Negative, _) => return Ok(None),
        };
        let timed = |tag: Vec<Level>| Timed {
            tag: tag.into_iter().map(String::from).collect(),
            time,
            reading,
            arrival,
        };
        Ok(groups::label(row, &self.tag).map(timed))
    }
}

/// Reads live input up to its header.
pub(crate) fn listen(
    model: &RangeModel,
    track: &Track,
    live: Live,
) -> Result<(Option<Table>, LiveWindows<Timed>)> {
    let (by, node) = (live.settings.by(), live.node);
    let measured = model.column(if model.speed().is_some() {
        "arrival"
    } else {
        "range"
    });
    LiveWindows::open(live, &track.timing, measured, |header| {
        let parser = Parser::new(
            model,
            track,
            ReadingColumns::new(model, node, header)?,
            by,
            header,
            true,
        )?;
        Ok(Box::new(move |row, stamp| parser.parse(row, Some(stamp))))
    })
}

/// The count of usable rows, and a notice if they are stamped as they come, or if one anchor's times of
/// one tag leap back.
pub(crate) fn survey(
    model: &RangeModel,
    track: &Track,
    site: &Site,
    layout: &ReadingColumns,
    table: &Table,
) -> Result<(usize, Option<String>)> {
    let parser = Parser::new(
        model,
        track,
        layout.clone(),
        site.settings.by(),
        table,
        site.is_live,
    )?;
    let (mut used, mut notice, mut latest) = (0, parser.time.notice(), BTreeMap::new());
    for row in table.rows() {
        let Some(Timed {
            tag, time, reading, ..
        }) = parser.parse(row, None)?
        else {
            continue;
        };
        used += 1;
        let before = latest.insert((tag, reading.anchor.map(f64::to_bits)), time);
        if before.is_some_and(|before| before - time > 2.0 * track.timing.period) {
            notice.get_or_insert_with(|| {
                let leap = if site.options.thresholds.is_some() { "a time leaps back".to_owned() } else { format!("the time leaps back in line {}", row.line()) };
                format!("{leap}. Rows are taken in the order of their times, so if a clock restarted there, the positions mix both stretches: split the file")
            });
        }
    }
    Ok((used, notice))
}
