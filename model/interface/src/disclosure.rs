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

/// All that an analyst is told where the rows are the reason, whichever site and rule it was.
pub const UNSUITED: &str = "the sites' rows do not suit this study. It may have too few patients in a \
    cell, or for its parameters (`max_parameter_share`): widen `subset`, drop a term, merge rare levels \
    or test for one as in `I(x == 'yes')`, or adjust for site by a term such as `(1 | site)`. \
    A term may have an extreme value, or none, as with the logarithm of 0: use `cut` or `log1p`. \
    Otherwise ask the stewards, whose logs say why";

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

/// Hides those among counts of a known total that are below `min_cell`, 0 included. Where subtraction
/// would give their sum and that is small too, the greatest count takes them in.
pub fn suppress(counts: &[usize], min_cell: usize) -> Vec<Option<usize>> {
    let is_shown = |count: &usize| min_cell <= 1 || *count >= min_cell;
    let mut shown: Vec<Option<usize>> = counts.iter().map(|&n| Some(n).filter(is_shown)).collect();
    let hidden: usize = counts.iter().filter(|count| !is_shown(count)).sum();
    if let Some(greatest) = shown
        .iter_mut()
        .flatten()
        .max()
        .filter(|_| hidden < min_cell)
    {
        *greatest += hidden;
    }
    shown
}

#[test]
fn none_one_and_two_patients_look_alike() {
    for counts in [[9, 0, 5], [8, 1, 5], [7, 2, 5]] {
        assert_eq!(suppress(&counts, 3), [Some(9), None, Some(5)]);
    }
    assert_eq!(suppress(&[9, 2, 1, 5], 3), [Some(9), None, None, Some(5)]);
    assert_eq!(suppress(&[9, 0, 1], 1), [Some(9), Some(0), Some(1)]);
}
