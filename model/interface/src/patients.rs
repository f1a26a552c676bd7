//! Which rows are one patient's.

use crate::site::SiteOptions;
use crate::{Result, columns};
use dnewton_table::{Row, Table};
use std::collections::BTreeSet;

/// The column of patients, if the site's policy names one. Without it, each row is a patient.
#[derive(Clone, Copy)]
pub struct Patients(Option<usize>);

impl Patients {
    pub fn of(options: &SiteOptions, table: &Table) -> Result<Self> {
        columns::optional(table, options.patient.as_deref()).map(Self)
    }

    pub fn are_named(self) -> bool {
        self.0.is_some()
    }

    /// Rows that name no patient may all be the same one's.
    pub fn name(self, row: Row) -> String {
        match self.0 {
            Some(column) => row.level(column).map(String::from).unwrap_or_default(),
            None => row.line().to_string(),
        }
    }

    pub fn count<'a>(self, rows: impl Iterator<Item = Row<'a>>) -> usize {
        match self.0 {
            Some(_) => BTreeSet::from_iter(rows.map(|row| self.name(row))).len(),
            None => rows.count(),
        }
    }
}
