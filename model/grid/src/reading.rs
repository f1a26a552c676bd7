//! A row of the meters' table, before it is matched with the case.

use crate::case::whole;
use dnewton_interface::kind::Columns;
use dnewton_interface::series::{TimeColumn, Timestamped, Timing};
use dnewton_interface::{Result, RowCounts, columns};
use dnewton_table::{Cell, Row, Table};
use serde::{Deserialize, Serialize};

const REQUIRED: [&str; 4] = ["kind", "bus", "reading", "sigma"];
/// The squares of readings over sigmas must stay far from overflow.
const EXTREME: f64 = 1e20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Quantity {
    Voltage,
    Angle,
    Active,
    Reactive,
    Current,
}

impl Quantity {
    const NAMED: [(&str, Self); 5] = [
        ("v", Self::Voltage),
        ("angle", Self::Angle),
        ("p", Self::Active),
        ("q", Self::Reactive),
        ("i", Self::Current),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    pub fn is_power(self) -> bool {
        matches!(self, Self::Active | Self::Reactive)
    }
}

/// In the table's own units.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Reading {
    /// Empty where the table gives none.
    pub name: String,
    pub quantity: Quantity,
    pub bus: u64,
    pub branch: Option<u64>,
    pub value: f64,
    pub sigma: f64,
    pub time: f64,
    pub line: usize,
}

impl Timestamped for Reading {
    fn time(&self) -> f64 {
        self.time
    }

    fn delay(&mut self, seconds: f64) {
        self.time += seconds;
    }
}

impl Reading {
    /// Equal for the readings of one meter.
    pub fn meter(&self) -> (u64, Option<u64>, Quantity, &str) {
        (self.bus, self.branch, self.quantity, &self.name)
    }

    pub fn label(&self) -> String {
        let place = format!("{} at bus {}", self.quantity.name(), self.bus);
        match (self.name.is_empty(), self.branch) {
            (false, _) => self.name.clone(),
            (true, None) => place,
            (true, Some(branch)) => format!("{place} into branch {branch}"),
        }
    }
}

pub(crate) struct MeterColumns {
    /// In the order of [`REQUIRED`].
    required: Vec<usize>,
    name: Option<usize>,
    branch: Option<usize>,
    time: Option<TimeColumn>,
}

impl MeterColumns {
    pub fn wanted(timing: Option<&Timing>) -> Columns {
        let time = timing.map(|timing| timing.time.clone());
        Columns {
            required: REQUIRED
                .map(String::from)
                .into_iter()
                .chain(time.clone())
                .collect(),
            optional: ["meter", "branch"].map(String::from).into(),
            codes: ["meter".to_owned()].into_iter().chain(time).collect(),
            ..Columns::default()
        }
    }

    pub fn find(table: &Table, timing: Option<&Timing>, is_live: bool) -> Result<Self> {
        Ok(Self {
            required: columns::require_all(table, REQUIRED)?,
            name: table.find("meter")?,
            branch: table.find("branch")?,
            time: timing
                .map(|timing| TimeColumn::find(timing, table, is_live))
                .transpose()?,
        })
    }

    pub fn notice(&self) -> Option<String> {
        self.time.as_ref()?.notice()
    }

    /// `None` for a row with a missing value. `stamp` is when a live row came.
    pub fn read(&self, row: Row, stamp: Option<f64>) -> Result<Option<Reading>> {
        let [kind, bus, value, sigma] = std::array::from_fn(|place| self.required[place]);
        let checked =
            |column: usize, is_sound: fn(f64) -> bool, problem: &str| match row.number(column)? {
                Some(number) if !is_sound(number) => {
                    Err(row.cell_error(column, problem).remedy("correct it"))
                }
                number => Ok(number),
            };
        let number = |column: usize| {
            let number = checked(
                column,
                |number| whole(number).is_some(),
                "is not a whole number from 0",
            )?;
            Ok::<_, dnewton_table::Error>(number.and_then(whole))
        };
        let quantity = match row.cell(kind) {
            Cell::Missing => None,
            _ => {
                let text = row.text(kind);
                let named = Quantity::NAMED
                    .iter()
                    .find(|named| named.0.eq_ignore_ascii_case(text.trim()));
                let unknown = || {
                    row.cell_error(kind, "is no kind of meter")
                        .remedy("write v, angle, p, q or i")
                };
                Some(named.ok_or_else(unknown)?.1)
            }
        };
        let (bus, branch) = (number(bus)?, self.branch.map(number).transpose()?.flatten());
        let value = checked(
            value,
            |value| value.abs() < EXTREME,
            "is too large to compute with",
        )?;
        checked(
            sigma,
            |sigma| sigma > 0.0,
            "is not positive, as a standard deviation must be",
        )?;
        let sigma = checked(
            sigma,
            |sigma| (1.0 / EXTREME..EXTREME).contains(&sigma),
            "is too small or too large to compute with",
        )?;
        let time = self
            .time
            .as_ref()
            .map_or(Ok(Some(0.0)), |time| time.read(row, stamp))?;
        let (Some(quantity), Some(bus), Some(value), Some(sigma), Some(time)) =
            (quantity, bus, value, sigma, time)
        else {
            return Ok(None);
        };
        Ok(Some(Reading {
            name: self
                .name
                .map(|name| row.text(name).into_owned())
                .unwrap_or_default(),
            quantity,
            bus,
            branch,
            value,
            sigma,
            time,
            line: row.line(),
        }))
    }

    pub fn read_all(&self, table: &Table) -> Result<Vec<Reading>> {
        table
            .rows()
            .filter_map(|row| self.read(row, None).transpose())
            .collect()
    }

    pub fn count(&self, table: &Table) -> Result<RowCounts> {
        let used = table
            .rows()
            .map(|row| Ok(usize::from(self.read(row, None)?.is_some())));
        Ok(columns::count_rows(
            table,
            used.sum::<Result<usize>>()?,
            &self.required,
        ))
    }
}
