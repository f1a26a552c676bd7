//! A second try at a sum of squares whose weights differ by many orders of magnitude.
//!
//! In JᵀWJ the heavy rows round the light ones away. In parameters that whiten it they do not,
//! provided that each row's slopes are transformed before they are summed.

use super::fit::{FormulaFit, congruent};
use dnewton_interface::Findings;
use dnewton_interface::findings::{Answer, finite};
use dnewton_interface::recipe::{Run, Settled, value_at};
use dnewton_solver::algebra::{Cholesky, Symmetric, largest};
use dnewton_solver::outcome::Minimum;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use std::sync::Arc;

/// A share of the diagonal that outweighs the rounding in JᵀWJ.
const RIDGE: f64 = 1e-14;
/// The rounding of x alone moves a heavy row's residual. Each new parameter starts at this share
/// of x's extent, so that the tolerance lies above that noise.
const OFFSET: f64 = 1e-6;

/// The heavy rows turn as x moves, so the axes of one point may not last until the minimum.
const MAX_WHITENINGS: usize = 3;

/// x = origin + Σ (z_k − offset) · axes_k
#[derive(Clone)]
struct Whitened {
    fit: FormulaFit,
    origin: Vec<f64>,
    offset: f64,
    axes: Arc<[Vec<f64>]>,
}

impl Whitened {
    fn new(fit: &FormulaFit, origin: Vec<f64>, mut information: Symmetric) -> Option<Self> {
        let units = information.units();
        units
            .iter()
            .enumerate()
            .for_each(|(k, unit)| information[(k, k)] += RIDGE * unit * unit);
        let factor = Cholesky::of(&information)?;
        let mut inverse_columns = vec![vec![0.0; origin.len()]; origin.len()];
        for (k, column) in inverse_columns.iter_mut().enumerate() {
            column[k] = 1.0;
            factor.forward(column);
        }
        let axes = (0..origin.len())
            .map(|k| inverse_columns.iter().map(|column| column[k]).collect())
            .collect();
        let offset = OFFSET * largest(origin.iter().zip(&units).map(|(x, unit)| x.abs() * unit));
        Some(Self {
            fit: fit.clone(),
            origin,
            offset,
            axes,
        })
    }

    fn to_original(&self, z: &[f64]) -> Vec<f64> {
        let moved = |k: usize| {
            z.iter()
                .zip(&*self.axes)
                .map(|(z, axis)| (z - self.offset) * axis[k])
                .sum::<f64>()
        };
        self.origin
            .iter()
            .enumerate()
            .map(|(k, origin)| origin + moved(k))
            .collect()
    }

    fn original_covariance(&self, covariance: &Symmetric) -> Symmetric {
        let rows: Vec<Vec<f64>> = (0..self.origin.len())
            .map(|k| self.axes.iter().map(|axis| axis[k]).collect())
            .collect();
        congruent(covariance, &rows)
    }
}

impl Objective for Whitened {
    fn dimension(&self) -> usize {
        self.origin.len()
    }

    fn evaluate(&mut self, z: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.fit
            .evaluate_along(&self.to_original(z), Some(&self.axes), out);
        Ok(())
    }
}

async fn minimize(run: &Run<'_>, fit: &FormulaFit, mut x: Vec<f64>) -> Option<(Whitened, Minimum)> {
    let shape = Arc::new(Shape {
        starts_differ: false,
        ..Shape::clone(run.shape)
    });
    for _ in 0..MAX_WHITENINGS {
        let pooled = run.steps.pooled(&mut fit.clone(), &x, run.shape).await;
        let whitened = Whitened::new(fit, x, pooled.information().clone())?;
        let start = vec![whitened.offset; shape.dimension()];
        let task = Task::new(whitened.clone(), start, shape.clone());
        let minimum = run.steps.minimize_aside(task).await;
        if minimum.is_converged() {
            return Some((whitened, minimum));
        }
        // Other axes help only where these have become singular.
        minimum.ending.flat_parameters()?;
        x = whitened.to_original(&minimum.x);
    }
    None
}

/// Goes on from `x`, which all nodes share. `None` if that does not converge either.
pub(super) async fn solve(run: &Run<'_>, fit: &FormulaFit, x: &[f64]) -> Option<Answer> {
    let (mut whitened, minimum) = minimize(run, fit, x.to_vec()).await?;
    let [value, rows] = run
        .sum_array([value_at(&mut whitened, &minimum.x), fit.rows().len() as f64])
        .await;
    let findings = Findings {
        objective: finite(value),
        rows: Some(rows as usize),
        ..Findings::default()
    };
    let verdict = minimum.verdict(&run.method, run.shape);
    let settled = Settled {
        accuracy: minimum.progress.residual.powi(2),
        x: minimum.x,
        information: minimum.information,
    };
    let mut findings = run.with_errors(findings, &settled);
    findings.covariance = findings
        .covariance
        .map(|covariance| whitened.original_covariance(&covariance));
    Some(Answer {
        verdict,
        x: whitened.to_original(&settled.x),
        findings,
    })
}
