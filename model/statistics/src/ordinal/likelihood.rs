//! The loss of one node's ordered categories.
//!
//! A row between the cutpoints b < a has the chance σ(a − η) · σ(η − b) · (1 − e^(b − a)). So its loss
//! is two logistic losses and a term in the gap, and no digits are lost in a difference of chances.

use crate::design::{Chunk, DIRECTION_ERROR, Design, Effect, Likelihood, Nuisance, Tolerated};
use crate::regression::Family;
use dnewton_solver::Evaluation;
use std::sync::Arc;

/// The parameters after the coefficients are the cutpoints' distances from `origins`, so that zeros
/// are a valid start.
#[derive(Clone)]
pub(super) struct ProportionalOdds {
    pub design: Design,
    /// Each row's, counted from 0.
    pub categories: Arc<[usize]>,
    pub origins: Arc<[f64]>,
    pub cutpoints: Arc<[Nuisance]>,
}

/// −ln(1 − e^(−gap)), with its first two derivatives.
fn gap_loss(gap: f64) -> [f64; 3] {
    let odds = 1.0 / gap.exp_m1();
    [odds.ln_1p(), -odds, odds * (1.0 + odds)]
}

impl ProportionalOdds {
    /// The cutpoints below and above a row's category, each with the outcome of "at most this".
    fn beside(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let category = self.categories[row];
        let below = category.checked_sub(1).map(|cut| (cut, 0.0));
        let above = (category < self.origins.len()).then_some((category, 1.0));
        below.into_iter().chain(above)
    }

    fn cutpoint(&self, x: &[f64], cut: usize) -> f64 {
        self.origins[cut] + x[self.design.rows.width() + cut]
    }

    /// For each cutpoint beside the row: the weighted logistic loss, with its derivatives in that cutpoint.
    fn sides(&self, row: usize, x: &[f64]) -> impl Iterator<Item = (usize, [f64; 3])> {
        let (predictor, weight) = (self.design.predictor(row, x), self.design.weight(row));
        self.beside(row).map(move |(cut, outcome)| {
            let loss = Family::Logistic.loss(outcome, self.cutpoint(x, cut) - predictor);
            (cut, loss.map(|term| weight * term))
        })
    }

    /// `None` for the lowest and the highest category.
    fn gap(&self, category: usize, x: &[f64]) -> Option<f64> {
        (1..self.origins.len())
            .contains(&category)
            .then(|| self.cutpoint(x, category) - self.cutpoint(x, category - 1))
    }

    /// Adds the row's gradient to `out`.
    pub fn add_score(&self, row: usize, x: &[f64], out: &mut [f64]) {
        let (width, category) = (self.design.rows.width(), self.categories[row]);
        for (cut, [_, slope, _]) in self.sides(row, x) {
            self.design.rows.row(row).add_to(out, -slope);
            out[width + cut] += slope;
        }
        if let Some(gap) = self.gap(category, x) {
            let slope = self.design.weight(row) * gap_loss(gap)[1];
            out[width + category] += slope;
            out[width + category - 1] -= slope;
        }
    }
}

impl Likelihood for ProportionalOdds {
    fn design(&self) -> &Design {
        &self.design
    }

    fn design_mut(&mut self) -> &mut Design {
        &mut self.design
    }

    fn nuisance(&self) -> &[Nuisance] {
        &self.cutpoints
    }

    fn evaluate(&self, x: &[f64], out: &mut Evaluation) {
        let (rows, width) = (&self.design.rows, self.design.rows.width());
        let mut in_predictor = vec![[0.0; 3]; rows.len()];
        let mut totals = vec![0.0; self.origins.len() + 1];
        for (row, sums) in in_predictor.iter_mut().enumerate() {
            totals[self.categories[row]] += self.design.weight(row);
            for (cut, [value, slope, curvature]) in self.sides(row, x) {
                let k = width + cut;
                *sums = [sums[0] + value, sums[1] - slope, sums[2] + curvature];
                out.gradient[k] += slope;
                if out.wants_hessian {
                    out.hessian[(k, k)] += curvature;
                    rows.row(row).add_to(out.hessian.row_mut(k), -curvature);
                }
            }
        }
        let fill = |first: usize, products: &mut [f64], chunk: &mut Chunk| {
            for (place, &sums) in in_predictor[first..][..products.len()].iter().enumerate() {
                [
                    chunk.value[place],
                    chunk.slope[place],
                    chunk.curvature[place],
                ] = sums;
            }
        };
        rows.accumulate(x, &fill, out.wants_hessian, self.design.threads, out);
        for (category, total) in totals.into_iter().enumerate() {
            let Some(gap) = self.gap(category, x) else {
                continue;
            };
            if gap <= 0.0 {
                out.value = f64::INFINITY;
                return;
            }
            let ([value, slope, curvature], k) =
                (gap_loss(gap).map(|term| total * term), width + category);
            out.value += value;
            out.gradient[k] += slope;
            out.gradient[k - 1] -= slope;
            if out.wants_hessian {
                out.hessian[(k, k)] += curvature;
                out.hessian[(k - 1, k - 1)] += curvature;
                out.hessian[(k, k - 1)] -= curvature;
            }
        }
    }

    /// A row gains where a cutpoint beside it moves away from its predictor.
    fn effect(&self, direction: &[f64]) -> Effect {
        let (coefficients, moves) = direction.split_at(self.design.rows.width());
        let mut effect = Effect::default();
        for row in 0..self.categories.len() {
            let Tolerated { low, high } =
                Tolerated::product(self.design.rows.row(row), coefficients);
            for (cut, outcome) in self.beside(row) {
                let slack = DIRECTION_ERROR * moves[cut].abs();
                let (rises, falls) = (moves[cut] - slack > high, moves[cut] + slack < low);
                let is_above = outcome == 1.0;
                effect.helps_a_row |= if is_above { rises } else { falls };
                effect.harms_a_row |= if is_above { falls } else { rises };
            }
        }
        effect
    }

    fn no_finite_fit(&self, parameters: &str) -> String {
        format!("separation: some rows are put in order perfectly by {parameters}")
    }
}
