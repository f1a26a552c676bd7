//! Locating a point from its measured distances to anchors.

use dnewton_interface::robust::{Loss, Term};
use dnewton_solver::algebra::{add_scaled, dot};
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A squared distance below this share of the squared range is lost in the rounding of coordinates.
const ON_THE_ANCHOR: f64 = 1e-24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RangeKind {
    /// Σ (‖x − a‖² − z)²
    Squared,
    /// Σ (‖x − a‖ − r)²
    Plain,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Reading {
    /// In two dimensions the last coordinate is 0.
    pub anchor: [f64; 3],
    /// A distance, or for [`RangeKind::Squared`] its square, or a time of arrival as a length.
    pub measured: f64,
    /// 1 where it is not known.
    pub noise: f64,
    /// Where a robust loss leaves the square.
    pub scale: f64,
}

/// A position as one anchor sees it.
pub(super) struct Sight {
    pub residual: f64,
    /// The residual's slope in the position. That in the offset is 1.
    pub direction: [f64; 3],
    pub distance: f64,
}

/// In three dimensions, of which the last may be 0.
pub(super) fn padded(point: &[f64]) -> [f64; 3] {
    std::array::from_fn(|k| point.get(k).copied().unwrap_or(0.0))
}

impl Reading {
    pub fn new(anchor: &[f64], measured: f64) -> Self {
        Self {
            anchor: padded(anchor),
            measured,
            noise: 1.0,
            scale: 1.0,
        }
    }

    pub(super) fn weight(&self) -> f64 {
        1.0 / (self.noise * self.noise)
    }

    pub(super) fn range(&self, kind: RangeKind) -> f64 {
        if kind == RangeKind::Squared {
            self.measured.max(0.0).sqrt()
        } else {
            self.measured
        }
    }

    /// The residual of every measurement of length. `offset` is a range's bias, or when a ping left, as a length.
    pub(super) fn sight(&self, position: &[f64], offset: f64) -> Sight {
        let mut direction = [0.0; 3];
        for (k, coordinate) in position.iter().enumerate() {
            direction[k] = coordinate - self.anchor[k];
        }
        let distance = dot(&direction, &direction).sqrt();
        Sight {
            residual: distance + offset - self.measured,
            direction: direction.map(|entry| entry / distance.max(f64::MIN_POSITIVE)),
            distance,
        }
    }

    /// The distance to `x` less the range.
    pub(super) fn residual(&self, kind: RangeKind, x: &[f64]) -> f64 {
        Self {
            measured: self.range(kind),
            ..*self
        }
        .sight(&x[..x.len().min(3)], 0.0)
        .residual
    }
}

/// One reading's loss at an offset from its anchor, before it is weighted. The gradient is
/// slope · offset, and the Hessian slope · I + bend · offset offsetᵀ.
pub(super) struct Radial {
    pub value: f64,
    pub slope: f64,
    pub bend: f64,
    /// The Gauss–Newton matrix's factor of offset offsetᵀ, with the reading's weight.
    pub gauss_newton_bend: Option<f64>,
}

#[derive(Clone)]
pub struct Ranges {
    pub(super) kind: RangeKind,
    pub(super) loss: Loss,
    pub(super) dimension: usize,
    pub(super) readings: Arc<Vec<Reading>>,
}

impl Ranges {
    pub fn new(kind: RangeKind, dimension: usize, readings: Vec<Reading>) -> Self {
        Self {
            kind,
            loss: Loss::Squared,
            dimension,
            readings: readings.into(),
        }
    }

    pub(super) fn value(&self, x: &[f64]) -> f64 {
        let term = |reading: &Reading| match self.kind {
            RangeKind::Squared => (dnewton_solver::algebra::distance(x, &reading.anchor).powi(2)
                - reading.measured)
                .powi(2),
            RangeKind::Plain => {
                2.0 * reading.weight()
                    * self
                        .loss
                        .at(reading.residual(self.kind, x), reading.scale)
                        .value
            }
        };
        self.readings.iter().map(term).sum()
    }

    /// `square` is the squared distance from the reading's anchor.
    #[inline(always)]
    pub(super) fn radial(&self, reading: &Reading, square: f64) -> Radial {
        let measured = reading.measured;
        match self.kind {
            RangeKind::Squared => Radial {
                value: (square - measured).powi(2),
                slope: 4.0 * (square - measured),
                bend: 8.0,
                gauss_newton_bend: None,
            },
            // On the anchor the distance has no derivative; the other anchors move x off it.
            RangeKind::Plain if square < ON_THE_ANCHOR * measured * measured || square == 0.0 => {
                Radial {
                    value: 2.0 * self.loss.at(measured, reading.scale).value,
                    slope: 2.0,
                    bend: 0.0,
                    gauss_newton_bend: None,
                }
            }
            RangeKind::Plain => {
                let distance = square.sqrt();
                let ratio = measured / distance;
                let Term {
                    value,
                    weight: share,
                    curvature,
                } = self.loss.at(distance - measured, reading.scale);
                Radial {
                    value: 2.0 * value,
                    slope: 2.0 * share * (1.0 - ratio),
                    bend: 2.0 * (share * ratio + (curvature - share)) / square,
                    gauss_newton_bend: Some(2.0 * reading.weight() * share / square),
                }
            }
        }
    }

    /// The sum of the squared slopes of the loss, in which a wild residual counts as one at the scale.
    pub(super) fn squared_influence(&self, x: &[f64]) -> f64 {
        let residuals = self
            .readings
            .iter()
            .map(|reading| (reading.residual(self.kind, x), reading.scale));
        residuals
            .map(|(residual, scale)| (self.loss.at(residual, scale).weight * residual).powi(2))
            .sum()
    }
}

impl Objective for Ranges {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let offset = &mut [0.0; 3][..x.len()];
        for reading in self.readings.iter() {
            offset.copy_from_slice(x);
            add_scaled(offset, -1.0, &reading.anchor);
            let weight = reading.weight();
            let Radial {
                value,
                slope,
                bend,
                gauss_newton_bend,
            } = self.radial(reading, dot(offset, offset));
            if let (Some(gauss_newton), Some(gauss_newton_bend)) =
                (&mut out.gauss_newton, gauss_newton_bend)
            {
                gauss_newton.add_outer(gauss_newton_bend, offset);
            }
            out.value += weight * value;
            add_scaled(&mut out.gradient, weight * slope, offset);
            out.hessian.add_outer(weight * bend, offset);
            out.hessian.add_to_diagonal(weight * slope);
        }
        Ok(())
    }
}
