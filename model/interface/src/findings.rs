//! What a recipe finds out besides x. Unless it says otherwise, every node finds the same.

use super::tables::{self, Tables};
use crate::{Error, Result};
use dnewton_solver::Status;
use dnewton_solver::algebra::{Cholesky, Symmetric, all_finite};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::encoding;
use dnewton_solver::outcome::Progress;
use dnewton_solver::outcome::{Outcome, Verdict};
use dnewton_solver::shape::Shape;
use dnewton_table::names::printable;
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

pub struct Answer {
    pub verdict: Verdict,
    pub x: Vec<f64>,
    pub findings: Findings,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    pub objective: Option<f64>,
    /// This node's part of the objective, where no sum has added the parts up.
    pub objective_share: Option<f64>,
    pub rows: Option<usize>,
    pub dispersion: Dispersion,
    /// Each parameter's degrees of freedom, where its t test has its own.
    pub freedoms: Vec<usize>,
    /// The parameters that were estimated beside x.
    pub nuisance: usize,
    /// Before it is multiplied by the dispersion.
    pub covariance: Option<Symmetric>,
    /// Its diagonal, where there are too many parameters for the rest.
    pub variances: Option<Vec<f64>>,
    /// Their count in the whole run, where this node knows only its own.
    pub free_parameters: Option<usize>,
    /// The columns of R, where the covariance R Rᵀ is too ill-conditioned to predict with.
    pub covariance_root: Option<Vec<Vec<f64>>>,
    /// The parameters that lie on a bound, or that `l1` holds at zero.
    pub held: Vec<usize>,
    /// For a run that has not converged, but has estimates of all parameters except these.
    pub undetermined: Option<Vec<usize>>,
    /// The relative error of x.
    pub accuracy: f64,
    pub fit: Option<FitFigures>,
    /// The estimated dispersion of a family whose likelihood has none.
    pub overdispersion: Option<f64>,
    pub is_sandwich: bool,
    /// The scenario has asked for no standard errors.
    pub omits_errors: bool,
    /// The parameters, such as a standard deviation, for which a Wald test and interval would mislead.
    pub untested: Vec<usize>,
    pub tables: Tables,
    /// This site's own, which no other may see.
    #[serde(skip)]
    pub private: Tables,
    pub notices: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Dispersion {
    #[default]
    One,
    /// Twice the objective, over the degrees of freedom. With f = c · RSS the Hessian is 2c · JᵀJ, so c
    /// cancels.
    FromObjective,
    /// This sum of squares, over the degrees of freedom.
    From(f64),
    /// It is this, and is not estimated.
    Known(f64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FitFigures {
    pub log_likelihood: Option<f64>,
    pub deviance: Option<f64>,
    pub null_deviance: Option<f64>,
    pub aic: Option<f64>,
    pub r_squared: Option<f64>,
    /// The likelihood-ratio test against the null model.
    pub lr_statistic: Option<f64>,
    pub lr_degrees_of_freedom: usize,
    pub lr_p: Option<f64>,
}

impl FitFigures {
    /// `counted` parameters go into the AIC, and `tested` of them are not in the null model.
    pub fn new(
        log_likelihood: f64,
        deviance: f64,
        null_deviance: f64,
        counted: usize,
        tested: usize,
    ) -> Self {
        Self {
            log_likelihood: finite(log_likelihood),
            deviance: finite(deviance),
            null_deviance: finite(null_deviance),
            aic: finite(2.0 * (counted as f64 - log_likelihood)),
            r_squared: None,
            lr_statistic: finite(null_deviance - deviance),
            lr_degrees_of_freedom: tested,
            lr_p: None,
        }
    }

    /// A penalised fit does not maximise the likelihood, so it has no test and no AIC. As in R's `anova`,
    /// the statistic stays the drop in deviance, and its p allows for the dispersion.
    pub fn tested(self, is_unpenalised: bool, dispersion: f64) -> Self {
        let distribution = ChiSquared::new(self.lr_degrees_of_freedom as f64)
            .ok()
            .filter(|_| is_unpenalised);
        let lr_statistic = self.lr_statistic.filter(|_| distribution.is_some());
        let lr_p = distribution
            .zip(lr_statistic)
            .map(|(distribution, statistic)| distribution.sf((statistic / dispersion).max(0.0)));
        Self {
            lr_statistic,
            lr_p,
            aic: self.aic.filter(|_| is_unpenalised),
            ..self
        }
    }
}

pub fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

pub fn held(constraints: Option<&Constraints>, x: &[f64]) -> Vec<usize> {
    let Some(free) = constraints.map(|constraints| constraints.free(x)) else {
        return Vec::new();
    };
    (0..x.len())
        .filter(|k| free.binary_search(k).is_err())
        .collect()
}

/// The inverse among the parameters that are not `held`, and zero for those that are.
pub fn invert(information: &Symmetric, held: &[usize]) -> Option<Symmetric> {
    let mut factor = Cholesky::of_order(information.order());
    let set_apart = |matrix: &mut Symmetric| {
        for &k in held {
            (0..information.order()).for_each(|other| matrix[(k, other)] = f64::from(other == k));
        }
    };
    let mut inverse = factor
        .factor_changed(information, set_apart)
        .then(|| factor.inverse_matrix())?;
    held.iter().for_each(|&k| inverse[(k, k)] = 0.0);
    all_finite(inverse.packed()).then_some(inverse)
}

impl Answer {
    pub fn bare(verdict: Verdict, x: Vec<f64>) -> Self {
        Self {
            verdict,
            x,
            findings: Findings::default(),
        }
    }

    /// For an error that all nodes find alike, from pooled sums. Among many problems it fails only this one.
    pub fn refused(shape: &Shape, error: Error) -> Result<Self> {
        if !shape.may_fail_alone {
            return Err(error);
        }
        let verdict = Verdict::new(Status::Stalled, error.to_string(), Progress::START);
        Ok(Self::bare(verdict, vec![0.0; shape.dimension()]))
    }

    /// For a recipe that has no parameters.
    pub fn tabulated(message: String, findings: Findings) -> Self {
        let progress = Progress {
            residual: 0.0,
            ..Progress::START
        };
        Self {
            verdict: Verdict::new(Status::Converged, message, progress),
            x: Vec::new(),
            findings,
        }
    }

    /// Whether it has an estimate of each parameter that the data determine.
    pub fn has_estimates(&self) -> bool {
        self.verdict.status == Status::Converged || self.findings.undetermined.is_some()
    }

    pub fn into_outcome(mut self, agreed_names: &[String]) -> Outcome {
        // It may name a parameter, and so a level from the rows.
        self.verdict.message = printable(&self.verdict.message);
        // A result is stored as JSON, which has no infinity.
        let findings = &mut self.findings;
        findings
            .variances
            .take_if(|variances| !all_finite(variances));
        findings
            .covariance
            .take_if(|covariance| !all_finite(covariance.packed()));
        findings
            .covariance_root
            .take_if(|root| !root.iter().all(|column| all_finite(column)));
        Outcome {
            names: agreed_names.to_vec(),
            private: encoding::encode(&findings.private),
            details: encoding::encode(findings),
            ..Outcome::new(self.verdict, self.x)
        }
    }
}

impl Findings {
    pub fn of(outcome: &Outcome) -> Result<Self> {
        tables::decode(&outcome.details)
    }

    /// Before they are multiplied by the dispersion.
    pub fn all_variances(&self) -> Option<Vec<f64>> {
        let diagonal = |matrix: &Symmetric| (0..matrix.order()).map(|k| matrix[(k, k)]).collect();
        self.variances
            .clone()
            .or_else(|| self.covariance.as_ref().map(diagonal))
    }
}
