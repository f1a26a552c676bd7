//! The kinds' own tables, as fields of a result.

use crate::exclusions::{EXCLUSIONS, ROWS_DROPPED};
use crate::{Findings, Result};
use dnewton_interface::indexed::LARGEST_RESIDUALS;
use dnewton_interface::misfit::CHI_SQUARE;
use dnewton_interface::tables::{self, Tables};
use dnewton_locating::LOCATED;
use dnewton_solver::outcome::Outcome;
use dnewton_statistics::tables::{
    self as statistics, BALANCE, BASELINE_HAZARD, CHOSEN_TIMES, CURVES, DESCRIPTION, EVENTS,
    IMPUTATION, INCIDENCE, JOINED_TIMES, LOG_RANK, MEDIANS, PROPORTIONAL_HAZARDS, RANDOM_EFFECTS,
    SUBGROUPS, TOTALS, VALIDATION,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

pub use crate::exclusions::Exclusion;
pub use dnewton_grid::tables::{BranchFlow, GridTables, Injection, RemovedMeter};
pub use dnewton_interface::indexed::Residual;
pub use dnewton_interface::inference::{TermTest, Test};
pub use dnewton_interface::misfit::{SIGNIFICANCE, residual_limit};
pub use dnewton_statistics::tables::{
    Balance, BaselinePoint, CurvePoint, Described, IncidencePoint, Median, MissingInformation,
    Performance, RandomEffect, RiskGroup, Subgroup, each_curve, each_incidence,
};

/// What does not apply is empty or `null`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Analyses {
    /// At all sites together.
    pub rows_dropped: Option<usize>,
    pub exclusions: Vec<Exclusion>,
    pub term_tests: Vec<TermTest>,
    pub proportional_hazards: Vec<TermTest>,
    /// Of a Cox model.
    pub events: Option<usize>,
    pub baseline_hazard: Vec<BaselinePoint>,
    pub log_rank: Option<Test>,
    /// Of the residuals against their known `noise`.
    pub chi_square: Option<Test>,
    pub medians: Vec<Median>,
    /// A policy has joined the times of the curves, which are then known only at the times of their rows.
    pub joined_times: bool,
    /// The curves are given only at these.
    pub times: Vec<f64>,
    pub balance: Vec<Balance>,
    pub subgroups: Vec<Subgroup>,
    pub validation: Option<Validation>,
    pub imputation: Vec<MissingInformation>,
    pub table: Option<Tabulation>,
    /// A description of all groups together.
    pub totals: Vec<Described>,
    pub largest_residuals: Vec<Residual>,
    #[serde(flatten)]
    pub grid: GridTables,
}

/// The rows of `table.csv`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Tabulation {
    Curves(Vec<CurvePoint>),
    Description(Vec<Described>),
    Incidence(Vec<IncidencePoint>),
}

/// Its own figures are those on the rows that were fitted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Validation {
    #[serde(flatten)]
    pub whole: Performance,
    pub calibration: Vec<RiskGroup>,
    /// On all rows, each predicted by the fit without its site.
    pub left_out: Option<Performance>,
    pub sites: Vec<SitePerformance>,
}

/// On one site's rows, predicted by the fit without them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SitePerformance {
    pub site: String,
    #[serde(flatten)]
    pub performance: Performance,
}

impl Validation {
    fn of(found: statistics::Validation) -> Self {
        let site = |(site, performance)| SitePerformance { site, performance };
        Self {
            whole: found.whole,
            calibration: found.calibration,
            left_out: found.left_out,
            sites: found.sites.into_iter().map(site).collect(),
        }
    }
}

impl Analyses {
    /// All but the tests of terms, which follow from the covariance.
    pub(crate) fn of(tables: &Tables) -> Result<Self> {
        let curves = tables.get(CURVES)?.map(Tabulation::Curves);
        let incidence = tables.get(INCIDENCE)?.map(Tabulation::Incidence);
        let hazards = tables.rows(PROPORTIONAL_HAZARDS)?.into_iter();
        let mut largest_residuals = tables.rows(LARGEST_RESIDUALS)?;
        Residual::keep_largest(&mut largest_residuals);
        Ok(Self {
            rows_dropped: tables.get(ROWS_DROPPED)?.flatten(),
            exclusions: tables.rows(EXCLUSIONS)?,
            term_tests: Vec::new(),
            proportional_hazards: hazards
                .map(|(term, test)| TermTest { term, test })
                .collect(),
            events: tables.get(EVENTS)?,
            baseline_hazard: tables.rows(BASELINE_HAZARD)?,
            log_rank: tables.get(LOG_RANK)?.flatten(),
            chi_square: tables.get(CHI_SQUARE)?.flatten(),
            medians: tables.rows(MEDIANS)?,
            joined_times: tables.get(JOINED_TIMES)?.unwrap_or(false),
            times: tables.rows(CHOSEN_TIMES)?,
            balance: tables.rows(BALANCE)?,
            subgroups: tables.rows(SUBGROUPS)?,
            validation: tables.get(VALIDATION)?.map(Validation::of),
            imputation: tables.rows(IMPUTATION)?,
            totals: tables.rows(TOTALS)?,
            table: curves
                .or(incidence)
                .or(tables.get(DESCRIPTION)?.map(Tabulation::Description)),
            largest_residuals,
            grid: GridTables::of(tables)?,
        })
    }

    /// Completes a stored result that has curves and no `medians`. Only its `notices` tell whether
    /// the times were joined, and then the medians cannot be had.
    pub fn upgrade(&mut self, notices: &[String]) {
        if let (Some(Tabulation::Curves(points)), []) = (&self.table, &self.medians[..]) {
            self.joined_times = notices
                .iter()
                .any(|notice| notice.contains("times are joined until"));
            let whole = each_curve(points).filter(|_| !self.joined_times);
            self.medians = whole.filter_map(Median::of).collect();
        }
    }
}

impl Tabulation {
    /// Each row, by the names of the columns.
    pub fn rows(&self) -> Vec<Map<String, Value>> {
        let rows = json!(self);
        let rows = rows.as_array().into_iter().flatten();
        rows.filter_map(Value::as_object).cloned().collect()
    }
}

/// Those of the node's own clusters.
pub fn random_effects(outcome: &Outcome) -> Result<Vec<RandomEffect>> {
    tables::decode::<Tables>(&outcome.private)?.rows(RANDOM_EFFECTS)
}

/// All the findings that leave a node, as its audit records them.
pub fn findings_to_json(outcome: &Outcome) -> Result<Value> {
    let mut findings = Findings::of(outcome)?;
    let tables = std::mem::take(&mut findings.tables);
    let mut json = json!(findings);
    json.as_object_mut()
        .map(|fields| fields.shift_remove("tables"));
    json["analyses"] = json!(Analyses::of(&tables)?);
    json["particulars"] = json!(tables.get(LOCATED)?);
    Ok(json)
}
