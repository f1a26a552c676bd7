//! Whether some mix of a design's columns picks out one patient, however the terms are spelled.
//!
//! It takes two sums, [`WeightedRows::totals`] and [`WeightedRows::gram`]. They may be those of one
//! site, or of all.

use super::{Gram, Rows};
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, dot};
use std::collections::BTreeMap;

/// The columns of all levels are collinear. This share of the diagonal lets them be factored, and
/// changes no leverage in its first digits.
const RIDGE: f64 = 1e-11;
/// A column that varies by less than this share of its size is constant but for rounding.
const ROUNDING: f64 = 1e-13;
/// A row with more leverage than this has a parameter to itself.
pub(super) const OWN_PARAMETER: f64 = 0.999;
/// A patient with more leverage than this has a fitted value that is nearly the patient's own.
pub(super) const OWN_FIT: f64 = 0.9;
const POWER_ITERATIONS: usize = 50;

pub(super) struct WeightedRows {
    /// The predictors come first, and then offsets and responses.
    pub rows: Rows,
    pub predictors: usize,
    pub weights: Vec<f64>,
    /// Each row's.
    pub patients: Vec<String>,
}

/// What gives a patient too much leverage.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Culprit {
    Weights,
    Column(usize),
}

impl WeightedRows {
    /// The weights' sum, then each column's weighted sum, and then that of its absolute values.
    pub fn totals(&self) -> Vec<f64> {
        let width = self.rows.width();
        let mut totals = vec![0.0; 1 + 2 * width];
        for (row, weight) in self.weights.iter().enumerate() {
            totals[0] += weight;
            for (column, value) in self.rows.row(row).entries() {
                totals[1 + column] += weight * value;
                totals[1 + width + column] += weight * value.abs();
            }
        }
        totals
    }

    /// A row about the mean, in units that keep its squares within the range of masked numbers.
    /// The first entry is the intercept.
    fn standardised(&self, row: usize, totals: &[f64]) -> Vec<f64> {
        let width = self.rows.width();
        let mut values = vec![1.0; 1 + width];
        self.rows.row(row).copy_to(&mut values[1..]);
        for (column, value) in values.iter_mut().enumerate().skip(1) {
            if totals[width + column] > 0.0 {
                *value = (*value - totals[column] / totals[0]) * totals[0] / totals[width + column];
            }
        }
        let root = (self.weights[row] / totals[0]).sqrt();
        values.iter().map(|value| root * value).collect()
    }

    /// The weighted Gram matrix, packed.
    pub fn gram(&self, totals: &[f64]) -> Vec<f64> {
        let order = 1 + self.rows.width();
        let (mut gram, mut matrix) = (Gram::new(order), Symmetric::zeros(order));
        for row in 0..self.rows.len() {
            gram.push(1.0, &self.standardised(row, totals));
        }
        gram.drain_into(&mut matrix);
        matrix.packed().to_vec()
    }

    /// `limit` is for a patient's leverage among the predictors.
    pub fn culprit(&self, totals: &[f64], gram: &[f64], limit: f64) -> Option<Culprit> {
        let mut matrix = Symmetric::from_packed(1 + self.rows.width(), gram);
        for (k, unit) in matrix.units().iter().enumerate() {
            matrix[(k, k)] += RIDGE * unit * unit + ROUNDING * ROUNDING;
        }
        let Some(factor) = Cholesky::of(&matrix) else {
            return Some(Culprit::Weights);
        };
        let mut patients = BTreeMap::<&String, Vec<usize>>::new();
        for (row, patient) in self.patients.iter().enumerate() {
            patients.entry(patient).or_default().push(row);
        }
        let whiten = |&row: &usize| {
            let mut values = self.standardised(row, totals);
            factor.forward(&mut values);
            values
        };
        let of_patient = |rows: &Vec<usize>| {
            let rows: Vec<Vec<f64>> = rows.iter().map(whiten).collect();
            let passes = |columns: usize| match columns <= self.predictors {
                true => has_leverage(&rows, 1 + columns, limit),
                false => has_leverage(&rows, 1 + columns, OWN_PARAMETER),
            };
            let width = self.rows.width();
            (passes(self.predictors) || passes(width))
                .then(|| (0..=width).find(|&columns| passes(columns)))?
        };
        let columns = patients.values().filter_map(of_patient).min()?;
        Some(
            columns
                .checked_sub(1)
                .map_or(Culprit::Weights, Culprit::Column),
        )
    }
}

/// Whether the greatest eigenvalue of these rows' block of the hat matrix is over `limit`. The
/// rows are whitened, and their first `columns` count.
fn has_leverage(rows: &[Vec<f64>], columns: usize, limit: f64) -> bool {
    let rows = || rows.iter().map(|row| &row[..columns]);
    let trace: f64 = rows().map(|row| dot(row, row)).sum();
    let longest = rows().max_by(|a, b| dot(a, a).total_cmp(&dot(b, b)));
    let Some(mut direction) = longest.filter(|_| trace > limit).map(<[f64]>::to_vec) else {
        return false;
    };
    (0..POWER_ITERATIONS).any(|_| {
        let length = dot(&direction, &direction).sqrt();
        let mut image = vec![0.0; columns];
        rows().for_each(|row| add_scaled(&mut image, dot(row, &direction) / length, row));
        direction = image;
        dot(&direction, &direction).sqrt() > limit
    })
}
