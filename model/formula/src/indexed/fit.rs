//! A formula summed over rows that each touch their own few parameters.

use crate::fit::{RowAt, Summed, is_rounding};
use crate::model::outside_domain;
use dnewton_interface::Result;
use dnewton_interface::expression::Formula;
use dnewton_interface::indexed::Residual;
use dnewton_solver::{Assembly, ObjectiveError, RowEntry, SparseEvaluation, SparseObjective};
use dnewton_table::Table;
use std::sync::Arc;

/// In place of a parameter that a row's branch of the formula does not read.
pub(super) const UNTOUCHED: u32 = u32::MAX;
/// A row with more leverage than this is all that measures something, so its residual tells nothing.
const CRITICAL: f64 = 1.0 - 1e-6;

#[derive(Default)]
pub(super) struct Rows {
    /// Each row's cells, then its weight.
    pub cells: Vec<f64>,
    /// Each row's parameters, one for each of the formula's inputs.
    pub places: Vec<u32>,
    pub lines: Vec<usize>,
}

/// Two of the formula's inputs, the first at least the second, and the slot of their second derivative.
#[derive(Clone, Copy)]
struct Pair {
    inputs: [usize; 2],
    second: usize,
}

#[derive(Clone)]
pub(super) struct IndexedFit {
    formula: Arc<Formula>,
    summed: Summed,
    /// Their places on the tape.
    inputs: Vec<usize>,
    pairs: Vec<Pair>,
    rows: Arc<Rows>,
    pub names: Arc<[String]>,
}

/// The formula in one row, at one x.
struct Evaluated<'a> {
    row: usize,
    value: f64,
    weight: f64,
    places: &'a [u32],
    slopes: &'a [f64],
    slots: &'a [f64],
    is_at_cusp: bool,
}

impl Evaluated<'_> {
    /// Each with its parameter's place.
    fn touched_slopes(&self) -> impl Iterator<Item = (usize, f64)> {
        let both = self.places.iter().zip(self.slopes);
        both.filter(|(place, _)| **place != UNTOUCHED)
            .map(|(&place, &slope)| (place as usize, slope))
    }
}

impl IndexedFit {
    pub fn new(
        formula: Arc<Formula>,
        summed: Summed,
        inputs: Vec<usize>,
        rows: Rows,
        names: Vec<String>,
    ) -> Self {
        let pair = |a: usize, b: usize| Pair {
            inputs: [a, b],
            second: formula.second(inputs[a], inputs[b]),
        };
        let pairs = (0..inputs.len())
            .flat_map(|a| (0..=a).map(move |b| pair(a, b)))
            .collect();
        Self {
            formula,
            summed,
            inputs,
            pairs,
            rows: Arc::new(rows),
            names: names.into(),
        }
    }

    fn places(&self, row: usize) -> &[u32] {
        &self.rows.places[row * self.inputs.len()..][..self.inputs.len()]
    }

    fn for_each_row(&self, x: &[f64], mut visit: impl FnMut(Evaluated)) {
        let formula = &*self.formula;
        let mut values = vec![0.0; formula.gradient.len()];
        let (mut slots, mut slopes) = (Vec::new(), vec![0.0; self.inputs.len()]);
        for (row, cells) in self
            .rows
            .cells
            .chunks_exact(formula.columns.len() + 1)
            .enumerate()
        {
            let places = self.places(row);
            for (&input, &place) in self.inputs.iter().zip(places) {
                values[input] = if place == UNTOUCHED {
                    0.0
                } else {
                    x[place as usize]
                };
            }
            let (value, is_at_cusp) = self.summed.evaluate(formula, &values, cells, &mut slots);
            for (slope, &input) in slopes.iter_mut().zip(&self.inputs) {
                *slope = slots[formula.gradient[input]];
            }
            visit(Evaluated {
                row,
                value,
                weight: cells[formula.columns.len()],
                places,
                slopes: &slopes,
                slots: &slots,
                is_at_cusp,
            });
        }
    }

    /// A row's entries of the Hessian, in the order in which they are given.
    fn pairs<'a>(&'a self, places: &'a [u32]) -> impl Iterator<Item = Pair> + 'a {
        self.pairs
            .iter()
            .copied()
            .filter(|pair| pair.inputs.iter().all(|&input| places[input] != UNTOUCHED))
    }

    /// Names the first row at which the formula is undefined.
    pub fn check_domain(&self, x: &[f64], table: &Table) -> Result<()> {
        let mut first = None;
        self.for_each_row(x, |at| {
            let is_finite = |pair: Pair| {
                at.slots[pair.second].is_finite() && at.slopes[pair.inputs[0]].is_finite()
            };
            if !at.value.is_finite() || !self.pairs(at.places).all(is_finite) {
                first.get_or_insert((
                    self.rows.lines[at.row],
                    self.formula.takes_root_of_zero(at.slots),
                ));
            }
        });
        let error = first.and_then(|(line, takes_root_of_zero)| {
            let row = table.rows().find(|row| row.line() == line)?;
            Some(outside_domain(row, takes_root_of_zero))
        });
        error.map_or(Ok(()), Err)
    }

    /// `places` gives each of its parameters a number.
    pub fn rows_at(&self, x: &[f64], places: &[usize]) -> Vec<RowAt> {
        let mut rows = Vec::with_capacity(self.rows.lines.len());
        self.for_each_row(x, |at| {
            rows.push(RowAt {
                line: self.rows.lines[at.row],
                residual: at.value,
                weight: at.weight,
                slopes: at
                    .touched_slopes()
                    .map(|(k, slope)| (places[k], slope))
                    .collect(),
                is_at_cusp: at.is_at_cusp,
                slopes_vanish: self.formula.slopes_vanish(at.slots),
            });
        });
        rows
    }

    /// Each with its weight.
    pub fn residuals(&self, x: &[f64]) -> Vec<(f64, f64)> {
        let mut residuals = Vec::with_capacity(self.rows.lines.len());
        self.for_each_row(x, |at| residuals.push((at.value, at.weight)));
        residuals
    }

    /// Each residual over its own standard error. `covariances` has the inverse of the pooled Gauss–Newton matrix
    /// at each entry that [`SparseObjective::evaluate`] gives.
    pub fn largest_residuals(
        &self,
        node: &str,
        x: &[f64],
        covariances: &[f64],
        dispersion: f64,
    ) -> Vec<Residual> {
        // The Gauss–Newton matrix is 2 JᵀJ, and so the dispersion is twice the variance of a row.
        let variance = 0.5 * dispersion;
        let (mut covariances, mut ranked) = (covariances.iter(), Vec::new());
        self.for_each_row(x, |at| {
            let term = |(Pair { inputs: [a, b], .. }, covariance): (Pair, &f64)| {
                let copies = if a == b { 1.0 } else { 2.0 };
                copies * at.slopes[a] * at.slopes[b] * covariance
            };
            let spread: f64 = self.pairs(at.places).zip(&mut covariances).map(term).sum();
            let leverage = self.summed.at(at.value, at.weight).gauss_newton * spread;
            let standardised = at.value * (at.weight / (variance * (1.0 - leverage))).sqrt();
            if leverage < CRITICAL && standardised.is_finite() {
                ranked.push((at.row, at.value, standardised));
            }
        });
        ranked.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
        let residual = |&(row, residual, standardised): &(usize, f64, f64)| Residual {
            node: node.to_owned(),
            line: self.rows.lines[row],
            parameters: self.names_in(row),
            residual,
            standardised,
            meter: None,
        };
        ranked.iter().take(Residual::LISTED).map(residual).collect()
    }

    fn names_in(&self, row: usize) -> Vec<String> {
        let places: std::collections::BTreeSet<u32> = self
            .places(row)
            .iter()
            .copied()
            .filter(|&place| place != UNTOUCHED)
            .collect();
        places
            .into_iter()
            .map(|place| self.names[place as usize].clone())
            .collect()
    }
}

impl SparseObjective for IndexedFit {
    fn parameters(&self) -> Vec<String> {
        self.names.to_vec()
    }

    fn evaluate(
        &mut self,
        x: &[f64],
        out: &mut SparseEvaluation,
    ) -> std::result::Result<(), ObjectiveError> {
        self.for_each_row(x, |at| {
            let mut added = self.summed.at(at.value, at.weight);
            out.value += added.value;
            for (place, slope) in at.touched_slopes() {
                out.gradient[place] += added.slope * slope;
            }
            match out.assembly {
                Assembly::RowsAlike
                    if added.gauss_newton == 0.0 || self.formula.slopes_vanish(at.slots) =>
                {
                    added.gauss_newton = 0.0
                }
                Assembly::RowsAlike => {
                    added.gauss_newton = 1.0
                        / at.touched_slopes()
                            .map(|(_, slope)| slope * slope)
                            .sum::<f64>();
                }
                Assembly::Extended
                    if is_rounding(
                        at.value,
                        at.touched_slopes().map(|(k, slope)| slope * x[k]),
                    ) =>
                {
                    added.slope = 0.0;
                }
                Assembly::Plain | Assembly::Extended => {}
            }
            for Pair {
                inputs: [a, b],
                second,
            } in self.pairs(at.places)
            {
                let place = (at.places[a] as usize, at.places[b] as usize);
                // Two inputs may be one parameter, whose diagonal then gets their entry from both sides.
                let copies = if a != b && place.0 == place.1 {
                    2.0
                } else {
                    1.0
                };
                let second_order = copies * added.slope * at.slots[second];
                if self.summed == Summed::Loss {
                    out.add_to_hessian(place, second_order);
                    continue;
                }
                let entry = RowEntry {
                    slopes: [at.slopes[a], at.slopes[b]],
                    weights: [copies * added.curvature, copies * added.gauss_newton],
                    second_order,
                };
                out.add_row_entry(place, entry);
            }
        });
        Ok(())
    }
}
