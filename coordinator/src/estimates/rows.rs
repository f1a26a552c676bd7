//! An estimate as a row of CSV or a line of JSON, and the rows of a file read back.

use dnewton_model::EstimateColumns;
use dnewton_solver::commit::Estimate;
use dnewton_table::spreadsheet_safe;
use serde_json::{Map, Value};
use std::collections::HashSet;
use std::fmt::Write as _;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

fn numbers(estimate: &Estimate, parameters: usize) -> impl Iterator<Item = Option<f64>> {
    let x = (0..parameters).map(|k| estimate.value(k));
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

pub(super) fn encode<'a>(
    columns: &EstimateColumns,
    estimates: impl Iterator<Item = &'a Estimate>,
) -> io::Result<Vec<u8>> {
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

/// The rows at the front of a file that are whole.
pub(super) struct WholeRows {
    pub bytes: u64,
    pub rows: u64,
    /// `None` if rows have no time.
    pub last_window: Option<LastWindow>,
    /// Whether more follows them than the one torn row that a killed process leaves.
    pub is_followed_by_damage: bool,
}

/// The rows of the latest time in a file.
pub(super) struct LastWindow {
    pub time: f64,
    pub time_before: Option<f64>,
    labels: HashSet<Vec<Vec<u8>>>,
}

impl LastWindow {
    /// The rows of this window that the file lacks. `None` if the estimates are of other windows.
    pub fn rest_in<'a>(&self, estimates: &'a [Estimate]) -> Option<Vec<&'a Estimate>> {
        let mut own = estimates
            .iter()
            .filter(|estimate| estimate.time == Some(self.time))
            .peekable();
        own.peek()?;
        let as_written = |label: &String| spreadsheet_safe(label).as_bytes().to_vec();
        let is_missing = |estimate: &&Estimate| {
            !self
                .labels
                .contains(&Vec::from_iter(estimate.labels.iter().map(as_written)))
        };
        Some(own.filter(is_missing).collect())
    }
}

impl WholeRows {
    /// False if the record is no row of this table.
    fn add(&mut self, record: &csv::ByteRecord, columns: &EstimateColumns) -> bool {
        if record.len() != columns.names.len() {
            return false;
        }
        if let Some(column) = columns.time {
            let Ok(time) = String::from_utf8_lossy(&record[column]).parse() else {
                return false;
            };
            let earlier = self.last_window.take_if(|window| window.time != time);
            let window = self.last_window.get_or_insert_with(|| LastWindow {
                time,
                time_before: earlier.map(|window| window.time),
                labels: HashSet::new(),
            });
            let labels = record.iter().take(column).map(<[u8]>::to_vec);
            window.labels.insert(labels.collect());
        }
        self.rows += 1;
        true
    }
}

/// Whether the bytes from `start` to `end` stop short of a line end outside quotes.
fn is_torn(file: &File, start: u64, end: u64) -> io::Result<bool> {
    let mut row = vec![0; (end - start) as usize];
    file.read_exact_at(&mut row, start)?;
    let quotes = row.iter().filter(|&&byte| byte == b'"').count();
    Ok(!row.ends_with(b"\n") || quotes % 2 == 1)
}

/// `None` if the file does not begin with the header of these columns.
pub(super) fn read_back(file: &File, columns: &EstimateColumns) -> io::Result<Option<WholeRows>> {
    let (header, length) = (header(columns)?, file.metadata()?.len());
    let mut front = vec![0; header.len().min(length as usize)];
    file.read_exact_at(&mut front, 0)?;
    if front != header {
        return Ok(None);
    }
    let mut whole = WholeRows {
        bytes: header.len() as u64,
        rows: 0,
        last_window: None,
        is_followed_by_damage: false,
    };
    let mut csv = csv::ReaderBuilder::new().flexible(true).from_reader(file);
    let mut record = csv::ByteRecord::new();
    while !whole.is_followed_by_damage && csv.read_byte_record(&mut record)? {
        let end = csv.position().byte();
        if end == length && is_torn(file, whole.bytes, end)? {
            break;
        } else if whole.add(&record, columns) {
            whole.bytes = end;
        } else {
            whole.is_followed_by_damage = true;
        }
    }
    Ok(Some(whole))
}
