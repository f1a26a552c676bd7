//! A regression's steps: fit, and then sum what the fit figures and the errors need.

use super::mixed::{self, Effects};
use super::response::{Estimator, Glm};
use super::validation::validate;
use super::{Family, Regression};
use super::{family, firth};
use crate::design::{CodedTerms, Errors, Fitted, Fitter, function, pool_meat};
use crate::tables::VALIDATION;
use dnewton_interface::findings::{Answer, Dispersion, finite};
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::{Run, value_at};
use dnewton_solver::Objective;
use dnewton_solver::steps::Pending;

use dnewton_interface::robust::Loss;
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Findings, FitFigures, Result};
use dnewton_solver::shape::{Shape, Task};
use dnewton_table::Table;
use std::sync::Arc;

pub(crate) struct RegressionFit {
    model: Glm,
    pub coded: CodedTerms,
    effects: Option<Effects>,
}

impl RegressionFit {
    pub fn new(model: Glm, coded: CodedTerms) -> Result<Self> {
        Ok(Self {
            effects: Effects::of(&coded)?,
            model,
            coded,
        })
    }

    /// The rows, and for grouped ones the logarithm of the ways to arrange their events.
    pub fn read(&self, site: &Site, rows: Option<Table>) -> Result<(Regression, f64)> {
        let table = rows.ok_or_else(site::no_table)?;
        let (mut responses, mut arrangements) = (Vec::with_capacity(table.len()), 0.0);
        let log_choose = |trials: f64, share: f64| {
            libm::lgamma(trials + 1.0)
                - libm::lgamma(trials * share + 1.0)
                - libm::lgamma(trials * (1.0 - share) + 1.0)
        };
        let design = self.coded.build(site, table, |frame, row| {
            let (y, trials) = self
                .model
                .respond(frame, row, self.coded.schema.event.as_ref())?;
            if self.model.family == Family::Logistic && family::is_fraction(y) {
                let weight = frame.weight(row)?.unwrap_or(1.0);
                arrangements += if frame.response.len() == 2 {
                    weight * log_choose(trials, y)
                } else {
                    log_choose(weight, y)
                };
            }
            responses.extend((trials > 0.0).then_some(y));
            Ok(trials)
        })?;
        Ok((
            Regression::new(self.model.family, design, responses),
            arrangements,
        ))
    }

    /// The null model's rows, and its intercept at the pooled mean.
    pub async fn null_model(&self, fitter: &Fitter<'_, Regression>) -> (Regression, f64) {
        let (data, has_intercept) = (&fitter.data, self.coded.specification.has_intercept());
        let total = fitter
            .run
            .steps
            .sum(vec![data.sum_responses(|y| y), data.sum_responses(|_| 1.0)])
            .await;
        (
            data.null_model(has_intercept),
            finite(data.family.link(total[0] / total[1]))
                .filter(|_| has_intercept)
                .unwrap_or(0.0),
        )
    }

    /// With an offset, the null model's intercept is not the pooled mean's.
    pub fn must_fit_null(&self) -> bool {
        self.coded.specification.has_intercept() && !self.coded.terms.offsets.is_empty()
    }

    /// The parameters that were estimated, and those among them that the null model lacks.
    pub fn count_parameters(&self, fitter: &Fitter<'_, Regression>, x: &[f64]) -> (usize, usize) {
        let free = fitter.count_free(&x[..self.coded.coding.width]);
        (
            free,
            free.saturating_sub(self.coded.specification.has_intercept().into()),
        )
    }

    pub async fn conclude(
        &self,
        fitter: &Fitter<'_, Regression>,
        mut fitted: Fitted,
        arrangements: f64,
    ) -> Answer {
        let (run, data, x) = (&fitter.run, &*fitter.data, &fitted.settled.x);
        let (family, errors) = (data.family, &self.coded.specification.errors);
        let (mut null, mut intercept) = self.null_model(fitter).await;
        if self.must_fit_null() {
            let minimum = run
                .steps
                .minimize_aside(Task::new(
                    null.clone(),
                    vec![0.0],
                    Arc::new(run.side_shape(1)),
                ))
                .await;
            intercept = if minimum.is_converged() {
                minimum.x[0]
            } else {
                f64::NAN
            };
        }
        let pearson = |y, predictor| {
            let [_, slope, curvature] = family.loss(y, predictor);
            if slope == 0.0 {
                0.0
            } else {
                slope * slope / curvature
            }
        };
        let penalised = value_at(fitter.objective().as_mut(), x);
        let mut ridge = dnewton_solver::Evaluation::new(x.len());
        fitter.ridge.add_to(x, &mut ridge);
        let own = [
            penalised,
            penalised - ridge.value,
            if intercept.is_finite() {
                value_at(&mut null, &[intercept])
            } else {
                0.0
            },
            data.constant + data.sum_responses(|y| family.saturated(y)),
            if family == Family::Linear {
                0.5 * data
                    .design
                    .weights
                    .iter()
                    .map(|weight| weight.ln())
                    .sum::<f64>()
            } else {
                arrangements
            },
            if *errors == Errors::Dispersion {
                data.sum_rows(x, pearson)
            } else {
                0.0
            },
            data.responses.len() as f64,
        ];
        let [
            objective,
            loss,
            null_loss,
            saturated,
            constant,
            pearson,
            rows,
        ] = run.sum_array(own).await;
        let deviance = (2.0 * (loss - saturated)).max(0.0);
        let null_deviance = if intercept.is_finite() {
            2.0 * (null_loss - saturated)
        } else {
            f64::NAN
        };
        let (free, tested) = self.count_parameters(fitter, x);
        let mut fit = FitFigures::new(constant - loss, deviance, null_deviance, free, tested);
        if family == Family::Linear {
            let log_likelihood =
                constant - 0.5 * rows * ((std::f64::consts::TAU * deviance / rows).ln() + 1.0);
            fit = FitFigures {
                r_squared: finite(1.0 - deviance / null_deviance),
                lr_statistic: finite(rows * (null_deviance / deviance).ln()),
                ..FitFigures::new(log_likelihood, deviance, null_deviance, free + 1, tested)
            };
        }
        let original = fitter.to_original(x);
        let mut findings = Findings {
            objective: finite(objective + run.l1_penalty(&original)),
            rows: Some(rows as usize),
            fit: Some(fit),
            ..Findings::default()
        };
        if run.is_as_printed() {
            findings.objective_share = run.unsummed(penalised, &original).objective_share;
        }
        findings.dispersion = match errors {
            Errors::Robust { .. } => Dispersion::One,
            _ if family == Family::Linear => Dispersion::From(deviance.min(1e300)),
            Errors::Dispersion => Dispersion::From(pearson.min(1e300)),
            Errors::Model => Dispersion::One,
        };
        if *errors == Errors::Dispersion && rows > free as f64 {
            let dispersion = pearson / (rows - free as f64);
            findings.overdispersion = finite(dispersion).filter(|_| family != Family::Linear);
            findings.notices.push(format!(
                "the standard errors and p-values allow for a dispersion of {dispersion:.4}"
            ));
        }
        let meat = self
            .meat(
                fitter,
                x,
                |y, predictor| family.loss(y, predictor)[1],
                &mut findings,
            )
            .await;
        if !fitter.run.needs_covariance() {
            fitted.settled.information = None;
        }
        fitter.answer(fitted, fitter.shape.constraints.as_ref(), meat, findings)
    }

    async fn meat(
        &self,
        fitter: &Fitter<'_, Regression>,
        x: &[f64],
        slope: impl Fn(f64, f64) -> f64,
        findings: &mut Findings,
    ) -> Option<dnewton_solver::Symmetric> {
        let (design, responses) = (&fitter.data.design, &fitter.data.responses);
        let score = move |row: usize, out: &mut [f64]| {
            design.rows.row(row).add_to(
                out,
                design.weight(row) * slope(responses[row], design.predictor(row, x)),
            )
        };
        pool_meat(
            &fitter.run.steps,
            &self.coded.specification.errors,
            design,
            x.len(),
            score,
            &mut findings.notices,
        )
        .await
    }

    /// Goes on from least squares, which has settled the basis.
    async fn refit_robustly(
        &self,
        fitter: &Fitter<'_, Regression>,
        plain: Fitted,
        loss: Loss,
        scale: f64,
    ) -> Answer {
        let run = &fitter.run;
        let shape = Shape {
            has_gauss_newton: true,
            is_convex: loss == Loss::Huber,
            can_change_basis: false,
            starts_differ: run.is_as_printed(),
            iterations: None,
            ..fitter.shape.clone()
        };
        let objective = || {
            let data = fitter.data.clone();
            fitter
                .ridge
                .clone()
                .around(function(shape.dimension(), move |x, out| {
                    data.evaluate_robust(loss, scale, x, out)
                }))
        };
        let mut minimum = run
            .steps
            .minimize(Task::boxed(
                objective(),
                plain.settled.x,
                Arc::new(shape.clone()),
            ))
            .await;
        let Some(mut fitted) = fitter.settle(&mut minimum, objective(), &shape).await else {
            return fitter.failed(&minimum, None);
        };
        // The sandwich needs the Hessian itself, and not the Gauss–Newton matrix.
        let pooled = run
            .steps
            .pooled(objective().as_mut(), &fitted.settled.x, &shape)
            .await;
        let [rows] = run.sum_array([fitter.data.responses.len() as f64]).await;
        let objective =
            finite(pooled.value + run.l1_penalty(&fitter.to_original(&fitted.settled.x)));
        let mut findings = Findings {
            objective,
            rows: Some(rows as usize),
            ..Findings::default()
        };
        fitted.settled.information = Some(pooled.hessian);
        let meat = self
            .meat(
                fitter,
                &fitted.settled.x,
                |y, predictor| loss.at(predictor - y, scale).weight * (predictor - y),
                &mut findings,
            )
            .await;
        fitter.answer(fitted, shape.constraints.as_ref(), meat, findings)
    }
}

impl Fit for RegressionFit {
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction> {
        if self.effects.is_some() {
            return Err(no_single_function("a fit with random effects"));
        } else if let Estimator::Firth = self.model.estimator {
            return Err(no_single_function("a fit with `firth`"));
        }
        let (data, width) = (self.read(site, rows)?.0, self.coded.coding.width);
        let objective: Box<dyn Objective> = match self.model.estimator {
            Estimator::Robust(loss, scale) => function(width, move |x, out| {
                data.evaluate_robust(loss, scale, x, out)
            }),
            _ => Box::new(data),
        };
        Ok((objective, None))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let is_validated = matches!(self.model.estimator, Estimator::Validated);
            let validated = rows.as_ref().filter(|_| is_validated).cloned();
            let (mut data, arrangements) = self.read(run.site, rows)?;
            if run.is_as_printed() {
                data.keep_printed_bits();
            }
            let (specification, estimator) = (&self.coded.specification, self.model.estimator);
            if let Some(effects) = &self.effects {
                return mixed::solve(run, specification, effects, estimator, data, arrangements)
                    .await;
            }
            let mut fitter = Fitter::new(run, specification, data);
            let fitted = match estimator {
                Estimator::Firth => firth::fit(&mut fitter).await,
                _ => fitter.fit().await,
            };
            let fitted = match (fitted, estimator) {
                (Err(answer), _) => return Ok(answer),
                (Ok(fitted), Estimator::Robust(loss, scale)) => {
                    return Ok(self.refit_robustly(&fitter, fitted, loss, scale).await);
                }
                (Ok(fitted), _) => fitted,
            };
            let x = fitted.settled.x.clone();
            let mut answer = self.conclude(&fitter, fitted, arrangements).await;
            let findings = &mut answer.findings;
            if let Estimator::Firth = estimator {
                firth::qualify(findings);
            } else if let Some(table) = &validated {
                let validation =
                    validate(&fitter, &x, specification, table, &mut findings.notices).await?;
                findings.tables.put(VALIDATION, validation);
            }
            Ok(answer)
        })
    }
}
