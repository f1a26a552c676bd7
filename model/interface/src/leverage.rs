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
    let own = design.singles_out(run, table).await?;
    let [sites] = run.sum_array([f64::from(own.is_some())]).await;
    let why = match own {
        _ if sites == 0.0 => return Ok(()),
        Some(culprit) => format!("{culprit} gives a patient of this site too much leverage"),
        None => "a patient of another site has too much leverage".to_owned(),
    };
    Err(refusal("min_cell", why))
}
