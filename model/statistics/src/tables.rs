//! What these kinds report besides their estimates.

use dnewton_interface::inference::Test;
use dnewton_interface::kind::Horizon;
use dnewton_interface::tables::Field;
use serde::{Deserialize, Serialize};

pub const DESCRIPTION: Field<Vec<Described>> = Field::new("description");
/// The same for all groups together, where there are several.
pub const TOTALS: Field<Vec<Described>> = Field::new("totals");
pub const CURVES: Field<Vec<CurvePoint>> = Field::new("curves");
pub const JOINED_TIMES: Field<bool> = Field::new("joined_times");
/// The `times` at which alone the curves are given.
pub const CHOSEN_TIMES: Field<Vec<f64>> = Field::new("times");
pub const INCIDENCE: Field<Vec<IncidencePoint>> = Field::new("incidence");
pub const MEDIANS: Field<Vec<Median>> = Field::new("medians");
pub const LOG_RANK: Field<Option<Test>> = Field::new("log_rank");
/// Each term with its test.
pub const PROPORTIONAL_HAZARDS: Field<Vec<(String, Test)>> = Field::new("proportional_hazards");
/// Of a Cox model, in all its rows.
pub const EVENTS: Field<usize> = Field::new("events");
pub const BASELINE_HAZARD: Field<Vec<BaselinePoint>> = Field::new("baseline_hazard");
pub const BALANCE: Field<Vec<Balance>> = Field::new("balance");
pub const SUBGROUPS: Field<Vec<Subgroup>> = Field::new("subgroups");
pub const VALIDATION: Field<Validation> = Field::new("validation");
pub const IMPUTATION: Field<Vec<MissingInformation>> = Field::new("imputation");
/// Among the private tables.
pub const RANDOM_EFFECTS: Field<Vec<RandomEffect>> = Field::new("random_effects");

/// How far the arms differ in one column of the propensity model, without and with the weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Balance {
    pub term: String,
    pub smd_before: Option<f64>,
    pub smd_after: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CurvePoint {
    pub group: String,
    pub time: f64,
    pub at_risk: usize,
    pub events: usize,
    pub survival: f64,
    pub lower_95: Option<f64>,
    pub upper_95: Option<f64>,
}

/// A common baseline hazard, summed up to one of the chosen times.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BaselinePoint {
    pub time: f64,
    pub at_risk: usize,
    pub events: usize,
    /// That of a patient who has this cumulative hazard.
    pub linear_predictor: f64,
    pub cumulative_hazard: f64,
    /// The variance of its logarithm for a patient whose columns are `means`, where that is least.
    pub log_variance: Option<f64>,
    pub means: Vec<f64>,
}

impl BaselinePoint {
    pub fn horizon(&self) -> Horizon<'_> {
        Horizon {
            intercept: self.cumulative_hazard.ln() - self.linear_predictor,
            variance: self.log_variance,
            means: &self.means,
        }
    }
}

/// The chance that one cause has struck by this time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IncidencePoint {
    pub group: String,
    pub cause: String,
    pub time: f64,
    pub at_risk: usize,
    pub events: usize,
    pub incidence: f64,
    pub lower_95: Option<f64>,
    pub upper_95: Option<f64>,
}

pub fn each_incidence(points: &[IncidencePoint]) -> impl Iterator<Item = &[IncidencePoint]> {
    points.chunk_by(|a, b| (&a.group, &a.cause) == (&b.group, &b.cause))
}

/// The time by which half of a group has had the event. `None` where a curve does not fall so far,
/// or a policy withholds the time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Median {
    pub group: String,
    pub median: Option<f64>,
    pub lower_95: Option<f64>,
    pub upper_95: Option<f64>,
}

impl Median {
    /// `curve` must be whole. As in R, a stretch at exactly a half gives its middle.
    pub fn of(curve: &[CurvePoint]) -> Option<Self> {
        /// Above the rounding of a product of many shares.
        const SLACK: f64 = 1e-9;
        let half_time = |share: fn(&CurvePoint) -> Option<f64>| {
            let first_below = |limit: f64| {
                let is_below =
                    |point: &&CurvePoint| share(point).is_some_and(|share| share < limit);
                curve.iter().find(is_below).map(|point| point.time)
            };
            let reached = first_below(0.5 + SLACK)?;
            Some(first_below(0.5 - SLACK).map_or(reached, |passed| 0.5 * (reached + passed)))
        };
        Some(Self {
            group: curve.first()?.group.clone(),
            median: half_time(|point| Some(point.survival)),
            lower_95: half_time(|point| point.lower_95),
            upper_95: half_time(|point| point.upper_95),
        })
    }
}

pub fn each_curve(points: &[CurvePoint]) -> impl Iterator<Item = &[CurvePoint]> {
    points.chunk_by(|a, b| a.group == b.group)
}

/// A variable of numbers, or one level of a category, in one group.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Described {
    pub variable: String,
    pub level: Option<String>,
    pub group: String,
    pub n: Option<usize>,
    pub missing: Option<usize>,
    pub mean: Option<f64>,
    pub sd: Option<f64>,
    pub q25: Option<f64>,
    pub median: Option<f64>,
    pub q75: Option<f64>,
    pub share: Option<f64>,
    /// The standardised difference from the first group.
    pub smd: Option<f64>,
}

/// One cluster's predicted random effect. It stays at the cluster's site.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RandomEffect {
    pub cluster: String,
    pub term: String,
    pub estimate: f64,
    pub std_err: f64,
}

/// The coefficient of the model's first term within one level of a variable.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Subgroup {
    pub variable: String,
    pub level: String,
    pub n: usize,
    /// `None` for a response that has none.
    pub events: Option<usize>,
    pub estimate: Option<f64>,
    pub std_err: Option<f64>,
    pub lower_95: Option<f64>,
    pub upper_95: Option<f64>,
    /// The same in all levels of a variable.
    pub p_interaction: Option<f64>,
}

/// How well the predicted risks suit some rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Performance {
    pub n: usize,
    pub events: usize,
    pub auc: Option<f64>,
    pub auc_std_err: Option<f64>,
    pub brier: f64,
    /// With the slope held at 1. It is 0 where the risks are right on average.
    pub calibration_intercept: Option<f64>,
    /// It is below 1 where the risks are too extreme.
    pub calibration_slope: Option<f64>,
}

/// Rows with about the same predicted risk.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RiskGroup {
    pub n: usize,
    pub events: usize,
    /// Their mean risk.
    pub predicted: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Validation {
    /// On the rows that were fitted.
    pub whole: Performance,
    pub calibration: Vec<RiskGroup>,
    /// On all rows, each predicted by the fit without its site.
    pub left_out: Option<Performance>,
    /// The same for each site by its name.
    pub sites: Vec<(String, Performance)>,
}

/// What the missing values cost one parameter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MissingInformation {
    pub term: String,
    /// The fraction of missing information.
    pub fmi: Option<f64>,
    /// Barnard and Rubin's.
    pub degrees_of_freedom: usize,
}
