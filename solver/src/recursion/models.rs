//! A message read as a quadratic model: x, the gradient there, and the Hessian's lower triangle.

use crate::algebra::{add_scaled, multiply_packed, triangle_len};
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Layout {
    pub dimension: usize,
    #[serde(skip)]
    offset: Vec<f64>,
    #[serde(skip)]
    change: Vec<f64>,
}

impl Layout {
    pub fn new(dimension: usize) -> Self {
        Self {
            dimension,
            offset: Vec::new(),
            change: Vec::new(),
        }
    }

    pub fn gradient(&self) -> Range<usize> {
        self.dimension..2 * self.dimension
    }

    /// The numbers in a model.
    pub fn len(&self) -> usize {
        2 * self.dimension + triangle_len(self.dimension)
    }

    /// The first of a message's values that momentum averages. During the warm-up a message is x alone.
    pub fn first_averaged(&self, message: &[f64]) -> usize {
        if message.len() == self.dimension {
            0
        } else {
            self.dimension
        }
    }

    /// H (point − x): how the model's gradient changes on the way to `point`.
    fn bend(&mut self, model: &[f64], point: &[f64]) -> &[f64] {
        self.offset.clear();
        self.offset
            .extend(point.iter().zip(model).map(|(point, x)| point - x));
        self.change.clear();
        self.change.resize(self.dimension, 0.0);
        if self.offset.iter().any(|&entry| entry != 0.0) {
            multiply_packed(&model[2 * self.dimension..], &self.offset, &mut self.change);
        }
        &self.change
    }

    /// `sum += weight · H (point − x)`
    pub fn add_bend(&mut self, model: &[f64], point: &[f64], weight: f64, sum: &mut [f64]) {
        add_scaled(sum, weight, self.bend(model, point));
    }

    /// Makes `model` hold the same function at `point`.
    pub fn carry(&mut self, model: &mut [f64], point: &[f64]) {
        let gradient = self.gradient();
        let change = self.bend(model, point);
        add_scaled(&mut model[gradient], 1.0, change);
        model[..point.len()].copy_from_slice(point);
    }
}
