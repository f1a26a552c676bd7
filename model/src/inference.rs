//! Standard errors, tests and intervals from the inverse of the pooled Hessian.

use dnewton_proto::problem::Problem;
use dnewton_solver::method::Model;
use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// One entry per parameter. A statistic is `None` where its standard error is 0.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inference {
    /// `t` or `z`.
    pub test: String,
    pub degrees_of_freedom: Option<usize>,
    pub statistic: Vec<Option<f64>>,
    pub p: Vec<Option<f64>>,
    pub lower_95: Vec<f64>,
    pub upper_95: Vec<f64>,
}

/// The standard errors and what follows from them, or why there are none.
pub(crate) fn infer(
    problem: &Problem,
    model: Model,
    x: &[f64],
    variances: Option<&[f64]>,
    objective: f64,
    rows: usize,
) -> Result<(Vec<f64>, Inference), &'static str> {
    if problem.l2 > 0.0 {
        return Err("the `l2` penalty biases the estimates, so standard errors do not apply");
    }
    let variances = variances
        .ok_or("no pooled Hessian was tracked or could be inverted, so there are no standard errors")?;
    let is_least_squares = model.is_least_squares();
    let freedom = is_least_squares.then(|| rows.saturating_sub(x.len()));
    // With f = c · RSS the Hessian is 2c · JᵀJ, so c cancels.
    let dispersion = freedom.map_or(1.0, |freedom| 2.0 * objective / freedom as f64);
    let student = freedom.map(|freedom| StudentsT::new(0.0, 1.0, freedom as f64)).transpose();
    let student =
        student.map_err(|_| "there are no more rows than parameters, so the noise cannot be estimated")?;
    let std_err: Vec<f64> = variances.iter().map(|variance| (dispersion * variance).sqrt()).collect();
    let below =
        |value: f64| student.map_or_else(|| Normal::standard().cdf(value), |student| student.cdf(value));
    let reach = dnewton_solver::algebra::bisect(0.0, 100.0, |value| below(-value) < 0.025);
    let statistic: Vec<Option<f64>> = x
        .iter()
        .zip(&std_err)
        .map(|(x, error)| Some(x / error).filter(|ratio| ratio.abs() < 1e150))
        .collect();
    let bound =
        |sign: f64| x.iter().zip(&std_err).map(|(x, error)| x + sign * reach * error).collect::<Vec<f64>>();
    let inference = Inference {
        test: if is_least_squares { "t" } else { "z" }.to_owned(),
        degrees_of_freedom: freedom,
        p: statistic.iter().map(|statistic| statistic.map(|value| 2.0 * below(-value.abs()))).collect(),
        statistic,
        lower_95: bound(-1.0),
        upper_95: bound(1.0),
    };
    let is_finite = inference.lower_95.iter().chain(&inference.upper_95).all(|bound| bound.is_finite());
    if is_finite { Ok((std_err, inference)) } else { Err("the standard errors overflow") }
}
