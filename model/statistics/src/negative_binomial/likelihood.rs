//! The loss of one node's counts. The last coordinate is ln α.

use crate::design::function;
use crate::regression::{Regression, entropy};
use dnewton_solver::{Evaluation, Objective};
use statrs::function::gamma::digamma;
use std::sync::Arc;

/// Up to this count, sums over 0..y are more exact than the gamma function's differences.
const SUMMED: f64 = 200.0;

fn trigamma(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while x < 20.0 {
        sum += 1.0 / (x * x);
        x += 1.0;
    }
    let square = 1.0 / (x * x);
    sum + 0.5 * square
        + (1.0
            + square * (1.0 / 6.0 - square * (1.0 / 30.0 - square * (1.0 / 42.0 - square / 30.0))))
            / x
}

/// Σ ln(1 + α j) over j below y, and its first two derivatives in ln α.
pub(super) fn rising(y: f64, alpha: f64) -> [f64; 3] {
    if y.fract() == 0.0 && y <= SUMMED {
        return (1..y as u32).map(|j| alpha * f64::from(j)).fold(
            [0.0; 3],
            |[value, slope, bend], step| {
                let share = step / (1.0 + step);
                [
                    value + step.ln_1p(),
                    slope + share,
                    bend + share / (1.0 + step),
                ]
            },
        );
    }
    let size = 1.0 / alpha;
    let first = size * (digamma(y + size) - digamma(size));
    [
        libm::lgamma(y + size) - libm::lgamma(size) + y * alpha.ln(),
        y - first,
        first + size * size * (trigamma(y + size) - trigamma(size)),
    ]
}

/// One row's loss less ln y!, and its derivatives in the predictor and in ln α.
pub(super) struct Terms {
    pub in_predictor: [f64; 3],
    pub across: f64,
    pub in_alpha: [f64; 2],
}

/// Leaves out the part that [`rising`] gives.
pub(super) fn terms(y: f64, predictor: f64, alpha: f64) -> Terms {
    let (mean, size) = (predictor.exp(), 1.0 / alpha);
    let (log, rest) = ((alpha * mean).ln_1p(), 1.0 / (1.0 + alpha * mean));
    let share = alpha * mean * rest;
    Terms {
        in_predictor: [
            (y + size) * log - y * predictor,
            (mean - y) * rest,
            mean * (1.0 + alpha * y) * rest * rest,
        ],
        across: (y - mean) * share * rest,
        in_alpha: [
            y * share + size * (share - log),
            y * share * rest - size * (share * share + share - log),
        ],
    }
}

pub(super) fn objective(data: Arc<Regression>) -> Box<dyn Objective> {
    let last = data.design.rows.width();
    function(last + 1, move |x, out: &mut Evaluation| {
        let alpha = x[last].exp();
        out.value = data.constant;
        data.accumulate_rows(x, out.wants_hessian, out, |y, predictor| {
            terms(y, predictor, alpha).in_predictor
        });
        let mut small = [None; SUMMED as usize + 1];
        for (row, &y) in data.responses.iter().enumerate() {
            let (weight, terms) = (
                data.design.weight(row),
                terms(y, data.design.predictor(row, x), alpha),
            );
            let known = small.get_mut(y as usize).filter(|_| y.fract() == 0.0);
            let [value, slope, bend] = known.map_or_else(
                || rising(y, alpha),
                |known| *known.get_or_insert_with(|| rising(y, alpha)),
            );
            out.value -= weight * value;
            out.gradient[last] += weight * (terms.in_alpha[0] - slope);
            out.hessian[(last, last)] += weight * (terms.in_alpha[1] - bend);
            data.design
                .rows
                .row(row)
                .add_to(out.hessian.row_mut(last), weight * terms.across);
        }
    })
}

pub(super) fn deviance(data: &Regression, x: &[f64], alpha: f64) -> f64 {
    2.0 * data.sum_rows(x, |y, predictor| {
        terms(y, predictor, alpha).in_predictor[0] + entropy(y)
            - (y + 1.0 / alpha) * (alpha * y).ln_1p()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gamma_function_goes_on_where_the_sum_ends() {
        for alpha in [0.01, 1.0, 30.0] {
            let share = alpha * SUMMED / (1.0 + alpha * SUMMED);
            let last_term = [(alpha * SUMMED).ln_1p(), share, share * (1.0 - share)];
            let (summed, beyond) = (rising(SUMMED, alpha), rising(SUMMED + 1.0, alpha));
            for k in 0..3 {
                assert!(
                    (beyond[k] - summed[k] - last_term[k]).abs() < 1e-8,
                    "{alpha}, {k}"
                );
            }
        }
    }
}
