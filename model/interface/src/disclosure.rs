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
pub fn refusal(rule: &str, why: impl std::fmt::Display) -> Error {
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

/// Whether a count is one that `min_cell` forbids to show. An empty cell shows nobody.
pub fn is_small(count: usize, min_cell: usize) -> bool {
    (1..min_cell).contains(&count)
}

/// Hides the small ones among counts whose total is known, and as many of the next smallest as it
/// takes that subtraction gives neither one of them nor a small sum.
pub fn suppress(counts: &[usize], min_cell: usize) -> Vec<Option<usize>> {
    let mut ascending: Vec<usize> = (0..counts.len()).filter(|&k| counts[k] > 0).collect();
    ascending.sort_by_key(|&k| counts[k]);
    let mut shown: Vec<Option<usize>> = counts.iter().copied().map(Some).collect();
    let mut hidden_total = 0;
    for (hidden, &k) in ascending.iter().enumerate() {
        let is_derivable = hidden == 1 || (1..=min_cell).contains(&hidden_total);
        if !is_small(counts[k], min_cell) && !is_derivable {
            break;
        }
        shown[k] = None;
        hidden_total += counts[k];
    }
    shown
}

#[test]
fn a_hidden_count_cannot_be_had_by_subtraction() {
    assert_eq!(suppress(&[9, 0, 3], 3), [Some(9), Some(0), Some(3)]);
    assert_eq!(suppress(&[9, 2, 5], 3), [Some(9), None, None]);
    assert_eq!(suppress(&[9, 1, 1, 5], 3), [Some(9), None, None, None]);
    assert_eq!(suppress(&[9, 2, 2, 5], 3), [Some(9), None, None, Some(5)]);
}
