//! The limits that keep a site's sums from showing single rows.

use crate::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub struct Thresholds {
    pub min_rows: usize,
    pub min_cell: usize,
    pub max_parameter_share: f64,
}

/// A refusal names the rule and the column, and no value or count.
pub(crate) fn refusal(rule: &str, why: impl std::fmt::Display) -> Error {
    Error::new(format!("its policy's `{rule}` refuses this study: {why}"))
}

impl Thresholds {
    pub fn check_parameters(&self, parameters: usize, rows: usize) -> Result<()> {
        match rows > 0 && parameters as f64 > self.max_parameter_share * rows as f64 {
            true => {
                Err(refusal("max_parameter_share", "the model has too many parameters for this site's rows"))
            }
            false => Ok(()),
        }
    }
}
