//! Places a graph's nodes so that distances on the page follow hops: stress minimisation by
//! stochastic gradient descent (Zheng, Pawar and Goodman, 2018).

use std::collections::VecDeque;

/// Distances are kept only to this many nodes, so that the cost stays linear.
const PIVOTS: usize = 200;
const SWEEPS: i32 = 30;

fn hops_from(start: usize, neighbours: &[Vec<usize>]) -> Vec<Option<f64>> {
    let mut hops = vec![None; neighbours.len()];
    let mut frontier = VecDeque::from([(start, 0.0)]);
    hops[start] = Some(0.0);
    while let Some((node, distance)) = frontier.pop_front() {
        for &next in &neighbours[node] {
            if hops[next].is_none() {
                hops[next] = Some(distance + 1.0);
                frontier.push_back((next, distance + 1.0));
            }
        }
    }
    hops
}

pub fn place(count: usize, edges: &[(usize, usize)]) -> Vec<[f64; 2]> {
    let mut neighbours = vec![Vec::new(); count];
    for &(a, b) in edges {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let mut terms: Vec<(usize, usize, f64)> = edges.iter().map(|&(a, b)| (a, b, 1.0)).collect();
    for pivot in (0..count).step_by(count.div_ceil(PIVOTS).max(1)) {
        let reached = hops_from(pivot, &neighbours)
            .into_iter()
            .enumerate()
            .filter(|&(node, _)| node != pivot);
        terms.extend(reached.filter_map(|(node, hops)| Some((pivot, node, hops?))));
    }
    // A fixed scramble stands in for a random order, so the same run gives the same picture.
    terms.sort_by_key(|&(a, b, _)| {
        ((a * count + b) as u64)
            .wrapping_mul(0x9E37_79B9_7F4A_7C15)
            .rotate_left(29)
            .wrapping_mul(0xBF58_476D_1CE4_E5B9)
    });
    let on_circle = |node: usize| {
        <[f64; 2]>::from((std::f64::consts::TAU * node as f64 / count as f64).sin_cos())
    };
    let mut points: Vec<[f64; 2]> = (0..count).map(on_circle).collect();
    let widest = terms.iter().map(|term| term.2 * term.2).fold(1.0, f64::max);
    for sweep in 0..SWEEPS {
        let rate = widest * (0.02 / widest).powf(f64::from(sweep) / f64::from(SWEEPS - 1));
        for &(a, b, hops) in &terms {
            let gap = [0, 1].map(|axis| points[a][axis] - points[b][axis]);
            let length = gap[0].hypot(gap[1]).max(1e-9);
            let pull = (rate / (hops * hops)).min(1.0) * 0.5 * (length - hops) / length;
            for axis in 0..2 {
                points[a][axis] -= pull * gap[axis];
                points[b][axis] += pull * gap[axis];
            }
        }
    }
    points
}
