//! One node's side of a problem, as a kind sees it.

use super::disclosure::{Thresholds, Unit};
use std::sync::OnceLock;

use super::function::{FirstFailure, Function, Programs};
use super::penalty::Ridge;
use super::settings::Settings;
use super::survey::Agreed;
use super::yields::Yield;
use crate::{Error, Result};
use dnewton_solver::elimination::{Extent, Limits};
use dnewton_table::Table;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct SiteOptions {
    pub name: String,
    /// The node's place in the scenario, and the scenario's seed.
    pub index: usize,
    pub seed: u64,
    pub threads: usize,
    /// The rows are not the coordinator's own, so no cell may reach it.
    pub is_guarded: bool,
    /// The limits in the site's policy.
    pub thresholds: Option<Thresholds>,
    /// The column that tells which rows are one patient's.
    pub patient: Option<String>,
    /// The rows may be needed for a second recipe. Otherwise the first one frees them.
    pub keeps_rows: bool,
    /// The bytes that the process may use, where that is known.
    pub memory: Option<u64>,
}

pub struct Site {
    pub settings: Arc<Settings>,
    pub options: SiteOptions,
    pub function: Function,
    pub programs: Programs,
    pub failure: FirstFailure,
    /// Why its rows do not suit the study, where only the screening of all sites may show that.
    pub deferred_fault: OnceLock<Error>,
    /// Its rows arrive while the run goes on.
    pub is_live: bool,
}

impl Site {
    /// Its thresholds, if they are judged on a count over all sites. Nobody sees its own sums then.
    pub fn pooled_thresholds(&self) -> Option<Thresholds> {
        let settings = &self.settings;
        let can_pool =
            settings.is_masked() && settings.yields != Yield::Series && settings.traits.has_cells;
        self.options
            .thresholds
            .filter(|thresholds| can_pool && thresholds.unit == Unit::People)
    }

    /// Its thresholds, if they are judged on its own rows, because others see its own sums.
    pub fn unpooled_thresholds(&self) -> Option<Thresholds> {
        self.options
            .thresholds
            .filter(|_| self.pooled_thresholds().is_none())
    }

    /// A count of rows for a notice. Under masks no count leaves the site.
    pub fn count_of(&self, rows: usize) -> String {
        if self.settings.is_masked() {
            "some".to_owned()
        } else {
            rows.to_string()
        }
    }

    /// An error as others may see it.
    pub fn outward(&self, error: &Error) -> Error {
        match self.options.thresholds {
            _ if !self.options.is_guarded => error.clone(),
            Some(_) => error.without_rows(),
            None => error.without_cells(),
        }
    }

    /// Under a policy, a node's messages show nothing but its function on its cut.
    pub fn limits(&self) -> Limits {
        Limits {
            extent: match self.options.thresholds {
                Some(_) => Extent::Full,
                None => Extent::SmallestMessage,
            },
            memory: self.options.memory,
        }
    }

    pub fn ridge(&self, agreed: &Agreed, nodes: usize) -> Ridge {
        Ridge::new(
            self.settings.common.penalties.l2 / nodes as f64,
            agreed.penalised.clone(),
        )
    }
}

pub fn require(table: Option<&Table>) -> Result<&Table> {
    table.ok_or_else(no_table)
}

pub fn no_table() -> Error {
    Error::new("it has no table").remedy(
        "give `data` in the scenario, or the agent `--data FILE` (a \
         header alone makes a node that only relays)",
    )
}
