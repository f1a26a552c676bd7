//! The test for a function that has no lower bound.

use crate::algebra::{all_finite, largest};
use crate::closing::value_at;
use crate::constraints::Constraints;
use crate::objective::Shared;
use crate::outcome::{Ending, Minimum};
use crate::shape::Shape;
use crate::steps::Steps;

/// Multiples of the way that x has taken. Each gap is twice the last in their logarithm, so that even
/// −ln x falls ever faster over them.
const LENGTHS: [f64; 5] = [1e4, 1e8, 1e16, 1e32, 1e64];
/// A longer way counts as this long, which keeps the far points finite.
const LONGEST_WAY: f64 = 1e6;
/// In place of any lower value, so that a sum over the nodes stays finite.
const FLOOR: f64 = -1e280;

/// Whether the function falls ever faster along the way from `start` to `x`, or along that way's main
/// axes. Nodes that share a parameter must agree on both. `value_at` gives this node's share.
pub(crate) async fn is_unbounded(
    steps: &Steps,
    [start, x]: [&[f64]; 2],
    constraints: Option<&Constraints>,
    mut value_at: impl FnMut(&[f64]) -> f64,
) -> bool {
    let own = largest(x.iter().zip(start).map(|(x, start)| (x - start).abs()));
    // The bits of positive numbers are ordered as the numbers are.
    let travelled: f64 = steps.maximum(own.to_bits() as i64, own).await;
    let mut values = Vec::new();
    for least_share in [0.0, 1.0] {
        for length in LENGTHS {
            let reach = length * travelled.clamp(1.0, LONGEST_WAY);
            let moved = |(x, start): (&f64, &f64)| match (x - start) / travelled {
                share if share.abs() >= least_share => start + reach * share,
                _ => *start,
            };
            let mut point: Vec<f64> = x.iter().zip(start).map(moved).collect();
            if let Some(constraints) = constraints {
                constraints.clamp(&mut point);
            }
            let value = if all_finite(&point) {
                value_at(&point)
            } else {
                f64::NAN
            };
            values.push(if value < FLOOR { FLOOR } else { value });
        }
    }
    let falls = |run: &[f64]| {
        run[2] <= FLOOR
            || (run[1] < run[0] && run[1] - run[2] >= run[0] - run[1] && all_finite(run))
    };
    let totals = steps.sum(values).await;
    totals
        .chunks(LENGTHS.len())
        .any(|ray| ray.windows(3).all(falls))
}

impl Steps {
    /// For a `minimum` that has not converged: says so if the function has no lower bound.
    pub async fn test_lower_bound(
        &self,
        minimum: &mut Minimum,
        start: &[f64],
        mut objective: Shared,
        shape: &Shape,
    ) {
        let (start, x) = self.broadcast(0, (start.to_vec(), minimum.x.clone())).await;
        let constraints = shape.constraints.as_ref();
        let share_at = |point: &[f64]| {
            let penalty = constraints.map_or(0.0, |constraints| constraints.penalty(point));
            value_at(&mut objective, point) + penalty / self.nodes as f64
        };
        if is_unbounded(self, [&start, &x], constraints, share_at).await {
            minimum.ending = Ending::Unbounded;
        }
    }
}
