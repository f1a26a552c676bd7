//! From a recipe's findings to what a reader sees: standard errors, tests, intervals and ratios.

use crate::analyses::Analyses;
use crate::{Agreed, Error, Findings, FitFigures, Problem, Result};
use dnewton_interface::disclosure::is_small;
use dnewton_interface::findings::finite;
use dnewton_interface::inference::term_tests;
use dnewton_interface::inference::{Errors, Totals, below, errors, reach_95};
use dnewton_interface::kind::{Prediction, StoredFit};
use dnewton_interface::survey::decode;
use dnewton_interface::yields::Yield;
use dnewton_locating::Located;
use dnewton_solver::Status;
use dnewton_solver::outcome::Outcome;
use dnewton_solver::verdict::list_parameters;
use dnewton_table::{Cell, Table};
use serde::{Deserialize, Serialize};

const FELL_BACK: &str = "the recursion made no headway, so `exact` mixing gave the answer: \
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

/// One entry per parameter. A statistic is `None` where its standard error is 0 or does not apply.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inference {
    /// `t` or `z`.
    pub test: String,
    pub degrees_of_freedom: Option<usize>,
    pub statistic: Vec<Option<f64>>,
    pub p: Vec<Option<f64>>,
    pub lower_95: Vec<Option<f64>>,
    pub upper_95: Vec<Option<f64>>,
}

/// e to the power of each coefficient and of its interval.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ratios {
    /// Such as "odds ratio".
    pub name: String,
    pub estimate: Vec<Option<f64>>,
    pub lower_95: Vec<Option<f64>>,
    pub upper_95: Vec<Option<f64>>,
}

impl Inference {
    pub(crate) fn new(
        x: &[f64],
        std_err: &[Option<f64>],
        freedom: Option<usize>,
        untested: &[usize],
    ) -> Self {
        let mut std_err = std_err.to_vec();
        for &k in untested {
            std_err[k] = None;
        }
        let reach = reach_95(freedom);
        let each = |of: &dyn Fn(f64, f64) -> f64| {
            x.iter()
                .zip(&std_err)
                .map(|(&x, &error)| finite(of(x, error?)))
                .collect::<Vec<_>>()
        };
        let statistic: Vec<Option<f64>> = each(&|x, error| x / error)
            .into_iter()
            .map(|ratio| ratio.filter(|ratio| ratio.abs() < 1e150))
            .collect();
        Self {
            test: if freedom.is_some() { "t" } else { "z" }.to_owned(),
            degrees_of_freedom: freedom,
            p: statistic
                .iter()
                .map(|statistic| statistic.map(|value| 2.0 * below(-value.abs(), freedom)))
                .collect(),
            statistic,
            lower_95: each(&|x, error| x - reach * error),
            upper_95: each(&|x, error| x + reach * error),
        }
    }
}

impl Summary {
    /// For a run that has no outcome.
    pub fn of_problem(problem: &Problem) -> Self {
        Self {
            problem: problem.to_json(),
            ..Self::default()
        }
    }

    /// The summary, and what a reader should know before trusting it.
    pub fn new(
        problem: &Problem,
        agreed: &Agreed,
        outcome: &Outcome,
        totals: Totals,
    ) -> (Self, Vec<String>) {
        let mut findings = Findings::of(outcome);
        let mut analyses = std::mem::take(&mut findings.analyses);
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
            located: decode(&findings.particulars).unwrap_or_default(),
            analyses,
            schema: agreed.schema.clone(),
            index: agreed.index.clone(),
            date_columns: agreed.dates.clone(),
            ..Self::of_problem(problem)
        };
        if outcome.verdict.status != Status::Converged
            || outcome.x.is_empty()
            || problem.settings.yields != Yield::One
        {
            return (summary, notices);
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
        match errors(&problem.settings, &findings, totals) {
            Ok(errors) => {
                summary.analyses.term_tests = term_tests(agreed, &outcome.x, &findings, &errors);
                notices.extend(remark_on_bounds(problem, &findings.held, &outcome.names));
                notices.extend(summary.take_errors(errors, findings, &outcome.x));
            }
            Err(reason) => notices.push(reason.to_owned()),
        }
        summary.ratios = problem
            .settings
            .traits
            .ratio
            .map(|name| Ratios::new(name, agreed, &outcome.x, summary.inference.as_ref()));
        (summary, notices)
    }

    fn take_errors(&mut self, errors: Errors, findings: Findings, x: &[f64]) -> Vec<String> {
        let Errors {
            std_err,
            dispersion,
            freedom,
        } = errors;
        let mut notices = Vec::new();
        let is_blurred = |(x, error): (&f64, &Option<f64>)| {
            error.is_some_and(|error| findings.accuracy.max(1e-14) * x.abs() > 0.1 * error)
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
        self.inference = Some(Inference::new(x, &std_err, freedom, &findings.untested));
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

impl Ratios {
    /// Only the coefficients of the model's terms have one, and those are the penalised parameters.
    fn new(name: &str, agreed: &Agreed, x: &[f64], inference: Option<&Inference>) -> Self {
        let each = |of: &dyn Fn(usize) -> Option<f64>| {
            (0..x.len())
                .map(|k| finite(of(k).filter(|_| agreed.penalised.contains(&k))?.exp()))
                .collect()
        };
        Self {
            name: name.to_owned(),
            estimate: each(&|k| Some(x[k])),
            lower_95: each(&|k| *inference?.lower_95.get(k)?),
            upper_95: each(&|k| *inference?.upper_95.get(k)?),
        }
    }
}

impl Summary {
    /// One entry per row of `table`. `None` for a row with a missing cell.
    pub fn predict(
        &self,
        problem: &Problem,
        x: &[f64],
        table: &Table,
    ) -> Result<Vec<Option<Prediction>>> {
        if problem.settings.yields != Yield::One {
            return Err(
                Error::new("this run holds many fits").remedy("predict from a run without `by`")
            );
        }
        let dated = self
            .date_columns
            .iter()
            .filter_map(|name| table.find(name).ok().flatten());
        for column in dated.filter(|&column| !table.holds_dates(column)) {
            if let Some(row) = table
                .rows()
                .find(|row| matches!(row.cell(column), Cell::Number(_)))
            {
                return Err(row
                    .cell_error(column, "is a number, where the fit had dates")
                    .remedy("write an ISO date, such as 2024-03-15"));
            }
        }
        let fit = StoredFit {
            x,
            schema: &self.schema,
            covariance: self.covariance.as_deref(),
            covariance_root: self.covariance_root.as_deref(),
            freedom: self
                .inference
                .as_ref()
                .and_then(|inference| inference.degrees_of_freedom),
        };
        problem.model.predict(&fit, table)
    }
}
