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

    /// Evaluates one row into `slots`. Returns the formula's value, and whether it is at a cusp.
    /// A residual steps off one, since the other rows pull it away. A loss is undefined there.
    #[inline]
    pub(super) fn evaluate(
        self,
        formula: &Formula,
        x: &[f64],
        row: &[f64],
        slots: &mut Vec<f64>,
    ) -> (f64, bool) {
        let value = formula.value(x, row, slots);
        (value, self != Self::Loss && formula.level_cusp(slots))
    }

    /// For a row of this `weight`, where the formula has this `value`.
    #[inline]
    pub(super) fn at(self, value: f64, weight: f64) -> Contribution {
        let Self::Residual(loss, scale) = self else {
            return Contribution {
                value: weight * value,
                slope: weight,
                curvature: 0.0,
                gauss_newton: 0.0,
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
            gauss_newton: 2.0 * weight * share,
        }
    }
}

/// A residual below this share of its terms is rounding.
const ROUNDING: f64 = 100.0 * f64::EPSILON;

/// Whether a residual is mere rounding, given each of its slopes times its parameter. In a very heavy
/// row, that rounding times the second derivatives would swamp the light rows' curvature.
pub(super) fn is_rounding(residual: f64, terms: impl Iterator<Item = f64>) -> bool {
    residual.abs() <= ROUNDING * terms.map(f64::abs).sum::<f64>()
}

/// What a row adds to the sum, and its derivatives in the formula's value.
pub(super) struct Contribution {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
    /// In place of the curvature, as reweighted least squares has it.
    pub gauss_newton: f64,
}

/// One row at the point where a minimisation has ended.
pub(super) struct RowAt {
    pub line: usize,
    pub residual: f64,
    pub weight: f64,
    /// Each with its parameter's place among the node's.
    pub slopes: Vec<(usize, f64)>,
    /// It takes the root of 0, and its slopes count as 0.
    pub is_at_cusp: bool,
    /// It is light because of where x stands, and not by its weight.
    pub slopes_vanish: bool,
}

impl RowAt {
    /// A parameter may stand in several places of a formula.
    pub fn slope_in(&self, parameter: usize) -> f64 {
        let own = self.slopes.iter().filter(|slope| slope.0 == parameter);
        own.map(|slope| slope.1).sum()
    }

    pub fn squared_length(&self) -> f64 {
        self.slopes.iter().map(|slope| slope.1 * slope.1).sum()
    }
}

#[derive(Clone)]
pub struct FormulaFit {
    formula: Arc<Formula>,
    summed: Summed,
    /// Each row holds the formula's columns, then a weight.
    rows: Arc<[f64]>,
    /// Where the rows come from a table.
    pub(super) lines: Arc<[usize]>,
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
            lines: Arc::default(),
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
    pub(super) fn rows_at(&self, x: &[f64]) -> Vec<RowAt> {
        let mut slots = Vec::new();
        let row_at = |(place, row): (usize, &[f64])| {
            let (residual, is_at_cusp) = self.summed.evaluate(&self.formula, x, row, &mut slots);
            RowAt {
                line: self.lines.get(place).copied().unwrap_or_default(),
                residual,
                weight: row[row.len() - 1],
                slopes: (self
                    .formula
                    .gradient
                    .iter()
                    .map(|&slot| slots[slot])
                    .enumerate())
                .collect(),
                is_at_cusp,
                slopes_vanish: self.formula.slopes_vanish(&slots),
            }
        };
        self.rows().enumerate().map(row_at).collect()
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
                self.summed.evaluate(formula, x, row, &mut self.slots).0,
                row[formula.columns.len()],
            );
            for (slope, &slot) in self.slopes.iter_mut().zip(&formula.gradient) {
                *slope = self.slots[slot];
            }
            let mut has_second_order = true;
            if let Some(axes) = axes {
                has_second_order =
                    !is_rounding(value, self.slopes.iter().zip(x).map(|(slope, x)| slope * x));
                self.slopes = axes
                    .iter()
                    .map(|axis| dnewton_solver::algebra::dot(axis, &self.slopes))
                    .collect();
            }
            let added = self.summed.at(value, weight);
            out.value += added.value;
            if self.summed != Summed::Loss {
                out.hessian.add_outer(added.curvature, &self.slopes);
                if let Some(gauss_newton) = &mut out.gauss_newton {
                    gauss_newton.add_outer(added.gauss_newton, &self.slopes);
                }
            }
            add_scaled(&mut out.gradient, added.slope, &self.slopes);
            let second = unturned.as_mut().unwrap_or(&mut out.hessian);
            for &(place, slot) in formula.hessian.iter().filter(|_| has_second_order) {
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
