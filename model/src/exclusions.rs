//! The rows that all sites together have left out, and why.

use crate::Findings;
use crate::analyses::Exclusion;
use crate::subset::Subset;
use dnewton_interface::disclosure::{is_small, suppress};
use dnewton_interface::recipe::Run;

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
        findings.analyses.rows_dropped = shown_total;
        if subset.is_set() {
            let reasons = subset.reasons().chain([UNUSABLE.to_owned()]);
            let counts = reasons.zip(suppress(&self.0, min_cell));
            findings.analyses.exclusions = counts
                .map(|(reason, rows)| Exclusion { reason, rows })
                .collect();
        } else if total > 0 {
            let count =
                shown_total.map_or(format!("fewer than {min_cell}"), |total| total.to_string());
            findings.notices.push(format!(
                "{count} rows were dropped at all sites together, for {UNUSABLE}"
            ));
        }
    }
}
