//! One of a run's CSV files.

use dnewton_table::{Decimal, Hints, Row, Table};
use std::path::Path;

pub struct Sheet {
    pub file: &'static str,
    pub table: Table,
}

impl Sheet {
    /// The columns that are `verbatim` hold names. A file that cannot be read is left out of the report.
    pub fn read(folder: &Path, file: &'static str, verbatim: Vec<String>) -> Option<Self> {
        let hints = Hints {
            header: Some(true),
            decimal: Some(Decimal::Point),
            verbatim,
            ..Hints::default()
        };
        let table = Table::read(&folder.join(file), &hints).ok()?;
        Some(Self { file, table })
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.table.find(name).ok().flatten()
    }

    /// Reads a row's number in this column.
    pub fn numbers(&self, name: &str) -> impl Fn(Row) -> Option<f64> + use<> {
        let column = self.column(name);
        move |row| row.number(column?).ok()?
    }

    /// Reads a row's text in this column.
    pub fn texts(&self, name: &str) -> impl Fn(Row) -> String + use<> {
        let column = self.column(name);
        move |row| column.map_or(String::new(), |column| row.text(column).into_owned())
    }
}
