//! A regression's loss on one node's rows.

use super::family::{self, Family};
use crate::design::{Chunk, Design, Effect, Likelihood, Rows, Tolerated};
use dnewton_interface::robust::{Loss, Term};
use dnewton_solver::algebra::{Symmetric, add_scaled};
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use std::sync::{Arc, OnceLock};

#[derive(Clone)]
pub struct Regression {
    pub(super) family: Family,
    pub(crate) design: Design,
    /// A logistic response is a proportion, and most often 0 or 1.
    pub(crate) responses: Arc<Vec<f64>>,
    /// The part of the loss that does not depend on x.
    pub(crate) constant: f64,
    is_vectorised: bool,
    /// The linear family's Hessian, once computed.
    fixed_hessian: OnceLock<Symmetric>,
}

impl Regression {
    pub fn new(family: Family, design: Design, responses: Vec<f64>) -> Self {
        let log_factorial = |(row, y): (usize, &f64)| design.weight(row) * libm::lgamma(y + 1.0);
        let constant = if family == Family::Poisson {
            responses.iter().enumerate().map(log_factorial).sum()
        } else {
            0.0
        };
        Self {
            family,
            design,
            responses: responses.into(),
            constant,
            is_vectorised: true,
            fixed_hessian: OnceLock::new(),
        }
    }

    /// The paper's recursion as printed gives the same bits in every release, so it keeps the
    /// system's exp and log, and its order of additions.
    pub(crate) fn keep_printed_bits(&mut self) {
        self.is_vectorised = false;
        self.design.rows.shortest_segment = 1;
    }

    /// The same rows with one column, which is 1 if there is an intercept and else 0.
    pub(super) fn null_model(&self, has_intercept: bool) -> Self {
        let rows = Rows::from_fn(1, self.responses.len(), |_, row| {
            row[0] = f64::from(has_intercept)
        });
        let Design {
            weights,
            offsets,
            threads,
            ..
        } = &self.design;
        let design = Design {
            weights: weights.clone(),
            offsets: offsets.clone(),
            ..Design::plain(rows, *threads)
        };
        Self {
            design,
            responses: self.responses.clone(),
            fixed_hessian: OnceLock::new(),
            ..*self
        }
    }

    /// Σ weight · term(response)
    pub(super) fn sum_responses(&self, term: impl Fn(f64) -> f64) -> f64 {
        self.responses
            .iter()
            .enumerate()
            .map(|(row, &y)| self.design.weight(row) * term(y))
            .sum()
    }

    /// Σ weight · term(response, predictor)
    pub(crate) fn sum_rows(&self, x: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
        self.responses
            .iter()
            .enumerate()
            .map(|(row, &y)| self.design.weight(row) * term(y, self.design.predictor(row, x)))
            .sum()
    }

    /// Adds Σ weight · loss to `out`. `losses` fills a chunk from its responses and predictors.
    fn accumulate(
        &self,
        x: &[f64],
        wants_hessian: bool,
        out: &mut Evaluation,
        losses: impl Fn(&[f64], &[f64], &mut Chunk) + Sync,
    ) {
        let Design {
            rows,
            weights,
            offsets,
            threads,
            ..
        } = &self.design;
        let weighted = |first: usize, predictors: &mut [f64], chunk: &mut Chunk| {
            add_scaled(predictors, 1.0, offsets.get(first..).unwrap_or_default());
            losses(&self.responses[first..], predictors, chunk);
            let weights = weights
                .get(first..first + predictors.len())
                .unwrap_or_default();
            for terms in [&mut chunk.value, &mut chunk.slope, &mut chunk.curvature] {
                terms
                    .iter_mut()
                    .zip(weights)
                    .for_each(|(term, weight)| *term *= weight);
            }
        };
        rows.accumulate(x, &weighted, wants_hessian, *threads, out);
    }

    /// The same for a loss that is given row by row.
    pub(crate) fn accumulate_rows(
        &self,
        x: &[f64],
        wants_hessian: bool,
        out: &mut Evaluation,
        loss: impl Fn(f64, f64) -> [f64; 3] + Sync,
    ) {
        self.accumulate(x, wants_hessian, out, |responses, predictors, chunk| {
            for (place, (&y, &predictor)) in responses.iter().zip(predictors).enumerate() {
                [
                    chunk.value[place],
                    chunk.slope[place],
                    chunk.curvature[place],
                ] = loss(y, predictor);
            }
        });
    }

    /// A linear model under a robust loss, with reweighted least squares as its Gauss–Newton matrix.
    pub(super) fn evaluate_robust(&self, loss: Loss, scale: f64, x: &[f64], out: &mut Evaluation) {
        self.accumulate_rows(x, out.wants_hessian, out, |y, predictor| {
            let Term { value, weight, .. } = loss.at(predictor - y, scale);
            [value, weight * (predictor - y), weight]
        });
        let (Some(gauss_newton), true) = (&mut out.gauss_newton, out.wants_hessian) else {
            return;
        };
        gauss_newton.copy_from(&out.hessian);
        let excess = self
            .design
            .rows
            .gram(self.design.threads, x, |row, product| {
                let term = loss.at(
                    product + self.design.offset(row) - self.responses[row],
                    scale,
                );
                self.design.weight(row) * (term.weight - term.curvature).max(0.0)
            });
        add_scaled(out.hessian.packed_mut(), -1.0, excess.packed());
    }
}

impl Likelihood for Regression {
    fn design(&self) -> &Design {
        &self.design
    }

    fn design_mut(&mut self) -> &mut Design {
        self.fixed_hessian.take();
        &mut self.design
    }

    fn evaluate(&self, x: &[f64], out: &mut Evaluation) {
        let fixed = self.fixed_hessian.get().filter(|_| out.wants_hessian);
        let wants_hessian = out.wants_hessian && fixed.is_none();
        out.value = self.constant;
        if self.is_vectorised {
            self.accumulate(x, wants_hessian, out, |responses, predictors, chunk| {
                family::losses(self.family, responses, predictors, chunk)
            });
        } else {
            self.accumulate_rows(x, wants_hessian, out, |y, predictor| {
                self.family.loss(y, predictor)
            });
        }
        if let Some(hessian) = fixed {
            out.hessian.copy_from(hessian);
        } else if wants_hessian && self.family == Family::Linear {
            self.fixed_hessian.get_or_init(|| out.hessian.clone());
        }
    }

    fn effect(&self, direction: &[f64]) -> Effect {
        let mut effect = Effect::default();
        for (row, &y) in self.responses.iter().enumerate() {
            let Tolerated { low, high } = Tolerated::product(self.design.rows.row(row), direction);
            match i8::from(low > 0.0) - i8::from(high < 0.0) {
                0 => {}
                way if way == self.family.open_way(y) => effect.helps_a_row = true,
                _ => effect.harms_a_row = true,
            }
        }
        effect
    }

    fn no_finite_fit(&self, parameters: &str) -> String {
        format!("separation: some rows are predicted perfectly by {parameters}")
    }
}

impl Objective for Regression {
    fn dimension(&self) -> usize {
        self.design.rows.width()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        Likelihood::evaluate(self, x, out);
        Ok(())
    }
}
