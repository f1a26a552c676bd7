//! The model of one column given all the others, with its coefficients drawn from their posterior.

use super::draws::Draws;
use crate::design::{Rows, function};
use dnewton_interface::penalty::Ridge;
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, dot};
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Steps;
use std::sync::Arc;

/// The prior on a coefficient of a standardised column counts as one row. So a coefficient that the known
/// cells cannot show, such as that of a site which lacks the column, is about one residual in size.
const LINEAR_PRIOR: f64 = 1.0;
/// The precision of a normal prior with the deviation 2.5. It keeps log odds finite under separation.
const LOGISTIC_PRIOR: f64 = 0.16;

/// A bayesian linear regression of the last column of `rows` on the others, of which the first is 1.
/// Gives the coefficients and the residual's deviation. `count` is that of all sites' rows.
pub(super) async fn draw_linear(
    steps: &Steps,
    rows: &Rows,
    count: usize,
    shared: &mut Draws,
) -> Option<(Vec<f64>, f64)> {
    let last = rows.width() - 1;
    let own = rows.gram(1, &vec![0.0; last + 1], |_, _| 1.0);
    let sums = Symmetric::from_packed(last + 1, &steps.sum(own.packed().to_vec()).await);
    let mut gram = Symmetric::from_packed(last, sums.packed());
    (1..last).for_each(|k| gram[(k, k)] += LINEAR_PRIOR);
    let (factor, mut coefficients) = (Cholesky::of(&gram)?, sums.row(last)[..last].to_vec());
    factor.forward(&mut coefficients);
    let squares = (sums[(last, last)] - dot(&coefficients, &coefficients)).max(0.0);
    let deviation = (squares / shared.chi_square((count - last) as f64)).sqrt();
    for coefficient in &mut coefficients {
        *coefficient += deviation * shared.normal();
    }
    factor.backward(&mut coefficients);
    Some((coefficients, deviation))
}

/// Turns each category's log odds into its chance, and returns the logarithm of the sum of the odds.
pub(super) fn soften(log_odds: &mut [f64]) -> f64 {
    let greatest = log_odds.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    log_odds
        .iter_mut()
        .for_each(|value| *value = libm::exp(*value - greatest));
    let total: f64 = log_odds.iter().sum();
    log_odds.iter_mut().for_each(|value| *value /= total);
    greatest + libm::log(total)
}

/// The loss of a multinomial logistic regression. Each category but the first has its coefficients in turn.
fn multinomial(rows: &Rows, categories: &[usize], x: &[f64], out: &mut Evaluation) {
    let (width, count) = (rows.width(), 1 + x.len() / rows.width());
    let mut chances = vec![0.0; count * categories.len()];
    for (row, (own, &category)) in chances.chunks_mut(count).zip(categories).enumerate() {
        let values = rows.row(row);
        for (log_odds, coefficients) in own[1..].iter_mut().zip(x.chunks(width)) {
            *log_odds = values.dot(coefficients);
        }
        out.value -= own[category];
        out.value += soften(own);
        for (other, gradient) in (1..).zip(out.gradient.chunks_mut(width)) {
            values.add_to(gradient, own[other] - f64::from(other == category));
        }
    }
    for (a, b) in (1..count)
        .flat_map(|a| (1..=a).map(move |b| (a, b)))
        .filter(|_| out.wants_hessian)
    {
        let block = rows.gram(1, &x[..width], |row, _| {
            let own = &chances[count * row..];
            own[a] * if a == b { 1.0 - own[a] } else { own[b] }
        });
        let sign = if a == b { 1.0 } else { -1.0 };
        for (i, j) in (0..width).flat_map(|i| (0..width).map(move |j| (i, j))) {
            out.hessian[((a - 1) * width + i, (b - 1) * width + j)] = sign * block[(i, j)];
        }
    }
}

/// The same for a multinomial regression, by the normal approximation. The search begins at `estimate`,
/// and leaves its own there.
pub(super) async fn draw_multinomial(
    steps: &Steps,
    rows: Rows,
    categories: Vec<usize>,
    estimate: &mut Vec<f64>,
    shared: &mut Draws,
) -> Option<Vec<f64>> {
    /// In standard errors, by one of which the draw moves the estimate anyway.
    const TOLERANCE: f64 = 1e-2;
    let dimension = estimate.len();
    let loss = function(dimension, move |x, out| {
        multinomial(&rows, &categories, x, out)
    });
    let objective = Ridge::new(LOGISTIC_PRIOR / steps.nodes as f64, 0..dimension).around(loss);
    let shape = Arc::new(Shape {
        is_convex: true,
        may_fail_alone: true,
        std_err_tolerance: Some(TOLERANCE),
        ..Shape::numbered(dimension)
    });
    let minimum = steps
        .minimize_aside(Task::boxed(objective, estimate.clone(), shape))
        .await;
    let factor = Cholesky::of(
        minimum
            .information
            .as_ref()
            .filter(|_| minimum.is_converged())?,
    )?;
    let mut drawn = Vec::from_iter((0..dimension).map(|_| shared.normal()));
    factor.backward(&mut drawn);
    add_scaled(&mut drawn, 1.0, &minimum.x);
    *estimate = minimum.x;
    Some(drawn)
}
