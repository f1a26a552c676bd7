//! `estimates.csv`: one row for each group of `by`, or each tag and window of a track.

use dnewton_model::Problem;
use dnewton_solver::outcome::Estimate;
use dnewton_table::spreadsheet_safe;
use serde_json::{Map, Value};
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

pub const FILE: &str = "estimates.csv";

/// The columns, for the file and for an agent's JSON lines.
pub fn header(problem: &Problem, names: &[String]) -> Vec<String> {
    let mut header = problem.by().to_vec();
    header.extend(problem.traits.is_series.then(|| "time".to_owned()));
    header.push("status".to_owned());
    header.extend(names.iter().cloned().chain(names.iter().map(|name| format!("{name}_std_err"))));
    header.push("message".to_owned());
    header
}

fn numbers(estimate: &Estimate, parameters: usize) -> impl Iterator<Item = Option<f64>> {
    let x = (0..parameters).map(|k| estimate.x.get(k).copied());
    x.chain((0..parameters).map(|k| estimate.std_err.get(k).copied().flatten()))
}

pub fn to_json(header: &[String], parameters: usize, estimate: &Estimate) -> Map<String, Value> {
    let labels =
        estimate.labels.iter().map(|label| Value::from(label.as_str())).chain(estimate.time.map(Value::from));
    let cells = labels
        .chain([estimate.status.to_string().into()])
        .chain(numbers(estimate, parameters).map(Value::from));
    header.iter().cloned().zip(cells.chain([estimate.message.as_str().into()])).collect()
}

pub struct Writer {
    csv: csv::Writer<BufWriter<File>>,
    parameters: usize,
    /// Rows up to this time are in the file already.
    written_until: Option<f64>,
}

impl Writer {
    /// A track that `goes_on` adds to the rows that are there. Anything else replaces them.
    pub fn open(path: &Path, problem: &Problem, names: &[String], goes_on: bool) -> io::Result<Self> {
        let file = File::options().create(true).append(true).open(path)?;
        let mut written_until = None;
        if goes_on && problem.traits.is_series {
            let tail = crate::torn::drop_torn_line(path)?;
            let last = tail.trim_ascii_end().rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
            let record = csv::ReaderBuilder::new()
                .has_headers(false)
                .from_reader(last)
                .into_records()
                .next()
                .and_then(Result::ok);
            written_until = record.and_then(|record| record.get(problem.by().len())?.parse().ok());
        }
        let mut csv = csv::Writer::from_writer(BufWriter::new(file));
        if written_until.is_none() {
            csv.get_ref().get_ref().set_len(0)?;
            csv.write_record(header(problem, names).iter().map(|name| spreadsheet_safe(name).into_owned()))?;
        }
        Ok(Self { csv, parameters: names.len(), written_until })
    }

    pub fn add(&mut self, estimates: &[Estimate]) -> io::Result<()> {
        let mut cell = String::new();
        let mut number = |csv: &mut csv::Writer<_>, value: Option<f64>| {
            cell.clear();
            if let Some(value) = value {
                let _ = write!(cell, "{value:?}");
            }
            csv.write_field(&cell)
        };
        for estimate in
            estimates.iter().filter(|estimate| estimate.time.is_none() || estimate.time > self.written_until)
        {
            estimate.labels.iter().try_for_each(|label| self.csv.write_field(&*spreadsheet_safe(label)))?;
            estimate.time.iter().try_for_each(|&time| number(&mut self.csv, Some(time)))?;
            self.csv.write_field(estimate.status.to_string())?;
            numbers(estimate, self.parameters).try_for_each(|value| number(&mut self.csv, value))?;
            self.csv.write_record([&*spreadsheet_safe(&estimate.message)])?;
        }
        self.csv.flush()
    }

    pub fn sync(&mut self) -> io::Result<()> {
        self.csv.flush()?;
        self.csv.get_ref().get_ref().sync_data()
    }
}
