//! A symmetric matrix stored as its lower triangle, which is also its form on the wire.

use super::dot;
use super::vector::{add_scaled, scale};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};
use std::ops::{Index, IndexMut};

pub const fn triangle_len(order: usize) -> usize {
    order * (order + 1) / 2
}

/// The root of a diagonal entry, with 1 in place of 0.
pub(crate) fn unit(curvature: f64) -> f64 {
    match curvature.abs().sqrt() {
        0.0 => 1.0,
        unit => unit,
    }
}

/// `product ← M v`, for the matrix of `product`'s order whose lower triangle `packed` begins with.
#[inline]
pub fn multiply_packed(packed: &[f64], v: &[f64], product: &mut [f64]) {
    for i in 0..product.len() {
        let row = &packed[triangle_len(i)..triangle_len(i + 1)];
        product[i] = dot(row, v);
        add_scaled(&mut product[..i], v[i], row);
    }
}

/// A symmetric matrix, indexed by `(row, column)`. `(i, j)` and `(j, i)` are the same entry.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Symmetric {
    order: usize,
    packed: Vec<f64>,
}

impl Symmetric {
    /// The number of rows.
    pub fn order(&self) -> usize {
        self.order
    }
}

#[doc(hidden)]
impl Symmetric {
    pub fn zeros(order: usize) -> Self {
        let packed = vec![0.0; triangle_len(order)];
        Self { order, packed }
    }

    pub fn from_fn(order: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut packed = Vec::with_capacity(triangle_len(order));
        for i in 0..order {
            packed.extend((0..=i).map(|j| entry(i, j)));
        }
        Self { order, packed }
    }

    /// From the front of `values`.
    pub fn from_packed(order: usize, values: &[f64]) -> Self {
        Self {
            order,
            packed: values[..triangle_len(order)].to_vec(),
        }
    }

    /// The rows and columns `kept`.
    pub fn among(&self, kept: &[usize]) -> Self {
        Self::from_fn(kept.len(), |i, j| self[(kept[i], kept[j])])
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        scale(&mut self.packed, factor);
        self
    }

    pub fn packed(&self) -> &[f64] {
        &self.packed
    }

    pub fn packed_mut(&mut self) -> &mut [f64] {
        &mut self.packed
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.packed.copy_from_slice(&other.packed);
    }

    /// Row `i` up to and including the diagonal.
    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.packed[triangle_len(i)..triangle_len(i + 1)]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.packed[triangle_len(i)..triangle_len(i + 1)]
    }

    pub fn add_to_diagonal(&mut self, amount: f64) {
        for i in 0..self.order {
            self[(i, i)] += amount;
        }
    }

    /// `self += factor * v vᵀ`
    pub fn add_outer(&mut self, factor: f64, v: &[f64]) {
        for i in 0..self.order {
            add_scaled(self.row_mut(i), factor * v[i], v);
        }
    }

    /// `vᵀ self v`
    pub fn quadratic_form(&self, v: &[f64]) -> f64 {
        let term = |i: usize| {
            let row = self.row(i);
            v[i] * (2.0 * dot(&row[..i], v) + row[i] * v[i])
        };
        (0..self.order).map(term).sum()
    }

    pub fn multiply(&self, v: &[f64], product: &mut [f64]) {
        multiply_packed(&self.packed, v, &mut product[..self.order]);
    }

    /// Each parameter's own unit, from its diagonal entry.
    pub fn units(&self) -> Vec<f64> {
        (0..self.order).map(|i| unit(self[(i, i)])).collect()
    }

    /// Entry `(i, j)` divided by `units[i] * units[j]`.
    pub fn in_units(&self, units: &[f64]) -> Self {
        Self::from_fn(self.order, |i, j| self[(i, j)] / units[i] / units[j])
    }

    pub(crate) fn to_dense(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.order, self.order, |i, j| self[(i, j)])
    }
}

#[inline(always)]
fn position((i, j): (usize, usize)) -> usize {
    triangle_len(i.max(j)) + i.min(j)
}

impl Index<(usize, usize)> for Symmetric {
    type Output = f64;

    #[inline(always)]
    fn index(&self, place: (usize, usize)) -> &f64 {
        &self.packed[position(place)]
    }
}

impl IndexMut<(usize, usize)> for Symmetric {
    #[inline(always)]
    fn index_mut(&mut self, place: (usize, usize)) -> &mut f64 {
        &mut self.packed[position(place)]
    }
}
