//! An estimate as a row of CSV or a line of JSON, and the rows of a file read back.

use dnewton_model::EstimateColumns;
use dnewton_solver::commit::Estimate;
use dnewton_table::spreadsheet_safe;
use serde_json::{Map, Value};
use std::fmt::Write as _;
use std::io::{self, Read};

fn numbers(estimate: &Estimate, parameters: usize) -> impl Iterator<Item = Option<f64>> {
    let x = (0..parameters).map(|k| estimate.x.get(k).copied());
    x.chain((0..parameters).map(|k| estimate.std_err.get(k).copied().flatten()))
}

fn derived(estimate: &Estimate, count: usize) -> impl Iterator<Item = Option<f64>> {
    (0..count).map(|k| estimate.derived.get(k).copied().flatten())
}

/// A derived figure may be a count, which is written without a decimal point.
fn as_count(value: Option<f64>) -> Option<u32> {
    value
        .filter(|&value| f64::from(value as u32) == value)
        .map(|value| value as u32)
}

pub fn to_json(columns: &EstimateColumns, estimate: &Estimate) -> Map<String, Value> {
    let mut cells: Vec<Value> = estimate
        .labels
        .iter()
        .map(|label| label.as_str().into())
        .collect();
    cells.extend(estimate.time.map(Value::from));
    cells.push(estimate.status.to_string().into());
    cells.extend(numbers(estimate, columns.parameters).map(Value::from));
    cells.push(estimate.message.as_str().into());
    let cell = |value: Option<f64>| as_count(value).map_or(value.into(), Value::from);
    cells.extend(derived(estimate, columns.derived).map(cell));
    columns.names.iter().cloned().zip(cells).collect()
}

pub(super) fn header(columns: &EstimateColumns) -> io::Result<Vec<u8>> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(
        columns
            .names
            .iter()
            .map(|name| spreadsheet_safe(name).into_owned()),
    )?;
    csv.into_inner().map_err(|error| error.into_error())
}

pub(super) fn encode(columns: &EstimateColumns, estimates: &[Estimate]) -> io::Result<Vec<u8>> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    let mut cell = String::new();
    let mut write_number = |csv: &mut csv::Writer<_>, value: Option<f64>| {
        cell.clear();
        if let Some(value) = value {
            let _ = write!(cell, "{value:?}");
        }
        csv.write_field(&cell)
    };
    for estimate in estimates {
        for label in &estimate.labels {
            csv.write_field(&*spreadsheet_safe(label))?;
        }
        if estimate.time.is_some() {
            write_number(&mut csv, estimate.time)?;
        }
        csv.write_field(estimate.status.to_string())?;
        for value in numbers(estimate, columns.parameters) {
            write_number(&mut csv, value)?;
        }
        csv.write_field(&*spreadsheet_safe(&estimate.message))?;
        for value in derived(estimate, columns.derived) {
            match as_count(value) {
                Some(count) => csv.write_field(count.to_string())?,
                None => write_number(&mut csv, value)?,
            }
        }
        csv.write_record(None::<&[u8]>)?;
    }
    csv.into_inner().map_err(|error| error.into_error())
}

/// The front of a file, up to the end of some row.
#[derive(Clone, Copy)]
pub(super) struct Front {
    pub bytes: u64,
    pub rows: u64,
    pub time: Option<f64>,
}

/// The rows that are surely whole, in whole windows. Only a later row vouches for the one before,
/// since a write can tear anywhere. `None` if not even the header is vouched for.
pub(super) fn sound_front(file: impl Read, columns: &EstimateColumns) -> Option<Front> {
    let mut csv = csv::Reader::from_reader(file);
    let mut record = csv::StringRecord::new();
    let mut sound = None;
    let (mut rows, mut last_time) = (0, None);
    while csv.read_record(&mut record).unwrap_or(false) && record.len() == columns.names.len() {
        let time = columns.time.and_then(|column| record[column].parse().ok());
        if time.is_none() || time != last_time {
            sound = Some(Front {
                bytes: record.position()?.byte(),
                rows,
                time: last_time,
            });
        }
        rows += 1;
        last_time = time;
    }
    sound
}
