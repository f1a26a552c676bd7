//! The Poisson fit comes first. The search for ln α goes on from there.

use super::likelihood::{deviance, objective, rising, terms};
use crate::design::{Fitted, Fitter, pool_meat};
use crate::regression::{Regression, RegressionFit};
use dnewton_interface::findings::{Answer, finite};
use dnewton_interface::kind::{Fit, SiteFunction};
use dnewton_interface::recipe::{Run, value_at};
use dnewton_interface::site::Site;
use dnewton_interface::{Findings, FitFigures, Result};
use dnewton_solver::algebra::Symmetric;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use std::sync::Arc;

/// The moments' estimate of α starts the search, unless it is so extreme that the likelihood is flat there.
const FIRST_ALPHA: [f64; 2] = [1e-4, 100.0];

pub(super) struct CountsFit {
    pub poisson: RegressionFit,
}

impl Fit for CountsFit {
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction> {
        Ok((objective(Arc::new(self.poisson.read(site, rows)?.0)), None))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let (mut data, _) = self.poisson.read(run.site, rows)?;
            if run.is_as_printed() {
                data.keep_printed_bits();
            }
            let mut fitter = Fitter::new(run, &self.poisson.coded.specification, data);
            Ok(match fitter.fit().await {
                Ok(fitted) => go_on(&self.poisson, &fitter, fitted).await,
                Err(answer) => answer,
            })
        })
    }
}

async fn go_on(fit: &RegressionFit, fitter: &Fitter<'_, Regression>, poisson: Fitted) -> Answer {
    let (run, data, last) = (&fitter.run, &fitter.data, fitter.shape.dimension());
    let excess = data.sum_rows(&poisson.settled.x, |y, predictor| {
        (y - predictor.exp()).powi(2) - y
    });
    let [excess, squares] = run
        .sum_array([
            excess,
            data.sum_rows(&poisson.settled.x, |_, predictor| (2.0 * predictor).exp()),
        ])
        .await;
    let mut constraints = fitter.constraints();
    let bounds = constraints
        .as_ref()
        .map_or([0.0, f64::INFINITY], |constraints| {
            [constraints.lower[last].max(0.0), constraints.upper[last]]
        });
    // The excess is the likelihood's slope in α at 0.
    if (excess <= 0.0 && bounds[0] == 0.0) || bounds[1] <= 0.0 {
        return without_dispersion(fit.conclude(fitter, poisson, 0.0).await);
    }
    if let Some(constraints) = &mut constraints {
        [constraints.lower[last], constraints.upper[last]] = bounds.map(f64::ln);
    }
    let shape = fitter.whole_shape(constraints);
    let penalised = || fitter.ridge.clone().around(objective(data.clone()));
    let start = [
        &poisson.settled.x[..],
        &[(excess / squares)
            .clamp(FIRST_ALPHA[0], FIRST_ALPHA[1])
            .ln()],
    ]
    .concat();
    let mut minimum = run
        .steps
        .minimize(Task::boxed(penalised(), start, Arc::new(shape.clone())))
        .await;
    let mut answer = match fitter.settle(&mut minimum, penalised(), &shape).await {
        Some(fitted) => conclude(fit, fitter, fitted, &shape).await,
        None => fitter.failed(&minimum, None),
    };
    let log_alpha = answer.x[last];
    let alpha = bounds
        .into_iter()
        .find(|bound| bound.ln() == log_alpha)
        .unwrap_or(log_alpha.exp().min(f64::MAX));
    answer.x[last] = alpha;
    if let Some(covariance) = &mut answer.findings.covariance {
        covariance
            .row_mut(last)
            .iter_mut()
            .for_each(|entry| *entry *= alpha);
        covariance[(last, last)] *= alpha;
    }
    answer
        .findings
        .covariance_root
        .iter_mut()
        .flatten()
        .for_each(|column| column[last] *= alpha);
    answer
}

/// The Poisson fit, as the negative binomial one with α on its bound.
fn without_dispersion(mut answer: Answer) -> Answer {
    let (last, findings) = (answer.x.len(), &mut answer.findings);
    answer.x.push(0.0);
    findings.held.push(last);
    findings.covariance = findings.covariance.take().map(|known| {
        Symmetric::from_fn(last + 1, |i, j| if i < last { known[(i, j)] } else { 0.0 })
    });
    findings.notices.push(
        "the counts show no overdispersion, so `alpha` is 0 and this is the Poisson fit".to_owned(),
    );
    answer
}

async fn conclude(
    fit: &RegressionFit,
    fitter: &Fitter<'_, Regression>,
    fitted: Fitted,
    shape: &Shape,
) -> Answer {
    let (run, data, x) = (&fitter.run, &fitter.data, &fitted.settled.x);
    let last = x.len() - 1;
    let (null, intercept) = fit.null_model(fitter).await;
    let null = Arc::new(null);
    // As in R, the null deviance is at the fitted α. The test needs the null model's own.
    let mut nulls = Vec::new();
    for holds_alpha in [true, false] {
        let mut constraints = dnewton_solver::constraints::Constraints::none(2);
        let start = vec![
            if fit.must_fit_null() { 0.0 } else { intercept },
            run.steps.broadcast(0, x[last]).await,
        ];
        for k in [
            (!fit.coded.specification.has_intercept()).then_some(0),
            holds_alpha.then_some(1),
        ]
        .into_iter()
        .flatten()
        {
            (constraints.lower[k], constraints.upper[k]) = (start[k], start[k]);
        }
        let shape = Shape {
            constraints: Some(constraints),
            ..run.side_shape(2)
        };
        nulls.push(
            run.steps
                .minimize_aside(Task::boxed(objective(null.clone()), start, Arc::new(shape)))
                .await,
        );
    }
    let alpha = x[last].exp();
    let own = [
        value_at(
            fitter
                .ridge
                .clone()
                .around(objective(data.clone()))
                .as_mut(),
            x,
        ),
        value_at(objective(data.clone()).as_mut(), x),
        value_at(objective(null.clone()).as_mut(), &nulls[1].x),
        deviance(data, x, alpha),
        deviance(&null, &nulls[0].x, alpha),
        data.responses.len() as f64,
    ];
    let [penalised, loss, null_loss, deviance, null_deviance, rows] = run.sum_array(own).await;
    let (free, tested) = fit.count_parameters(fitter, x);
    let null_deviance = if nulls[0].is_converged() {
        null_deviance
    } else {
        f64::NAN
    };
    let lr_statistic = finite(2.0 * (null_loss - loss)).filter(|_| nulls[1].is_converged());
    let mut findings = Findings {
        objective: finite(penalised + run.l1_penalty(&fitter.to_original(x))),
        rows: Some(rows as usize),
        fit: Some(FitFigures {
            lr_statistic,
            ..FitFigures::new(-loss, deviance, null_deviance, free + 1, tested)
        }),
        ..Findings::default()
    };
    let score = |row: usize, out: &mut [f64]| {
        let (y, weight) = (data.responses[row], data.design.weight(row));
        let terms = terms(y, data.design.predictor(row, x), alpha);
        data.design
            .rows
            .row(row)
            .add_to(out, weight * terms.in_predictor[1]);
        out[last] = weight * (terms.in_alpha[0] - rising(y, alpha)[1]);
    };
    let meat = pool_meat(
        &run.steps,
        &fit.coded.specification.errors,
        &data.design,
        x.len(),
        score,
        &mut findings.notices,
    )
    .await;
    fitter.answer(fitted, shape.constraints.as_ref(), meat, findings)
}
