//! A standing site's folder: the studies and plans that wait, those that are approved, the analysts'
//! budgets, the patients of earlier studies, and the results.

mod approvals;
mod budget;
mod earlier;
mod folder;
mod plans;
mod request;
mod store;

pub use approvals::{Approval, Waiting};
pub use earlier::Comparison;
pub use folder::{AUDIT, SiteFiles, Studies};
pub use plans::Plan;
pub use request::{Request, SHORTEST_ID};
pub(crate) use request::{is_usual, stored};
pub use store::Damaged;

use dnewton_table::Result;
use folder::{APPROVED, PLANS, WAITING};

/// All that a steward has to decide, or has decided.
pub struct Contents {
    pub plans: Vec<Plan>,
    pub waiting: Vec<Waiting>,
    /// Each with its study's id.
    pub approved: Vec<(String, Approval)>,
    pub damaged: Vec<Damaged>,
}

impl Studies {
    pub fn contents(&self) -> Result<Contents> {
        let mut damaged = Vec::new();
        Ok(Contents {
            plans: self.read_all(PLANS, &mut damaged)?,
            waiting: self.read_all(WAITING, &mut damaged)?,
            approved: self.read_named(APPROVED, &mut damaged)?,
            damaged,
        })
    }
}
