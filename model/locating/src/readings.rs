//! A table's rows as readings, and what in its columns is probably a mistake.

use super::instant::Instant;
use super::objective::{RangeKind, Reading};
use super::settings::{AXES, Anchor, Measurement, Noise, RangeModel};
use dnewton_interface::columns;
use dnewton_interface::robust::SCALE_PER_NOISE;
use dnewton_interface::site::Site;
use dnewton_interface::yields::Yield;
use dnewton_interface::{Error, Result};
use dnewton_table::names::{list, quote};
use dnewton_table::{Row, Table};

/// Columns that change what the rows mean, each with the key that would use it.
const TELLING: [(&[&str], &str); 3] = [
    (
        &["tag", "tag_id", "target", "device"],
        "rows of several tags are pooled into one point unless `by` names it",
    ),
    (
        &["time", "timestamp", "t", "epoch"],
        "rows of all times are pooled into one point unless `by` or `[track]` names it",
    ),
    (
        &["height", "alt", "altitude", "elevation", "h"],
        "the fit is in two dimensions unless `columns` gives it as `z`",
    ),
];

/// The columns of one site's table.
#[derive(Clone)]
pub(super) struct ReadingColumns {
    pub dimension: usize,
    /// The anchor's coordinates unless `anchor` gives them, then the measurement, then any noise.
    pub used: Vec<usize>,
    anchor: Option<Anchor>,
    measurement: Measurement,
    pub measured: usize,
    is_square: bool,
    noise: Noise,
    scale: Option<f64>,
}

pub(super) enum Parsed {
    Reading(Reading),
    /// The reading lacks the length since its ping's own origin of time.
    Arrival(Reading, Instant),
    Missing,
    Negative,
}

impl ReadingColumns {
    pub fn new(model: &RangeModel, node: &str, table: &Table) -> Result<Self> {
        let find = |role: &str| {
            if model.renames(role) {
                table.require(model.column(role)).map(Some)
            } else {
                table.find(role)
            }
        };
        let (mut used, mut anchor) = (Vec::new(), None);
        if model.anchors.is_empty() {
            let unplaced = |role: &str| {
                match ["lat", "latitude"]
                .iter()
                .any(|name| table.find(name).is_ok_and(|found| found.is_some()))
            {
                true => table.no_column(role).remedy(
                    "latitude and longitude must first be projected to metres, such as UTM, as `x` and `y`",
                ),
                false => table.no_column(role).remedy(
                    "name your own under `columns`, or give the anchors' places in a file, as `anchors`",
                ),
            }
            };
            for role in &AXES[..2] {
                used.push(find(role)?.ok_or_else(|| unplaced(role))?);
            }
            used.extend(find("z")?);
        } else {
            anchor = model
                .anchors
                .iter()
                .find(|anchor| anchor.node == node)
                .cloned();
            if anchor.is_none() && !table.is_empty() {
                return Err(
                    Error::new(format!("`anchors` has no row for node {}", quote(node)))
                        .remedy("add one"),
                );
            }
        }
        let dimension = model
            .anchors
            .first()
            .map_or(used.len(), |anchor| anchor.place.len());
        let (measured, is_square) = match (find("range")?, find("squared_range")?) {
            _ if model.speed().is_some() => {
                let unnamed = || {
                    table
                        .no_column("arrival")
                        .remedy("name yours, as in `columns = { arrival = \"toa\" }`")
                };
                (find("arrival")?.ok_or_else(unnamed)?, false)
            }
            (Some(plain), squared) if model.kind() == RangeKind::Plain || squared.is_none() => {
                (plain, false)
            }
            (_, Some(squared)) => (squared, true),
            _ => {
                return Err(table
                    .no_column("range")
                    .remedy("name yours, as in `columns = { range = \"distance\" }`"));
            }
        };
        used.push(measured);
        if let Noise::Column(name) = &model.noise {
            used.push(table.require(name)?);
        }
        Ok(Self {
            dimension,
            used,
            anchor,
            measurement: model.measurement,
            measured,
            is_square,
            noise: model.noise.clone(),
            scale: model.robust.scale,
        })
    }

    pub fn parse(&self, row: Row) -> Result<Parsed> {
        let mut cells = [0.0; 5];
        for (cell, &column) in cells.iter_mut().zip(&self.used) {
            let is_time =
                column == self.measured && matches!(self.measurement, Measurement::Arrival { .. });
            let Some(value) = (if is_time {
                row.seconds(column)?
            } else {
                row.number(column)?
            }) else {
                return Ok(Parsed::Missing);
            };
            *cell = value;
        }
        let (anchor, delay, rest) = match &self.anchor {
            Some(anchor) => (&anchor.place[..], anchor.delay, &cells[..]),
            None => (&cells[..self.dimension], 0.0, &cells[self.dimension..]),
        };
        let measured = match (self.measurement, rest[0]) {
            (Measurement::Arrival { speed }, _) => -speed * delay,
            // Noise can make a small square negative.
            (Measurement::Range(RangeKind::Squared), square) if self.is_square && delay == 0.0 => {
                square
            }
            (Measurement::Range(_), ..0.0) => return Ok(Parsed::Negative),
            (Measurement::Range(kind), given) => {
                let range = (if self.is_square { given.sqrt() } else { given } - delay).max(0.0);
                if kind == RangeKind::Squared {
                    range * range
                } else {
                    range
                }
            }
        };
        let noise = match self.noise {
            Noise::Unknown => 1.0,
            Noise::Fixed(noise) => noise,
            Noise::Column(_) if rest[1] > 0.0 => rest[1],
            Noise::Column(_) => {
                return Err(row
                    .cell_error(self.used[self.used.len() - 1], "is no standard deviation")
                    .remedy("give a number above 0"));
            }
        };
        let reading = Reading {
            noise,
            scale: self.scale.unwrap_or(SCALE_PER_NOISE * noise),
            ..Reading::new(anchor, measured)
        };
        Ok(match self.measurement {
            Measurement::Range(_) => Parsed::Reading(reading),
            Measurement::Arrival { .. } => Parsed::Arrival(
                reading,
                Instant::read(row, self.measured)?.unwrap_or_default(),
            ),
        })
    }

    /// The usable readings, and the rows of the negative ones.
    pub fn read<'a>(
        &self,
        rows: impl Iterator<Item = Row<'a>>,
    ) -> Result<(Vec<Reading>, Vec<Row<'a>>)> {
        let (mut readings, mut negative) = (Vec::with_capacity(rows.size_hint().0), Vec::new());
        for row in rows {
            match self.parse(row)? {
                Parsed::Reading(reading) | Parsed::Arrival(reading, _) => readings.push(reading),
                Parsed::Negative => negative.push(row),
                Parsed::Missing => {}
            }
        }
        Ok((readings, negative))
    }
}

/// The start in the first row that has one.
pub(super) fn own_start(table: &Table, dimension: usize) -> Result<Option<Vec<f64>>> {
    if !table
        .find("start_x")?
        .is_some_and(|column| table.is_read(column))
    {
        return Ok(None);
    }
    let used = columns::require_all(
        table,
        ["start_x", "start_y", "start_z"]
            .into_iter()
            .take(dimension),
    )?;
    let mut start = Vec::new();
    for row in table.rows() {
        if columns::append_numbers(row, &used, &mut start)? {
            return Ok(Some(start));
        }
    }
    Ok(None)
}

pub(super) fn unused_columns(
    model: &RangeModel,
    site: &Site,
    table: &Table,
    layout: &ReadingColumns,
) -> Vec<String> {
    let is_unused = |name: &&&str| {
        table
            .find(name)
            .is_ok_and(|found| found.is_some_and(|column| !table.is_read(column)))
    };
    let notice = |&(names, why): &(&[&str], &str)| {
        Some(format!(
            "the column {} is not used: {why}",
            list([names.iter().find(is_unused)?])
        ))
    };
    let is_apt = [
        site.settings.by().is_empty(),
        site.settings.yields != Yield::Series && model.speed().is_none(),
        layout.dimension == 2,
    ];
    let mut notices: Vec<String> = TELLING
        .iter()
        .zip(is_apt)
        .filter(|entry| entry.1)
        .filter_map(|entry| notice(entry.0))
        .collect();
    let mut places = AXES.map(|axis| model.column(axis)).to_vec();
    places.retain(|name| {
        layout.anchor.is_some() && table.find(name).is_ok_and(|found| found.is_some())
    });
    if !places.is_empty() {
        notices.push(format!(
            "the rows' own {} are not used, because `anchors` gives each node's place, in {} dimensions",
            list(places),
            layout.dimension
        ));
    }
    notices
}
