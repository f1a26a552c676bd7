//! What a study reports besides its estimates: tests, tables and exclusions.

use dnewton_solver::algebra::{Cholesky, Symmetric, dot};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

/// What does not apply is empty or `null`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Analyses {
    /// At all sites together.
    pub rows_dropped: Option<usize>,
    pub exclusions: Vec<Exclusion>,
    pub term_tests: Vec<TermTest>,
    pub proportional_hazards: Vec<TermTest>,
    pub log_rank: Option<Test>,
    pub medians: Vec<Median>,
    /// A policy has joined the times of the curves, which are then known only at the times of their rows.
    pub joined_times: bool,
    pub balance: Vec<Balance>,
    pub table: Option<Tabulation>,
    pub largest_residuals: Vec<Residual>,
}

/// One row that fits badly.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Residual {
    pub node: String,
    /// In the file that the row was read from.
    pub line: usize,
    /// Those that it touches.
    pub parameters: Vec<String>,
    pub residual: f64,
    /// Over its own standard error.
    pub standardised: f64,
}

impl Residual {
    pub const LISTED: usize = 10;
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exclusion {
    pub reason: String,
    /// `None` where a policy hides it.
    pub rows: Option<usize>,
}

/// A statistic with a chi-squared distribution.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Test {
    pub statistic: f64,
    pub degrees_of_freedom: usize,
    pub p: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TermTest {
    pub term: String,
    #[serde(flatten)]
    pub test: Test,
}

/// How far the arms differ in one column of the propensity model, without and with the weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Balance {
    pub term: String,
    pub smd_before: Option<f64>,
    pub smd_after: Option<f64>,
}

/// The rows of `table.csv`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Tabulation {
    Curves(Vec<CurvePoint>),
    Description(Vec<Described>),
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

/// The time by which half of a group has had the event. `None` where a curve does not fall so far.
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

impl Analyses {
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

impl Tabulation {
    /// Each row, by the names of the columns.
    pub fn rows(&self) -> Vec<serde_json::Map<String, serde_json::Value>> {
        serde_json::from_value(serde_json::json!(self)).unwrap_or_default()
    }
}

impl Test {
    /// Whether `values` with this covariance could be zero. `None` if that is singular.
    pub fn of_zero(values: &[f64], covariance: &Symmetric) -> Option<Self> {
        const SINGULAR: f64 = 1e-12;
        let units = covariance.units();
        let correlation = covariance.in_units(&units);
        let mut shifted = correlation.clone();
        shifted.add_to_diagonal(-SINGULAR);
        Cholesky::of(&shifted)?;
        let mut whitened: Vec<f64> = values
            .iter()
            .zip(&units)
            .map(|(value, unit)| value / unit)
            .collect();
        Cholesky::of(&correlation)?.forward(&mut whitened);
        let statistic = dot(&whitened, &whitened);
        let distribution = ChiSquared::new(values.len() as f64).ok()?;
        statistic.is_finite().then(|| Self {
            statistic,
            degrees_of_freedom: values.len(),
            p: distribution.sf(statistic),
        })
    }
}
