//! The minimiser of Σ w (‖x − s‖² − r²)², in closed form from a few sums, and its mirror image.
//! The idea is that of Larsson and others (arXiv 2502.18135); docs/method.md has the derivation.

use super::objective::{RangeKind, Reading};
use dnewton_solver::algebra::{Eigen, Symmetric, add_scaled, all_finite, bisect, dot, norm};
use dnewton_solver::steps::Steps;

/// The square of a start's least height above the anchors' plane, as a share of their variance.
const LIFT: f64 = 1e-4;
/// In squared mean ranges: the same for anchors that lie far apart.
const GREATEST_LIFT: f64 = 1e-6;
/// In squared mean ranges: a denominator below this is zero but for rounding.
const POLE: f64 = 1e-12;
/// Σ w, Σ w b, Σ w s, Σ w b s and Σ w s sᵀ, with b = ‖s‖² − r².
pub(super) const MOMENTS: usize = 14;

/// The mean anchor and the mean range, which all nodes share.
#[derive(Clone, Copy)]
pub(super) struct Centre {
    pub point: [f64; 3],
    pub range: f64,
    pub readings: usize,
}

impl Centre {
    const SUMS: usize = 5;

    fn own_sums(kind: RangeKind, readings: &[Reading]) -> [f64; Self::SUMS] {
        let mut sums = [0.0; Self::SUMS];
        for reading in readings {
            let [x, y, z] = reading.anchor;
            add_scaled(&mut sums, 1.0, &[1.0, x, y, z, reading.range(kind)]);
        }
        sums
    }

    fn of(sums: &[f64]) -> Self {
        let range = if sums[4] > 0.0 {
            sums[4] / sums[0]
        } else {
            1.0
        };
        Self {
            point: [1, 2, 3].map(|k| sums[k] / sums[0]),
            range,
            readings: sums[0] as usize,
        }
    }

    /// In mean ranges from the mean anchor, or map coordinates would cancel.
    pub fn moments(&self, kind: RangeKind, readings: &[Reading]) -> [f64; MOMENTS] {
        let mut sums = [0.0; MOMENTS];
        for reading in readings {
            let [x, y, z] = [0, 1, 2].map(|k| (reading.anchor[k] - self.point[k]) / self.range);
            let range = reading.range(kind) / self.range;
            // Over 4 r², a squared range's error is near the range's own.
            let weight = if kind == RangeKind::Squared {
                1.0
            } else {
                reading.weight() / range.max(0.05).powi(2)
            };
            let b = x * x + y * y + z * z - range * range;
            add_scaled(
                &mut sums,
                weight,
                &[
                    1.0,
                    b,
                    x,
                    y,
                    z,
                    b * x,
                    b * y,
                    b * z,
                    x * x,
                    y * x,
                    y * y,
                    z * x,
                    z * y,
                    z * z,
                ],
            );
        }
        sums
    }
}

/// In two dimensions the last coordinate is 0.
pub(super) type Point = [f64; 3];

#[derive(Clone, Copy)]
pub(super) struct GlobalStart {
    /// The minimiser, and its mirror image in the anchors' plane.
    pub points: [Point; 2],
    /// The anchors' standard deviation along each of their axes, rising.
    pub spread: [f64; 3],
}

impl GlobalStart {
    /// For each of this node's sets of readings, together with the other nodes'. The nodes share out the work.
    pub async fn find_all(
        steps: &Steps,
        kind: RangeKind,
        dimension: usize,
        sets: &[&[Reading]],
    ) -> Vec<(Centre, Option<Self>)> {
        const NUMBERS: usize = 10;
        let sums = steps
            .sum(
                sets.iter()
                    .flat_map(|set| Centre::own_sums(kind, set))
                    .collect(),
            )
            .await;
        let centres: Vec<Centre> = sums.chunks(Centre::SUMS).map(Centre::of).collect();
        let own_moments = centres
            .iter()
            .zip(sets)
            .flat_map(|(centre, set)| centre.moments(kind, set))
            .collect();
        let moments = steps.sum(own_moments).await;
        let mut own = vec![0.0; NUMBERS * centres.len()];
        for place in (steps.index..centres.len()).step_by(steps.nodes) {
            if let Some(Self { points, spread }) =
                Self::new(&centres[place], &moments[place * MOMENTS..], dimension)
            {
                own[place * NUMBERS..][..NUMBERS]
                    .copy_from_slice(&[points.as_flattened(), &spread, &[1.0]].concat());
            }
        }
        let unpack = |numbers: &[f64]| match *numbers.as_chunks().0 {
            [first, mirror, spread] if numbers[NUMBERS - 1] == 1.0 => Some(Self {
                points: [first, mirror],
                spread,
            }),
            _ => None,
        };
        centres
            .into_iter()
            .zip(steps.sum(own).await.chunks(NUMBERS).map(unpack))
            .collect()
    }

    pub fn new(centre: &Centre, moments: &[f64], dimension: usize) -> Option<Self> {
        let mean: [f64; MOMENTS] = std::array::from_fn(|k| moments[k] / moments[0]);
        let (b, t) = (mean[1], &mean[2..2 + dimension]);
        let mut scatter = Symmetric::from_packed(dimension, &mean[8..]);
        scatter.add_outer(-1.0, t);
        let mut g = [0.0; 3];
        scatter.multiply(t, &mut g);
        let g = [0, 1, 2].map(|k| mean[5 + k] - b * mean[2 + k] - 2.0 * g[k]);
        let eigen = Eigen::of(&scatter)?;
        let mut axes = [0, 1, 2];
        let axes = &mut axes[..dimension];
        axes.sort_by(|&a, &b| eigen.values[a].total_cmp(&eigen.values[b]));
        let (mut d, mut h) = ([1.0; 3], [0.0; 3]);
        for (k, &axis) in axes.iter().enumerate() {
            d[k] = 2.0 * eigen.values[axis] + b - dot(t, t);
            h[k] = dot(eigen.vector(axis), &g);
        }
        // λ = ‖z‖² for z = h / (λ + D), and that norm falls as λ rises.
        let z = |lambda: f64| {
            [0, 1, 2].map(|k| {
                if lambda + d[k] > POLE {
                    h[k] / (lambda + d[k])
                } else {
                    0.0
                }
            })
        };
        let least = (-d[0]).max(0.0);
        let lambda = bisect(least, least + norm(&h).powf(2.0 / 3.0), |lambda| {
            dot(&z(lambda), &z(lambda)) < lambda
        });
        let mut z = z(lambda);
        // A start in the anchors' plane could be a saddle, so it keeps a little away. That is little
        // beside the anchors' spread too, since one wild reading can set the mean range.
        let least_square = (LIFT * eigen.values[axes[dimension - 1]]).clamp(POLE, GREATEST_LIFT);
        let height = (lambda - z[1] * z[1] - z[2] * z[2])
            .max(least_square)
            .sqrt()
            .copysign(h[0]);
        let points = [height, -height].map(|height| {
            z[0] = height;
            let mut point = [0.0; 3];
            point[..dimension].copy_from_slice(t);
            axes.iter()
                .zip(z)
                .for_each(|(&axis, z)| add_scaled(&mut point, z, eigen.vector(axis)));
            point[..dimension]
                .iter_mut()
                .zip(centre.point)
                .for_each(|(entry, origin)| *entry = origin + centre.range * *entry);
            point
        });
        let spread = [0, 1, 2].map(|k| {
            axes.get(k).map_or(0.0, |&axis| {
                centre.range * eigen.values[axis].max(0.0).sqrt()
            })
        });
        all_finite(&points[0]).then_some(Self { points, spread })
    }
}
