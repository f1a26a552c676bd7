//! A grid's own fields of a result.

use dnewton_interface::Result;
use dnewton_interface::tables::{Field, Tables};
use serde::{Deserialize, Serialize};

pub(crate) const INJECTIONS: Field<Vec<Injection>> = Field::new("injections");
pub(crate) const BRANCHES: Field<Vec<BranchFlow>> = Field::new("branches");
pub(crate) const REMOVED_METERS: Field<Vec<RemovedMeter>> = Field::new("removed_meters");
pub(crate) const CRITICAL_METERS: Field<Vec<CriticalMeter>> = Field::new("critical_meters");

/// Generation less load, in MW and MVAr. `None` where the meters do not determine it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Injection {
    pub bus: u64,
    pub p: Option<f64>,
    pub q: Option<f64>,
    pub p_std_err: Option<f64>,
    pub q_std_err: Option<f64>,
}

/// The power that flows into each end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BranchFlow {
    /// Its row in the case, from 1.
    pub branch: usize,
    pub from: u64,
    pub to: u64,
    pub in_service: bool,
    pub p_from: Option<f64>,
    pub q_from: Option<f64>,
    pub p_to: Option<f64>,
    pub q_to: Option<f64>,
    /// The larger apparent power, in percent of its rating.
    pub loading: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemovedMeter {
    pub meter: String,
    pub area: String,
    /// Its normalised residual when it was removed, without the sign.
    pub standardised: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CriticalMeter {
    pub meter: String,
    pub area: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct GridTables {
    pub removed_meters: Vec<RemovedMeter>,
    pub critical_meters: Vec<CriticalMeter>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub injections: Vec<Injection>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub branches: Vec<BranchFlow>,
}

impl GridTables {
    pub fn of(tables: &Tables) -> Result<Self> {
        let mut grid = Self {
            removed_meters: tables.rows(REMOVED_METERS)?,
            critical_meters: tables.rows(CRITICAL_METERS)?,
            injections: tables.rows(INJECTIONS)?,
            branches: tables.rows(BRANCHES)?,
        };
        grid.injections.sort_by_key(|injection| injection.bus);
        grid.branches.sort_by_key(|branch| branch.branch);
        Ok(grid)
    }
}
