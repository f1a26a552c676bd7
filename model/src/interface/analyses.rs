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
    pub(crate) const LISTED: usize = 10;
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
    pub(crate) fn of_zero(values: &[f64], covariance: &Symmetric) -> Option<Self> {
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
