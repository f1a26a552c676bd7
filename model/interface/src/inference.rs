//! From a covariance to standard errors, and the distributions that tests and intervals rest on.

use super::analyses::{TermTest, Test};
use super::findings::Findings;
use super::settings::Settings;
use super::survey::Agreed;
use crate::findings::Dispersion;
use dnewton_solver::algebra::bisect;
use statrs::distribution::FisherSnedecor;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// What only the coordinator can add up, in a run that ends with no sum.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub objective: Option<f64>,
    pub rows: Option<usize>,
    pub rows_dropped: Option<usize>,
}

/// The chance of falling below `value`: Student's t, or without degrees of freedom the normal.
pub fn below(value: f64, freedom: Option<usize>) -> f64 {
    let student = freedom.and_then(|freedom| StudentsT::new(0.0, 1.0, freedom as f64).ok());
    student.map_or_else(
        || Normal::standard().cdf(value),
        |student| student.cdf(value),
    )
}

/// The standard errors on either side of an estimate that make its 95% interval.
pub fn reach_95(freedom: Option<usize>) -> f64 {
    bisect(0.0, 100.0, |value| below(-value, freedom) < 0.025)
}

pub struct Errors {
    pub std_err: Vec<Option<f64>>,
    pub dispersion: f64,
    pub freedom: Option<usize>,
}

/// The standard errors, or why there are none.
pub fn errors(
    settings: &Settings,
    findings: &Findings,
    totals: Totals,
) -> Result<Errors, &'static str> {
    match settings.common.penalties.shrinkage() {
        Some("l2") => {
            return Err("the `l2` penalty biases the estimates, so standard errors do not apply");
        }
        Some(_) => {
            return Err("the `l1` penalty biases the estimates, so standard errors do not apply");
        }
        None => {}
    }
    let variances = findings.all_variances().ok_or(
        "no pooled Hessian was tracked or could be inverted, so there are no standard errors",
    )?;
    let (mut dispersion, mut freedom) = (1.0, None);
    if findings.dispersion != Dispersion::One {
        const UNKNOWN: &str = "only the coordinator knows the noise in this run, so its result has the standard errors";
        let squares = match findings.dispersion {
            Dispersion::From(squares) => squares,
            _ => 2.0 * totals.objective.or(findings.objective).ok_or(UNKNOWN)?,
        };
        let free = findings
            .free_parameters
            .unwrap_or(variances.len().saturating_sub(findings.held.len()));
        let left = findings
            .rows
            .or(totals.rows)
            .ok_or(UNKNOWN)?
            .saturating_sub(free + findings.nuisance);
        if left == 0 {
            return Err("there are no more rows than parameters, so the noise cannot be estimated");
        }
        dispersion = squares / left as f64;
        freedom = Some(left);
    }
    let held: std::collections::HashSet<&usize> = findings.held.iter().collect();
    let error = |(k, variance): (usize, &f64)| {
        (!held.contains(&k)).then(|| (dispersion * variance.max(0.0)).sqrt())
    };
    let std_err: Vec<Option<f64>> = variances.iter().enumerate().map(error).collect();
    match std_err.iter().flatten().all(|error| *error < 1e300) {
        true => Ok(Errors {
            std_err,
            dispersion,
            freedom,
        }),
        false => Err("the standard errors overflow"),
    }
}

/// A Wald test for each of the terms that have several parameters. Where the noise was estimated,
/// p is that of the F test.
pub fn term_tests(
    agreed: &Agreed,
    x: &[f64],
    findings: &Findings,
    errors: &Errors,
) -> Vec<TermTest> {
    let wald = |(term, parameters): &(String, Vec<usize>)| {
        let covariance = findings.covariance.as_ref()?.among(parameters);
        let values: Vec<f64> = parameters.iter().map(|&k| x[k]).collect();
        let mut test = Test::of_zero(&values, &covariance.scaled(errors.dispersion))?;
        if let Some(freedom) = errors.freedom {
            let tested = parameters.len() as f64;
            test.p = FisherSnedecor::new(tested, freedom as f64)
                .ok()?
                .sf(test.statistic / tested);
        }
        Some(TermTest {
            term: term.clone(),
            test,
        })
    };
    agreed
        .terms
        .iter()
        .filter(|term| term.1.len() > 1)
        .filter_map(wald)
        .collect()
}
