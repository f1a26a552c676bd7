//! The counts by which a policy judges a study. Those of several sites add up.

use super::disclosure::Thresholds;
use crate::{Error, Result};

#[derive(Clone, Debug, Default)]
pub struct Census {
    pub people: f64,
    /// 1 for a site whose rows add to the sums.
    pub sites: f64,
    /// The rows with a level that no site has named.
    pub strays: f64,
    /// The people in each cell, counted only up to `min_cell`.
    pub cells: Vec<f64>,
}

impl Census {
    pub fn to_vec(&self) -> Vec<f64> {
        [&[self.people, self.sites, self.strays], &self.cells[..]].concat()
    }

    pub fn from_sum(sum: &[f64]) -> Self {
        let ([people, sites, strays], cells) = sum.split_first_chunk().unwrap_or((&[0.0; 3], &[]));
        Self {
            people: *people,
            sites: *sites,
            strays: *strays,
            cells: cells.to_vec(),
        }
    }

    /// The first rule that these counts break. An empty cell breaks none.
    pub fn broken_rule(&self, thresholds: &Thresholds, parameters: usize) -> Option<&'static str> {
        let is_small = |&people: &f64| people > 0.0 && people < thresholds.min_cell as f64;
        if self.strays > 0.0 || self.cells.iter().any(is_small) {
            Some("min_cell")
        } else if self.people < thresholds.min_rows as f64 {
            Some("min_rows")
        } else if parameters as f64 > thresholds.max_parameter_share * self.people {
            Some("max_parameter_share")
        } else {
            None
        }
    }

    /// For the sum over all sites. The refusal is one sentence, whichever rule and whichever site.
    pub fn judge_pooled(&self, thresholds: &Thresholds, parameters: usize) -> Result<()> {
        if self.broken_rule(thresholds, parameters).is_none()
            && self.sites >= thresholds.min_sites as f64
        {
            return Ok(());
        }
        Err(too_few_together())
    }
}

pub fn too_few_together() -> Error {
    Error::new("all sites together have too few patients for this model, or in one of its cells")
        .remedy("merge rare levels, drop a term, or ask more sites")
}
