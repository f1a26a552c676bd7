//! The limits that keep a site's sums from showing single rows.

use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Thresholds {
    pub min_rows: usize,
    pub min_cell: usize,
    pub min_sites: usize,
    pub max_parameter_share: f64,
    pub unit: Unit,
}

/// What the thresholds count.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Unit {
    /// Each site's rows.
    Rows,
    /// Patients, and the people in grouped rows. Under masks, those of all sites together.
    People,
}

/// A refusal names the rule and the column, and no value or count.
pub(crate) fn refusal(rule: &str, why: impl std::fmt::Display) -> Error {
    Error::new(format!("its policy's `{rule}` refuses this study: {why}"))
}

impl Thresholds {
    /// The thresholds that satisfy both.
    pub fn strictest(self, other: Self) -> Self {
        Self {
            min_rows: self.min_rows.max(other.min_rows),
            min_cell: self.min_cell.max(other.min_cell),
            min_sites: self.min_sites.max(other.min_sites),
            max_parameter_share: self.max_parameter_share.min(other.max_parameter_share),
            unit: self.unit,
        }
    }
    pub fn check_parameters(&self, parameters: usize, rows: usize) -> Result<()> {
        match rows > 0 && parameters as f64 > self.max_parameter_share * rows as f64 {
            true => Err(refusal(
                "max_parameter_share",
                "the model has too many parameters for this site's rows",
            )),
            false => Ok(()),
        }
    }
}
