//! Plans: studies that an analyst has submitted together, and that a steward approves together.

use super::approvals::{MAX_WAITING, queue_is_full};
use super::folder::{PLANS, Studies};
use super::request::{Request, SHORTEST_ID};
use super::store;
use dnewton_table::names::quote;
use dnewton_table::{Error, Result};
use serde::{Deserialize, Serialize};

const LONGEST_NAME: usize = 64;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub name: String,
    pub analyst: String,
    pub submitted: String,
    /// Each with its label.
    pub studies: Vec<(String, Request)>,
}

impl Plan {
    /// A name is a file's name too, and must not pass for an id or a scenario file.
    pub fn check_name(name: &str) -> Result<()> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        let is_like_id = name.len() >= SHORTEST_ID && name.chars().all(|c| c.is_ascii_hexdigit());
        match name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.len() <= LONGEST_NAME
            && name.chars().all(is_allowed)
            && !is_like_id
        {
            true => Ok(()),
            false => Err(
                Error::new(format!("{} cannot be the name of a plan", quote(name))).remedy(format!(
                    "use up to {LONGEST_NAME} letters, digits, `-` and `_`, as in `stroke-paper`"
                )),
            ),
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        let ids = |plan: &Self| -> Vec<String> {
            let mut ids: Vec<String> = plan.studies.iter().map(|s| s.1.id.clone()).collect();
            ids.sort();
            ids
        };
        self.analyst == other.analyst && ids(self) == ids(other)
    }
}

impl Studies {
    /// A plan never changes under its name, so a steward approves what she has read.
    pub(crate) fn file_plan(&self, plan: &Plan) -> Result<()> {
        Plan::check_name(&plan.name)?;
        plan.studies.iter().try_for_each(|s| s.1.check_size())?;
        let path = self.file(PLANS, &plan.name);
        match store::read_or_warn::<Plan>(&path) {
            Some(known) if known.is_same(plan) => Ok(()),
            Some(_) => Err(
                Error::new(format!("it has another plan called {}", quote(&plan.name)))
                    .remedy("submit this one under a new name"),
            ),
            None => {
                let plans = self.read_all::<Plan>(PLANS, &mut Vec::new())?;
                let waits = |plan: &&Plan| !self.is_approved(plan);
                if plans.iter().filter(waits).count() >= MAX_WAITING {
                    return Err(queue_is_full("plans"));
                }
                store::write(&path, plan)
            }
        }
    }

    pub fn is_approved(&self, plan: &Plan) -> bool {
        plan.studies.iter().all(|s| self.approval(&s.1).is_some())
    }

    pub fn forget_plan(&self, name: &str) -> Result<()> {
        store::remove(&self.file(PLANS, name))
    }
}
