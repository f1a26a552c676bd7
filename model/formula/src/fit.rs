//! A formula summed over rows.

use dnewton_interface::expression::Formula;
use dnewton_interface::robust::{Loss, Term};
use dnewton_solver::algebra::{Symmetric, add_scaled, dot};
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use std::sync::Arc;

/// What each row adds.
#[derive(Clone, Copy, PartialEq)]
pub enum Summed {
    /// The formula as it stands.
    Loss,
    /// Its square, or a robust loss with this scale.
    Residual(Loss, f64),
}

impl Summed {
    pub const SQUARE: Self = Self::Residual(Loss::Squared, 1.0);

    /// For a row of this `weight`, where the formula has this `value`.
    #[inline]
    pub(super) fn at(self, value: f64, weight: f64) -> Contribution {
        let Self::Residual(loss, scale) = self else {
            return Contribution {
                value: weight * value,
                slope: weight,
                curvature: 0.0,
                guide: 0.0,
            };
        };
        let Term {
            value: half,
            weight: share,
            curvature,
        } = loss.at(value, scale);
        Contribution {
            value: if loss == Loss::Squared {
                weight * value * value
            } else {
                2.0 * weight * half
            },
            slope: weight * (2.0 * value * share),
            curvature: 2.0 * weight * curvature,
            guide: 2.0 * weight * share,
        }
    }
}

/// What a row adds to the sum, and its derivatives in the formula's value.
pub(super) struct Contribution {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
    /// In place of the curvature, as reweighted least squares has it.
    pub guide: f64,
}

#[derive(Clone)]
pub struct FormulaFit {
    formula: Arc<Formula>,
    summed: Summed,
    /// Each row holds the formula's columns, then a weight.
    rows: Arc<[f64]>,
    slots: Vec<f64>,
    slopes: Vec<f64>,
}

impl FormulaFit {
    pub fn new(formula: Arc<Formula>, summed: Summed, rows: Vec<f64>) -> Self {
        let slopes = vec![0.0; formula.gradient.len()];
        Self {
            formula,
            summed,
            rows: rows.into(),
            slots: Vec::new(),
            slopes,
        }
    }

    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.rows.chunks_exact(self.formula.columns.len() + 1)
    }

    /// Each with its weight.
    pub(super) fn residuals(&self, x: &[f64]) -> Vec<(f64, f64)> {
        let mut slots = Vec::new();
        self.rows()
            .map(|row| (self.formula.value(x, row, &mut slots), row[row.len() - 1]))
            .collect()
    }
}

impl Objective for FormulaFit {
    fn dimension(&self) -> usize {
        self.slopes.len()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.evaluate_along(x, None, out);
        Ok(())
    }
}

impl FormulaFit {
    pub(super) fn unweighted(&self) -> Self {
        let rows = self
            .rows()
            .flat_map(|row| row[..row.len() - 1].iter().copied().chain([1.0]));
        Self::new(self.formula.clone(), self.summed, rows.collect())
    }

    /// With `axes`, the derivatives are along those and not along the parameters.
    pub(super) fn evaluate_along(
        &mut self,
        x: &[f64],
        axes: Option<&[Vec<f64>]>,
        out: &mut Evaluation,
    ) {
        let formula = &*self.formula;
        let mut unturned = axes.map(|_| Symmetric::zeros(x.len()));
        for row in self.rows.chunks_exact(formula.columns.len() + 1) {
            let (value, weight) = (
                formula.value(x, row, &mut self.slots),
                row[formula.columns.len()],
            );
            for (slope, &slot) in self.slopes.iter_mut().zip(&formula.gradient) {
                *slope = self.slots[slot];
            }
            if let Some(axes) = axes {
                self.slopes = axes
                    .iter()
                    .map(|axis| dnewton_solver::algebra::dot(axis, &self.slopes))
                    .collect();
            }
            let added = self.summed.at(value, weight);
            out.value += added.value;
            if self.summed != Summed::Loss {
                out.hessian.add_outer(added.curvature, &self.slopes);
                if let Some(guide) = &mut out.guide {
                    guide.add_outer(added.guide, &self.slopes);
                }
            }
            add_scaled(&mut out.gradient, added.slope, &self.slopes);
            let second = unturned.as_mut().unwrap_or(&mut out.hessian);
            for &(place, slot) in &formula.hessian {
                second[place] += added.slope * self.slots[slot];
            }
        }
        if let Some((axes, second)) = axes.zip(unturned) {
            add_scaled(
                out.hessian.packed_mut(),
                1.0,
                congruent(&second, axes).packed(),
            );
        }
    }
}

/// The matrix of vᵢᵀ M vⱼ.
pub(super) fn congruent(matrix: &Symmetric, vectors: &[Vec<f64>]) -> Symmetric {
    let mut products = vectors.to_vec();
    vectors
        .iter()
        .zip(&mut products)
        .for_each(|(vector, product)| matrix.multiply(vector, product));
    Symmetric::from_fn(vectors.len(), |i, j| dot(&vectors[i], &products[j]))
}
