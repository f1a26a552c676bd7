//! The rows that all sites together have left out, and why.

use crate::Findings;
use crate::subset::Subset;
use dnewton_interface::disclosure::{is_small, suppress};
use dnewton_interface::recipe::Run;
use dnewton_interface::tables::Field;
use serde::{Deserialize, Serialize};

/// `None` where a policy hides it.
pub(crate) const ROWS_DROPPED: Field<Option<usize>> = Field::new("rows_dropped");
pub(crate) const EXCLUSIONS: Field<Vec<Exclusion>> = Field::new("exclusions");

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exclusion {
    pub reason: String,
    /// `None` where a policy hides it.
    pub rows: Option<usize>,
}

const UNUSABLE: &str = "a missing cell or no weight";

/// The rows that each clause of the subset took, and last those that the model could not use.
pub(crate) struct Exclusions(Vec<usize>);

impl Exclusions {
    pub async fn pool(run: &Run<'_>, by_clause: &[usize], unusable: usize) -> Self {
        let own = by_clause.iter().chain([&unusable]).map(|&rows| rows as f64);
        let pooled = run.steps.sum(own.collect()).await;
        Self(pooled.into_iter().map(|rows| rows as usize).collect())
    }

    pub fn add_to(self, findings: &mut Findings, subset: &Subset, min_cell: usize) {
        let total: usize = self.0.iter().sum();
        let shown_total = (!is_small(total, min_cell)).then_some(total);
        findings.tables.put(ROWS_DROPPED, shown_total);
        if subset.is_set() {
            let reasons = subset.reasons().chain([UNUSABLE.to_owned()]);
            let counts = reasons.zip(suppress(&self.0, min_cell));
            let exclusions = counts.map(|(reason, rows)| Exclusion { reason, rows });
            findings.tables.put(EXCLUSIONS, exclusions.collect());
        } else if total > 0 {
            let count =
                shown_total.map_or(format!("fewer than {min_cell}"), |total| total.to_string());
            findings.notices.push(format!(
                "{count} rows were dropped at all sites together, for {UNUSABLE}"
            ));
        }
    }
}
