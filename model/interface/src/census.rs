//! The counts by which a policy judges a study. Those of several sites add up.

use super::disclosure::{Thresholds, refusal};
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
    /// The same for each level of a category. None of these may be empty.
    pub levels: Vec<f64>,
    /// In a site's count for itself: who is in the first cell that is too small. It is for the steward alone.
    pub small_cell: Option<String>,
}

impl Census {
    pub fn to_vec(&self) -> Vec<f64> {
        let head = [self.people, self.sites, self.strays];
        [&head[..], &self.cells, &self.levels].concat()
    }

    /// `sum` is that of every site's [`Census::to_vec`].
    pub fn with_sum(&self, sum: &[f64]) -> Self {
        let (cells, levels) = sum[3..].split_at(self.cells.len());
        Self {
            people: sum[0],
            sites: sum[1],
            strays: sum[2],
            cells: cells.to_vec(),
            levels: levels.to_vec(),
            small_cell: None,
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

    /// For the steward: how these counts break that `rule`.
    pub fn explain(&self, rule: &str, thresholds: &Thresholds, parameters: usize) -> String {
        let Thresholds {
            min_cell,
            min_rows,
            max_parameter_share,
            ..
        } = thresholds;
        let people = self.people;
        match (rule, &self.small_cell) {
            ("min_cell", Some(cell)) => {
                format!("There are fewer than {min_cell} patients for whom {cell}")
            }
            ("min_cell", None) => format!(
                "Fewer than {min_cell} patients have a rare level, lack a variable, or lie between two knots of a spline"
            ),
            ("min_rows", _) => {
                format!("The model can use {people} patients, and the policy asks for {min_rows}")
            }
            _ => format!(
                "The model has {parameters} parameters for {people} patients, and the policy allows {max_parameter_share} for each patient"
            ),
        }
    }

    /// For the sum over all sites.
    pub fn judge_pooled(&self, thresholds: &Thresholds, parameters: usize) -> Result<()> {
        let is_rare = |&people: &f64| people < thresholds.min_cell as f64;
        let rule = if self.strays > 0.0 {
            let why = "some patients have a level so rare at every site that none may name it";
            return Err(refusal("min_cell", why));
        } else if let Some(rule) = self.broken_rule(thresholds, parameters) {
            rule
        } else if thresholds.min_cell > 1 && self.levels.iter().any(is_rare) {
            "min_cell"
        } else if self.sites < thresholds.min_sites as f64 {
            return Err(refusal(
                "min_sites",
                "too few sites have rows that add to the fit",
            ));
        } else {
            return Ok(());
        };
        Err(refusal(rule, TOO_FEW))
    }
}

const TOO_FEW: &str =
    "all sites together have too few patients for this model, or in one of its cells";

pub fn too_few_together() -> Error {
    Error::new(TOO_FEW).remedy("merge rare levels, drop a term, or ask more sites")
}
