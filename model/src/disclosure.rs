//! The limits that keep a site's sums from showing single rows.

use crate::{Error, Result, Site, groups};
use dnewton_table::Table;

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
    /// Each group of `by` has sums of its own, so each must pass.
    pub(crate) fn vet(&self, site: &Site, table: &Table) -> Result<()> {
        let by = site.problem.by();
        if by.is_empty() || site.problem.traits.is_series {
            return self.vet_rows(site, table);
        }
        let labels = groups::labels(table, by)?;
        let within = |error: Error| {
            Error::new(format!(
                "{}, within a group of `by` ({})",
                error.without_cells(),
                dnewton_table::names::list(by)
            ))
        };
        groups::split(table.clone(), by, &labels)?
            .iter()
            .try_for_each(|group| self.vet_rows(site, group).map_err(within))
    }

    fn vet_rows(&self, site: &Site, table: &Table) -> Result<()> {
        let used = site.problem.model.survey(site, Some(table))?.rows.map_or(0, |rows| rows.used);
        if !table.is_empty() && used < self.min_rows {
            return Err(refusal("min_rows", "there are too few usable rows"));
        }
        site.problem.model.vet(site, table, self)
    }

    pub fn check_parameters(&self, parameters: usize, rows: usize) -> Result<()> {
        match rows > 0 && parameters as f64 > self.max_parameter_share * rows as f64 {
            true => {
                Err(refusal("max_parameter_share", "the model has too many parameters for this site's rows"))
            }
            false => Ok(()),
        }
    }
}
