//! A node's design matrix, dense or sparse.

use super::gram::Gram;
use crate::Evaluation;
use crate::algebra::{add_scaled, dot};
use std::ops::Range;

/// Rows are added sparse. [`Rows::pack`] makes them dense if that is faster.
pub struct Rows {
    width: usize,
    /// Where each row's entries begin, and where the last row's end.
    starts: Vec<usize>,
    /// Empty once the rows are dense.
    columns: Vec<u32>,
    values: Vec<f64>,
    dense: bool,
}

impl Rows {
    pub fn new(width: usize) -> Self {
        Self { width, starts: vec![0], columns: Vec::new(), values: Vec::new(), dense: false }
    }

    /// Adds a row from its `(column, value)` entries, in ascending order of column.
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        for (column, value) in entries.into_iter().filter(|entry| entry.1 != 0.0) {
            self.columns.push(column as u32);
            self.values.push(value);
        }
        self.starts.push(self.values.len());
    }

    pub fn width(&self) -> usize {
        self.width
    }

    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The multiplications in one Hessian, roughly.
    pub(super) fn work(&self) -> usize {
        self.values.len() * (self.values.len() / self.count().max(1))
    }

    /// The dense kernel is about nine times faster per product, so it wins above a third full.
    pub(super) fn pack(mut self) -> Self {
        if 3 * self.values.len() < self.count() * self.width {
            return self;
        }
        let mut values = vec![0.0; self.count() * self.width];
        for (row, dense) in values.chunks_exact_mut(self.width).enumerate() {
            let (columns, values) = self.sparse_row(row);
            for (&column, &value) in columns.iter().zip(values) {
                dense[column as usize] = value;
            }
        }
        (self.values, self.columns, self.dense) = (values, Vec::new(), true);
        self
    }

    fn sparse_row(&self, row: usize) -> (&[u32], &[f64]) {
        let entries = self.starts[row]..self.starts[row + 1];
        (&self.columns[entries.clone()], &self.values[entries])
    }

    /// Scratch space for [`Rows::accumulate`].
    pub(super) fn gram(&self) -> Gram {
        Gram::new(if self.dense { self.width } else { 0 })
    }

    /// Adds the derivatives of Σ loss(row, row · x) to `out` in one pass. `loss` gives the value,
    /// slope and curvature in row · x; the curvature is never negative. Without `gram`, the
    /// Hessian is left alone.
    pub(super) fn accumulate(
        &self,
        rows: Range<usize>,
        x: &[f64],
        loss: impl Fn(usize, f64) -> [f64; 3],
        gram: Option<&mut Gram>,
        out: &mut Evaluation,
    ) {
        if self.dense {
            return accumulate_dense(&self.values, rows, x, &loss, gram, out);
        }
        for row in rows {
            let (columns, values) = self.sparse_row(row);
            let entries = || columns.iter().map(|&column| column as usize).zip(values);
            let [value, slope, curvature] = loss(row, entries().map(|(k, value)| x[k] * value).sum());
            out.value += value;
            for (done, (i, value)) in entries().enumerate() {
                out.gradient[i] += slope * value;
                if gram.is_some() {
                    let (line, factor) = (out.hessian.row_mut(i), curvature * value);
                    for (&j, other) in columns[..=done].iter().zip(values) {
                        line[j as usize] += factor * other;
                    }
                }
            }
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn accumulate_dense(
    values: &[f64],
    rows: Range<usize>,
    x: &[f64],
    loss: &dyn Fn(usize, f64) -> [f64; 3],
    mut gram: Option<&mut Gram>,
    out: &mut Evaluation,
) {
    for row in rows {
        let features = &values[row * x.len()..][..x.len()];
        let [value, slope, curvature] = loss(row, dot(features, x));
        out.value += value;
        add_scaled(&mut out.gradient, slope, features);
        if let Some(gram) = &mut gram {
            gram.push(curvature.sqrt(), features);
        }
    }
    if let Some(gram) = gram {
        gram.drain_into(&mut out.hessian);
    }
}
