//! The rows that all sites together have left out, and why.

use crate::Findings;
use crate::subset::{LeftOut, Subset};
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

/// What each clause of the subset took, and last what the model could not use.
pub(crate) struct Exclusions(Vec<LeftOut>);

impl Exclusions {
    pub async fn pool(run: &Run<'_>, own: &[LeftOut]) -> Self {
        let own = own
            .iter()
            .flat_map(|own| [own.rows as f64, own.patients as f64]);
        let pooled = run.steps.sum(own.collect()).await;
        let left_out = |sums: &[f64]| LeftOut {
            rows: sums[0] as usize,
            patients: sums[1] as usize,
        };
        Self(pooled.chunks(2).map(left_out).collect())
    }

    /// A policy hides the rows of fewer than `min_cell` patients, or of none, and then their total.
    pub fn add_to(self, findings: &mut Findings, subset: &Subset, min_cell: usize) {
        let shown =
            |taken: &LeftOut| (min_cell <= 1 || taken.patients >= min_cell).then_some(taken.rows);
        let total: Option<usize> = self.0.iter().map(shown).sum();
        findings.tables.put(ROWS_DROPPED, total);
        if subset.is_set() {
            let reasons = subset.reasons().chain([UNUSABLE.to_owned()]);
            let counts = reasons.zip(self.0.iter().map(shown));
            let exclusions = counts.map(|(reason, rows)| Exclusion { reason, rows });
            findings.tables.put(EXCLUSIONS, exclusions.collect());
            return;
        }
        findings.notices.extend(match total {
            Some(0) => None,
            Some(rows) => Some(format!(
                "{rows} rows were dropped at all sites together, for {UNUSABLE}"
            )),
            None => Some(format!(
                "rows are dropped if they have {UNUSABLE}. The sites' policies hide how many were dropped, \
                 because that affected fewer than {min_cell} patients, and possibly none"
            )),
        });
    }
}
