//! The verdict of all sites on whether a design singles out a patient.

use super::disclosure::refusal;
use super::kind::Countable;
use super::recipe::Run;
use crate::Result;
use dnewton_table::Table;

/// All sites refuse together if the design singles out a patient of any, and none learns whose.
pub async fn check_leverage(design: &dyn Countable, run: &Run<'_>, table: &Table) -> Result<()> {
    if run.agreed.min_cell <= 1 {
        return Ok(());
    }
    let is_own = design.singles_out(run, table).await?;
    let [sites] = run.sum_array([f64::from(is_own)]).await;
    let whose = if is_own { "this site" } else { "another site" };
    match sites == 0.0 {
        true => Ok(()),
        false => Err(refusal(
            "min_cell",
            format!("its terms, weights or offsets single out a patient of {whose}"),
        )),
    }
}
