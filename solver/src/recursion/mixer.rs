//! One averaging of a message: a product with W, or a Chebyshev polynomial of W.

use crate::algebra::add_scaled;
use crate::collective::Inbox;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Mixer {
    /// For Chebyshev mixing, the interval on which the polynomial is small.
    interval: Option<(f64, f64)>,
    exchanges: u64,
    done: u64,
    momentum: f64,
    previous: Vec<f64>,
    #[serde(skip)]
    difference: Vec<f64>,
}

impl Mixer {
    pub fn new(interval: Option<(f64, f64)>, exchanges: u64) -> Self {
        Self { interval, exchanges, done: 0, momentum: 1.0, previous: Vec::new(), difference: Vec::new() }
    }

    /// Abandons an averaging that is under way.
    pub fn reset(&mut self) {
        self.done = 0;
    }

    /// Mixes one round's messages into `values`. Returns whether the averaging is complete.
    pub fn exchange(&mut self, values: &mut [f64], inbox: Inbox, weights: &[f64]) -> bool {
        inbox.differences(weights, values, &mut self.difference);
        let Some((lowest, highest)) = self.interval else {
            add_scaled(values, 1.0, &self.difference);
            return true;
        };
        let stretch = 2.0 / (2.0 - highest - lowest);
        let radius = 0.5 * stretch * (highest - lowest);
        self.momentum = match self.done {
            0 => {
                self.previous.clear();
                self.previous.extend_from_slice(values);
                1.0
            }
            1 => 1.0 / (1.0 - 0.5 * radius * radius),
            _ => 1.0 / (1.0 - 0.25 * radius * radius * self.momentum),
        };
        for ((value, previous), difference) in values.iter_mut().zip(&mut self.previous).zip(&self.difference)
        {
            let next = *previous + self.momentum * (*value - *previous + stretch * difference);
            *previous = std::mem::replace(value, next);
        }
        self.done = (self.done + 1) % self.exchanges;
        self.done == 0
    }
}
