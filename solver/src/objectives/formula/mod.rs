//! A user's formula over columns and parameters, with exact derivatives.
//!
//! The text is parsed once onto a tape. Differentiating appends to the same tape, so a row
//! costs one straight pass that yields the value, the gradient and the Hessian.

mod derive;
mod parse;
mod tape;

pub use parse::{FormulaError, MAX_DEPTH, MAX_LENGTH};

use crate::{Evaluation, Objective, ObjectiveError};
use tape::{Slot, Tape};

/// A name in a formula that is not a parameter, and the byte at which it first stands.
#[derive(Clone, Debug, PartialEq)]
pub struct ColumnUse {
    pub name: String,
    pub offset: usize,
}

#[derive(Clone)]
pub struct Formula {
    tape: Tape,
    value: Slot,
    gradient: Vec<Slot>,
    /// The Hessian's entries that are not always zero.
    hessian: Vec<((usize, usize), Slot)>,
    columns: Vec<ColumnUse>,
}

impl Formula {
    pub fn compile(text: &str, parameters: &[String]) -> Result<Self, FormulaError> {
        let (mut tape, value, columns) = parse::parse(text, parameters)?;
        let too_large = || FormulaError {
            message: "the formula's derivatives are too large: simplify it, or use kind = \"external\""
                .to_owned(),
            offset: 0,
        };
        let mut gradient = Vec::new();
        for k in 0..parameters.len() {
            gradient.push(tape.derivatives(k, value).ok_or_else(too_large)?[value]);
        }
        let mut hessian = Vec::new();
        for i in 0..parameters.len() {
            let last = gradient[..=i].iter().copied().max().unwrap_or(value);
            let derivatives = tape.derivatives(i, last).ok_or_else(too_large)?;
            let row = (0..=i).map(|j| ((i, j), derivatives[gradient[j]]));
            hessian.extend(row.filter(|entry| entry.1 != Tape::ZERO));
        }
        Ok(Self { tape, value, gradient, hessian, columns })
    }

    /// The columns that the formula reads, in the order that [`FormulaFit`] expects them.
    pub fn columns(&self) -> &[ColumnUse] {
        &self.columns
    }

    /// Whether the value and its derivatives are finite for this row. `slots` is working storage.
    pub fn is_defined(&self, x: &[f64], row: &[f64], slots: &mut Vec<f64>) -> bool {
        slots.resize(self.tape.len(), 0.0);
        self.tape.run(x, row, slots);
        let second = self.hessian.iter().map(|entry| &entry.1);
        self.gradient.iter().chain(second).chain([&self.value]).all(|&slot| slots[slot].is_finite())
    }

    /// The first parameter that has no effect on the value.
    pub fn idle_parameter(&self) -> Option<usize> {
        self.gradient.iter().position(|&slot| slot == Tape::ZERO)
    }
}

/// A formula summed over rows: squared if it is a residual, as it stands if it is a loss.
pub struct FormulaFit {
    formula: Formula,
    is_residual: bool,
    /// Each row holds the formula's columns, then a weight.
    rows: Vec<f64>,
    slots: Vec<f64>,
    slopes: Vec<f64>,
}

impl FormulaFit {
    pub fn new(formula: Formula, is_residual: bool, rows: Vec<f64>) -> Self {
        let slots = vec![0.0; formula.tape.len()];
        let slopes = vec![0.0; formula.gradient.len()];
        Self { formula, is_residual, rows, slots, slopes }
    }
}

impl Objective for FormulaFit {
    fn dimension(&self) -> usize {
        self.slopes.len()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let formula = &self.formula;
        for row in self.rows.chunks_exact(formula.columns.len() + 1) {
            let weight = row[formula.columns.len()];
            formula.tape.run(x, row, &mut self.slots);
            for (slope, &slot) in self.slopes.iter_mut().zip(&formula.gradient) {
                *slope = self.slots[slot];
            }
            let value = self.slots[formula.value];
            let mut factor = weight;
            if self.is_residual {
                out.value += weight * value * value;
                factor *= 2.0 * value;
                out.hessian.add_outer(2.0 * weight, &self.slopes);
                if let Some(gauss_newton) = &mut out.gauss_newton {
                    gauss_newton.add_outer(2.0 * weight, &self.slopes);
                }
            } else {
                out.value += weight * value;
            }
            crate::algebra::add_scaled(&mut out.gradient, factor, &self.slopes);
            for &(place, slot) in &formula.hessian {
                out.hessian[place] += factor * self.slots[slot];
            }
        }
        Ok(())
    }
}
