//! Where to look for a ping's source, from a few sums.
//!
//! With anchors a and arrivals m about their means, squaring ‖x − a‖ = m − e gives
//! 2 (a·x − m e) = b − mean b, where b = ‖a‖² − m², and ‖x‖² − e² = −mean b. The first is linear.
//! As in Bancroft's method, the second settles the direction that the first determines least.

use crate::global_start::Point;
use crate::objective::Reading;
use dnewton_solver::algebra::{
    Eigen, Symmetric, add_scaled, all_finite, distance, dot, triangle_len,
};

/// An eigenvalue below this share of the greatest is zero but for rounding.
const UNDETERMINED: f64 = 1e-12;
/// Of the vector (a, −m, b).
pub(super) const MOMENTS: usize = triangle_len(5) + 1;

pub(super) fn own_moments(readings: &[Reading], centre: &Point, mean_arrival: f64) -> Vec<f64> {
    let (mut gram, mut total) = (Symmetric::zeros(5), 0.0);
    for reading in readings {
        let anchor: Point = std::array::from_fn(|k| reading.anchor[k] - centre[k]);
        let arrival = reading.measured - mean_arrival;
        let b = dot(&anchor, &anchor) - arrival * arrival;
        gram.add_outer(1.0, &[anchor[0], anchor[1], anchor[2], -arrival, b]);
        total += b;
    }
    [gram.packed(), &[total]].concat()
}

pub(super) struct Starts {
    /// From the mean anchor.
    pub points: Vec<Point>,
    /// The anchors' standard deviation along each of their axes, rising.
    pub spread: Vec<f64>,
}

fn ascending(eigen: &Eigen) -> Vec<usize> {
    let mut order: Vec<usize> = (0..eigen.values.len()).collect();
    order.sort_by(|&a, &b| eigen.values[a].total_cmp(&eigen.values[b]));
    order
}

/// The solutions, as (x, e).
fn solve(mean: &Symmetric, mean_b: f64, dimension: usize) -> Option<Vec<Vec<f64>>> {
    let unknowns: Vec<usize> = (0..dimension).chain([3]).collect();
    let eigen = Eigen::of(&mean.among(&unknowns))?;
    let targets: Vec<f64> = unknowns.iter().map(|&k| 0.5 * mean[(k, 4)]).collect();
    let along = |axis: usize| {
        let is_determined = eigen.values[axis] > UNDETERMINED * eigen.spectral_radius();
        if is_determined {
            dot(eigen.vector(axis), &targets) / eigen.values[axis]
        } else {
            0.0
        }
    };
    let order = ascending(&eigen);
    let mut base = vec![0.0; dimension + 1];
    for &axis in &order[1..] {
        add_scaled(&mut base, along(axis), eigen.vector(axis));
    }
    let open = eigen.vector(order[0]);
    let lorentz = |u: &[f64], v: &[f64]| dot(&u[..dimension], v) - u[dimension] * v[dimension];
    let (a, half_b, c) = (
        lorentz(open, open),
        lorentz(&base, open),
        lorentz(&base, &base) + mean_b,
    );
    let root = (half_b * half_b - a * c).abs().sqrt();
    let solution = |reach: f64| {
        let mut solution = base.clone();
        add_scaled(&mut solution, reach, open);
        solution
    };
    Some(
        [(-half_b + root) / a, (-half_b - root) / a, along(order[0])]
            .map(solution)
            .into(),
    )
}

impl Starts {
    /// The algebraic solutions, their mirror images in the anchors' plane, and a point on either side of their middle.
    pub fn new(moments: &[f64], readings: usize, dimension: usize) -> Option<Self> {
        let mean = Symmetric::from_packed(5, moments).scaled(1.0 / readings as f64);
        let layout = Eigen::of(&Symmetric::from_packed(dimension, mean.packed()))?;
        let order = ascending(&layout);
        let spread: Vec<f64> = order
            .iter()
            .map(|&axis| layout.values[axis].max(0.0).sqrt())
            .collect();
        let (normal, size) = (layout.vector(order[0]), spread[dimension - 1]);
        let mut solutions = solve(&mean, moments[MOMENTS - 1] / readings as f64, dimension)?;
        solutions.push(vec![0.0; dimension]);
        let mut points: Vec<Point> = Vec::new();
        for solution in solutions.iter().filter(|solution| all_finite(solution)) {
            // A start in the plane could be a saddle.
            let height = dot(&solution[..dimension], normal);
            let lifted = height.abs().max(0.05 * size).copysign(height);
            for side in [lifted, -lifted] {
                let mut point = [0.0; 3];
                point[..dimension].copy_from_slice(&solution[..dimension]);
                add_scaled(&mut point, side - height, normal);
                if points
                    .iter()
                    .all(|known| distance(known, &point) > 0.02 * size)
                {
                    points.push(point);
                }
            }
        }
        Some(Self { points, spread })
    }
}
