//! Locating a point from its measured distances to anchors.

use crate::algebra::{add_scaled, dot};
use crate::{Evaluation, Objective, ObjectiveError};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum RangeKind {
    /// Σ (‖x − a‖² − z)²
    Squared,
    /// Σ (‖x − a‖ − r)²
    Plain,
}

pub struct Ranges {
    kind: RangeKind,
    /// Each row holds the anchor's coordinates, then the measurement.
    rows: Vec<f64>,
    offset: Vec<f64>,
}

impl Ranges {
    pub fn new(kind: RangeKind, dimension: usize, rows: Vec<f64>) -> Self {
        Self { kind, rows, offset: vec![0.0; dimension] }
    }
}

impl Objective for Ranges {
    fn dimension(&self) -> usize {
        self.offset.len()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let offset = &mut self.offset;
        for row in self.rows.chunks_exact(x.len() + 1) {
            offset.copy_from_slice(x);
            add_scaled(offset, -1.0, row);
            let (measured, square) = (row[x.len()], dot(offset, offset));
            // The gradient is slope · offset, the Hessian slope · I + bend · offset offsetᵀ.
            let (error, slope, bend) = match self.kind {
                RangeKind::Squared => (square - measured, 4.0 * (square - measured), 8.0),
                // On the anchor the distance has no derivative; the other anchors move x off it.
                RangeKind::Plain if square < 1e-24 * measured * measured || square == 0.0 => {
                    (measured, 2.0, 0.0)
                }
                RangeKind::Plain => {
                    let distance = square.sqrt();
                    let ratio = measured / distance;
                    (distance - measured, 2.0 * (1.0 - ratio), 2.0 * ratio / square)
                }
            };
            out.value += error * error;
            add_scaled(&mut out.gradient, slope, offset);
            out.hessian.add_outer(bend, offset);
            out.hessian.add_to_diagonal(slope);
        }
        Ok(())
    }
}
