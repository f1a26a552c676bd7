//! Firth's correction: the maximum of the likelihood plus half the log determinant of the information.
//!
//! That penalty is no sum over sites. But its gradient is that of h/2 more events and h/2 more non-events
//! in each row, where h is the row's leverage. So ordinary fits to such rows alternate with new leverages,
//! until the penalised gradient is zero.

use super::family::Family;
use super::objective::Regression;
use crate::design::{Fitted, Fitter};
use dnewton_interface::Findings;
use dnewton_interface::findings::Answer;
use dnewton_solver::Status;
use dnewton_solver::algebra::{Cholesky, dot};
use dnewton_solver::shape::{Shape, Task};
use std::sync::Arc;

const MAX_FITS: usize = 500;
/// In standard errors: the Newton step that the penalised gradient still asks for.
const TOLERANCE: f64 = 1e-7;

/// `plain` with the pseudo-observations of each row's leverage.
fn augment(plain: &Regression, leverage: impl Fn(usize) -> f64) -> Regression {
    let row = |(row, y): (usize, &f64)| {
        let (weight, leverage) = (plain.design.weight(row), leverage(row));
        (
            weight + leverage,
            (weight * y + 0.5 * leverage) / (weight + leverage),
        )
    };
    let (weights, responses): (Vec<f64>, Vec<f64>) =
        plain.responses.iter().enumerate().map(row).unzip();
    let mut design = plain.design.clone();
    design.weights = weights.into();
    Regression::new(Family::Logistic, design, responses)
}

/// `factor` is that of the pooled information at `x`.
fn leverage(plain: &Regression, x: &[f64], factor: &Cholesky, row: usize) -> f64 {
    let mut whitened = vec![0.0; x.len()];
    plain.design.rows.row(row).add_to(&mut whitened, 1.0);
    factor.forward(&mut whitened);
    let [_, variance] = Family::Logistic.mean(plain.design.predictor(row, x));
    plain.design.weight(row) * variance * dot(&whitened, &whitened)
}

/// Leaves the fitter with the rows as they were given. An `Err` is the answer for a fit that failed.
pub(super) async fn fit(fitter: &mut Fitter<'_, Regression>) -> Result<Fitted, Answer> {
    let steps = fitter.run.steps.clone();
    let (weights, responses) = (
        fitter.data.design.weights.clone(),
        fitter.data.responses.clone(),
    );
    let [rows] = fitter.run.sum_array([responses.len() as f64]).await;
    let mean_leverage = fitter.shape.dimension() as f64 / rows;
    fitter.data = Arc::new(augment(&fitter.data, |_| mean_leverage));
    let mut fitted = fitter.fit().await?;

    // The first fit has settled the basis.
    let mut plain = Regression::clone(&fitter.data);
    (plain.design.weights, plain.responses) = (weights, responses);
    let shape = Arc::new(Shape {
        can_change_basis: false,
        starts_differ: false,
        ..fitter.shape.clone()
    });
    let mut x: Vec<f64> = steps.broadcast(0, fitted.settled.x).await;
    for _ in 0..MAX_FITS {
        let information = steps.pooled(&mut plain, &x, &shape).await.hessian;
        let Some(factor) = Cholesky::of(&information) else {
            break;
        };
        let mut augmented = augment(&plain, |row| leverage(&plain, &x, &factor, row));
        let mut gradient = steps.pooled(&mut augmented, &x, &shape).await.gradient;
        factor.forward(&mut gradient);
        if dot(&gradient, &gradient).sqrt() < TOLERANCE {
            fitter.data = Arc::new(plain);
            (fitted.settled.x, fitted.settled.information) = (x, Some(information));
            return Ok(fitted);
        }
        let minimum = steps
            .minimize_aside(Task::new(augmented, x, shape.clone()))
            .await;
        if !minimum.is_converged() {
            return Err(fitter.failed(&minimum, None));
        }
        x = minimum.x;
    }
    fitted.verdict.status = Status::Stalled;
    fitted.verdict.message =
        "Firth's correction did not settle: choose fewer terms, or remove `firth`".to_owned();
    Err(Answer::bare(fitted.verdict, fitter.to_original(&x)))
}

/// The estimates do not maximise the likelihood itself, so it gives no test and no AIC.
pub(super) fn qualify(findings: &mut Findings) {
    if let Some(fit) = &mut findings.fit {
        (fit.lr_statistic, fit.aic) = (None, None);
    }
    findings.notices.push(
        "the estimates have Firth's correction. The tests and intervals are Wald's, which are rough for a \
         term that separates the classes"
            .to_owned(),
    );
}
