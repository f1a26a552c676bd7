//! `table.csv`: a description, or survival curves.

use dnewton_model::analyses::Tabulation;
use dnewton_table::spreadsheet_safe;
use serde_json::Value;
use std::io;

pub const FILE: &str = "table.csv";

pub fn encode(table: &Tabulation) -> io::Result<Vec<u8>> {
    let (rows, mut csv) = (table.rows(), csv::Writer::from_writer(Vec::new()));
    let cell = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => spreadsheet_safe(text).into_owned(),
        number => number.to_string(),
    };
    csv.write_record(rows.iter().take(1).flat_map(|row| row.keys()))?;
    for row in &rows {
        csv.write_record(row.values().map(cell))?;
    }
    csv.into_inner().map_err(|error| error.into_error())
}
