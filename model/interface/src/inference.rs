//! From a covariance to standard errors, tests, intervals and ratios.

use crate::findings::{Dispersion, Findings, finite};
use crate::settings::Settings;
use crate::survey::Agreed;
use dnewton_solver::algebra::{Cholesky, Symmetric, bisect, dot};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor, Normal, StudentsT};

/// A standard error beyond this has all but overflowed.
const LARGEST_ERROR: f64 = 1e300;
/// The distribution of Student's t squares its statistic.
const LARGEST_STATISTIC: f64 = 1e150;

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
    // Where each parameter has its own degrees of freedom, a combination of several has the fewest.
    let (mut dispersion, mut freedom) = (1.0, findings.freedoms.iter().min().copied());
    if let Dispersion::Known(known) = findings.dispersion {
        dispersion = known;
    } else if findings.dispersion != Dispersion::One {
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
    let undetermined = findings.undetermined.iter().flatten();
    let without_error: std::collections::HashSet<&usize> =
        findings.held.iter().chain(undetermined).collect();
    let error = |(k, variance): (usize, &f64)| {
        (!without_error.contains(&k)).then(|| (dispersion * variance.max(0.0)).sqrt())
    };
    let std_err: Vec<Option<f64>> = variances.iter().enumerate().map(error).collect();
    match std_err.iter().flatten().all(|error| *error < LARGEST_ERROR) {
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
fn term_tests(agreed: &Agreed, x: &[f64], findings: &Findings, errors: &Errors) -> Vec<TermTest> {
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

impl Test {
    /// Whether `values` with this covariance could be zero. `None` if that is singular.
    pub fn of_zero(values: &[f64], covariance: &Symmetric) -> Option<Self> {
        /// A correlation matrix with an eigenvalue below this is singular but for rounding.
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
        Self::chi_square(dot(&whitened, &whitened), values.len())
    }

    /// `None` with no degree of freedom.
    pub fn chi_square(statistic: f64, degrees_of_freedom: usize) -> Option<Self> {
        let distribution = ChiSquared::new(degrees_of_freedom as f64).ok()?;
        statistic.is_finite().then(|| Self {
            statistic,
            degrees_of_freedom,
            p: distribution.sf(statistic),
        })
    }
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
    fn new(x: &[f64], errors: &Errors, untested: &[usize], freedoms: &[usize]) -> Self {
        let (mut std_err, freedom) = (errors.std_err.clone(), errors.freedom);
        for &k in untested {
            std_err[k] = None;
        }
        let freedom_of = |k: usize| freedoms.get(k).copied().or(freedom);
        let usual_reach = reach_95(freedom);
        let reach = |k: usize| {
            freedoms
                .get(k)
                .map_or(usual_reach, |&own| reach_95(Some(own)))
        };
        let each = |of: &dyn Fn(usize, f64, f64) -> f64| {
            (x.iter().zip(&std_err).enumerate())
                .map(|(k, (&x, &error))| finite(of(k, x, error?)))
                .collect::<Vec<_>>()
        };
        let statistic: Vec<Option<f64>> = each(&|_, x, error| x / error)
            .into_iter()
            .map(|ratio| ratio.filter(|ratio| ratio.abs() < LARGEST_STATISTIC))
            .collect();
        Self {
            test: if freedom.is_some() { "t" } else { "z" }.to_owned(),
            degrees_of_freedom: freedom,
            p: statistic
                .iter()
                .enumerate()
                .map(|(k, statistic)| {
                    statistic.map(|value| 2.0 * below(-value.abs(), freedom_of(k)))
                })
                .collect(),
            statistic,
            lower_95: each(&|k, x, error| x - reach(k) * error),
            upper_95: each(&|k, x, error| x + reach(k) * error),
        }
    }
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

/// All that follows from an estimate and its errors.
pub struct Inferred {
    pub inference: Option<Inference>,
    pub ratios: Option<Ratios>,
    pub term_tests: Vec<TermTest>,
}

/// For one answer, or for one group's. Without `errors` there are only the ratios' estimates.
pub fn infer(
    settings: &Settings,
    agreed: &Agreed,
    x: &[f64],
    findings: &Findings,
    errors: Option<&Errors>,
) -> Inferred {
    let inference =
        errors.map(|errors| Inference::new(x, errors, &findings.untested, &findings.freedoms));
    Inferred {
        ratios: settings
            .traits
            .ratio
            .map(|name| Ratios::new(name, agreed, x, inference.as_ref())),
        term_tests: errors.map_or(Vec::new(), |errors| term_tests(agreed, x, findings, errors)),
        inference,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_near(found: Option<f64>, expected: f64) -> bool {
        found.is_some_and(|found| (found / expected - 1.0).abs() < 1e-6)
    }

    /// The figures are those of R's `pt`, `qt`, `pnorm` and `qnorm`.
    #[test]
    fn a_parameter_has_a_test_only_where_its_error_applies() {
        for (freedom, p, reach) in [
            (Some(10), 0.07338803, 2.228139),
            (None, 0.04550026, 1.959964),
        ] {
            let std_err = vec![Some(0.5), Some(0.5), None, Some(0.0)];
            let errors = Errors {
                std_err,
                dispersion: 1.0,
                freedom,
            };
            let inference = Inference::new(&[1.0; 4], &errors, &[1], &[]);
            assert!(
                is_near(inference.p[0], p) && is_near(inference.upper_95[0], 1.0 + 0.5 * reach)
            );
            assert_eq!(inference.p[1..], [None; 3]);
            assert_eq!(inference.lower_95[1..], [None, None, Some(1.0)]);
        }
    }

    #[test]
    fn a_joint_test_needs_a_regular_covariance() {
        let covariance = |across: f64| Symmetric::from_packed(2, &[4.0, across, 1.0]);
        let test = Test::of_zero(&[2.0, 2.0], &covariance(0.0));
        // On two degrees of freedom, p is e to the power of minus half the statistic.
        assert!(is_near(test.map(|test| test.p), (-2.5_f64).exp()));
        assert!(Test::of_zero(&[2.0, 2.0], &covariance(2.0)).is_none());
    }
}
