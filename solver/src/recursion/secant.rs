//! How an algorithm with no pooled Hessian judges its error: curvature is read off its path.

use super::iterate::{Iterate, stiffness};
use crate::algebra::distance;
use crate::collective::{Concern, Vote};
use crate::objective::Evaluation;
use serde::{Deserialize, Serialize};

/// A node's function is a plateau once its curvature has shrunk by this factor.
const PLATEAU: f64 = 1e-20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Secant {
    last_x: Vec<f64>,
    last_gradient: Vec<f64>,
    first_stiffness: f64,
}

impl Secant {
    pub fn new(at_start: &Evaluation) -> Self {
        let zeros = vec![0.0; at_start.gradient.len()];
        Self {
            last_x: zeros.clone(),
            last_gradient: zeros,
            first_stiffness: stiffness(&at_start.hessian),
        }
    }

    /// A parameter in which this node's own function is much flatter than the path gets a stricter test.
    pub fn error(&mut self, node: &Iterate) -> f64 {
        let gradient = &node.tracked.gradient;
        let secant = distance(gradient, &self.last_gradient) / distance(&node.x, &self.last_x);
        self.last_x.copy_from_slice(&node.x);
        self.last_gradient.copy_from_slice(gradient);
        let error = |(k, &slope): (usize, &f64)| match node.local.hessian[(k, k)].abs() {
            _ if slope == 0.0 => 0.0,
            0.0 => slope / secant,
            own => slope / secant.min(100.0 * own),
        };
        node.error_scale
            .measure(gradient.iter().enumerate().map(error))
    }

    pub fn plateau(&self, node: &Iterate) -> Vote {
        let is_flat = stiffness(&node.local.hessian) < PLATEAU * self.first_stiffness;
        Vote {
            residual: 0.0,
            concern: if is_flat {
                Concern::Flat
            } else {
                Concern::None
            },
        }
    }
}
