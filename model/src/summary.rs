//! From a recipe's findings to what a reader sees: standard errors, tests, intervals and ratios.

use crate::analyses::Analyses;
use crate::{Agreed, Findings, FitFigures, Problem, Result};
use dnewton_interface::disclosure::is_small;
use dnewton_interface::findings::{Dispersion, finite};
use dnewton_interface::inference::{Errors, Inference, Ratios, Totals, errors, infer};
use dnewton_interface::yields::Yield;
use dnewton_locating::{LOCATED, Located};
use dnewton_solver::Status;
use dnewton_solver::outcome::Outcome;
use dnewton_solver::verdict::list_parameters;
use serde::{Deserialize, Serialize};

/// No x is more accurate than this, relatively, whatever its residual says.
const BEST_ACCURACY: f64 = 1e-14;
/// An error of the solver above this share of a standard error shows in the tests.
const BLURRED: f64 = 0.1;

const FELL_BACK: &str = "the recursion stopped making progress, so `exact` mixing gave the answer. Setting \
                         `mixing = \"exact\"` would save those rounds";

/// The statistical part of a result. What does not apply is `null`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub std_err: Option<Vec<Option<f64>>>,
    pub inference: Option<Inference>,
    pub objective: Option<f64>,
    /// The scenario's `[problem]`, as it was run.
    pub problem: serde_json::Value,
    pub rows_used: Option<usize>,
    /// What the parameters' index is called, if they have one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<String>,
    /// For a run that has not converged, but has estimates of all parameters except these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undetermined: Option<Vec<String>>,
    pub ratios: Option<Ratios>,
    pub fit: Option<FitFigures>,
    #[serde(flatten)]
    pub located: Located,
    #[serde(flatten)]
    pub analyses: Analyses,
    pub covariance: Option<Vec<Vec<f64>>>,
    /// This and the rest are what `dnewton predict` needs.
    pub schema: serde_json::Value,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub date_columns: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covariance_root: Option<Vec<Vec<f64>>>,
}

impl Summary {
    /// For a run that has no outcome.
    pub fn of_problem(problem: &Problem) -> Self {
        Self {
            problem: problem.to_json(),
            ..Self::default()
        }
    }

    /// Whether a run of this `status` has an estimate of each parameter that the data determine.
    pub fn has_estimates(&self, status: Status) -> bool {
        status == Status::Converged || self.undetermined.is_some()
    }

    /// The entries of `x`, without those that the data do not determine.
    pub fn determined(&self, names: &[String], x: &[f64]) -> Vec<Option<f64>> {
        let open: std::collections::HashSet<&String> = self.undetermined.iter().flatten().collect();
        let value = |(name, &x): (&String, &f64)| (!open.contains(name)).then_some(x);
        names.iter().zip(x).map(value).collect()
    }

    /// The summary, and what a reader should know before trusting it.
    pub fn new(
        problem: &Problem,
        agreed: &Agreed,
        outcome: &Outcome,
        totals: Totals,
    ) -> Result<(Self, Vec<String>)> {
        let findings = Findings::of(outcome)?;
        let mut analyses = Analyses::of(&findings.tables)?;
        let surveyed = totals
            .rows_dropped
            .filter(|&rows| !is_small(rows, agreed.min_cell));
        analyses.rows_dropped = analyses.rows_dropped.or(surveyed);
        let mut notices = [&agreed.remarks[..], &findings.notices].concat();
        if outcome.verdict.has_fallen_back {
            notices.push(FELL_BACK.to_owned());
        }
        let mut summary = Self {
            objective: totals.objective.or(findings.objective).and_then(finite),
            rows_used: findings.rows.or(totals.rows),
            located: findings.tables.get(LOCATED)?.unwrap_or_default(),
            analyses,
            schema: agreed.schema.clone(),
            index: agreed.index.clone(),
            undetermined: findings.undetermined.as_ref().map(|places| {
                Vec::from_iter(places.iter().filter_map(|&k| outcome.names.get(k).cloned()))
            }),
            date_columns: agreed.dates.clone(),
            ..Self::of_problem(problem)
        };
        if !summary.has_estimates(outcome.verdict.status)
            || outcome.x.is_empty()
            || problem.settings.yields != Yield::One
        {
            return Ok((summary, notices));
        }
        let (is_unpenalised, excess) = (
            problem.settings.common.penalties.shrinkage().is_none(),
            findings.overdispersion,
        );
        summary.fit = findings
            .fit
            .clone()
            .map(|fit| fit.tested(is_unpenalised, excess.unwrap_or(1.0)));
        if findings.is_sandwich && summary.fit.as_ref().is_some_and(|fit| fit.lr_p.is_some()) {
            notices.push(
                "only the standard errors are robust: the likelihood-ratio test still \
                 assumes independent rows, and the model's variance"
                    .to_owned(),
            );
        }
        let errors = errors(&problem.settings, &findings, totals);
        let inferred = infer(
            &problem.settings,
            agreed,
            &outcome.x,
            &findings,
            errors.as_ref().ok(),
        );
        summary.inference = inferred.inference;
        summary.ratios = inferred.ratios;
        summary.analyses.term_tests = inferred.term_tests;
        match errors {
            Ok(errors) => {
                notices.extend(remark_on_bounds(problem, &findings.held, &outcome.names));
                notices.extend(summary.take_errors(errors, findings, &outcome.x));
            }
            Err(_) if findings.omits_errors => {}
            Err(reason) => notices.push(reason.to_owned()),
        }
        Ok((summary, notices))
    }

    fn take_errors(&mut self, errors: Errors, findings: Findings, x: &[f64]) -> Vec<String> {
        let Errors {
            std_err,
            dispersion,
            ..
        } = errors;
        let mut notices = Vec::new();
        let is_blurred = |(x, error): (&f64, &Option<f64>)| {
            // Under known noise, only a parameter that is held has no error.
            error.is_some_and(|error| {
                (error > 0.0 || !matches!(findings.dispersion, Dispersion::Known(_)))
                    && findings.accuracy.max(BEST_ACCURACY) * x.abs() > BLURRED * error
            })
        };
        if x.iter().zip(&std_err).any(is_blurred) {
            notices.push(
                "the standard errors are about as small as the solver's own error, so they and the tests are \
                 unreliable: the fit is perfect, or it needs a lower `tolerance`".to_owned(),
            );
        }

        let order = std_err.len();
        self.covariance = findings.covariance.map(|matrix| {
            (0..order)
                .map(|i| (0..order).map(|j| dispersion * matrix[(i, j)]).collect())
                .collect()
        });
        self.covariance_root = findings.covariance_root;
        self.covariance_root
            .iter_mut()
            .flatten()
            .flatten()
            .for_each(|entry| *entry *= dispersion.sqrt());

        self.std_err = Some(std_err);
        notices
    }
}

/// A parameter that the user has fixed needs none.
fn remark_on_bounds(problem: &Problem, held: &[usize], names: &[String]) -> Option<String> {
    let is_fixed = |k: usize| {
        names.get(k).is_some_and(|name| {
            problem
                .settings
                .common
                .penalties
                .fixed_value(name)
                .is_some()
        })
    };
    let held: Vec<usize> = held.iter().copied().filter(|&k| !is_fixed(k)).collect();
    (!held.is_empty()).then(|| {
        format!("standard errors do not apply on a bound, which holds {}. The others take that value as fixed", list_parameters(&held, names))
    })
}
