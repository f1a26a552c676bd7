//! The built-in networks.

use super::{Graph, Weights};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topology {
    /// Node i keeps 0.7 and hears 0.15 each from i − 1 and i + 2.
    PaperRing,
    Ring,
    Path,
    /// Filled row by row. By default as square as the count allows.
    Grid {
        columns: Option<usize>,
    },
    Star,
    Complete,
    RandomRegular {
        degree: Option<usize>,
    },
    /// Points in the unit square, linked within a radius. By default one that connects them.
    Geometric {
        radius: Option<f64>,
    },
}

impl Topology {
    /// The weights on `nodes` nodes. Only a geometric graph with a given radius can be disconnected.
    pub fn weights(self, nodes: usize, seed: u64) -> Result<Weights, String> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let undirected = |edges: Vec<(usize, usize)>| Graph::new(nodes, edges, false);
        let graph = match self {
            Self::PaperRing => return Ok(paper_ring(nodes)),
            Self::Ring => undirected((0..nodes).map(|i| (i, (i + 1) % nodes)).collect()),
            Self::Path => undirected((1..nodes).map(|i| (i - 1, i)).collect()),
            Self::Grid { columns } => undirected(grid(nodes, columns)),
            Self::Star => undirected((1..nodes).map(|i| (0, i)).collect()),
            Self::Complete => {
                check_links(nodes * (nodes - 1))?;
                undirected(
                    (0..nodes)
                        .flat_map(|i| (0..i).map(move |j| (i, j)))
                        .collect(),
                )
            }
            Self::RandomRegular { degree } => random_regular(nodes, degree, &mut rng)?,
            Self::Geometric { radius } => geometric(nodes, radius, &mut rng)?,
        };
        Ok(Weights::metropolis(&graph))
    }
}

fn check_links(links: usize) -> Result<(), String> {
    let limit = super::MAX_LINKS;
    if links > limit {
        return Err(format!(
            "this graph has over {limit} links, the limit: choose a sparser one"
        ));
    }
    Ok(())
}

fn paper_ring(nodes: usize) -> Weights {
    let heard = |i: usize| {
        [
            (i, (i + nodes - 1) % nodes, 0.15),
            (i, (i + 2) % nodes, 0.15),
        ]
    };
    Weights::from_entries(nodes, (0..nodes).flat_map(heard))
}

fn grid(nodes: usize, columns: Option<usize>) -> Vec<(usize, usize)> {
    let side = nodes.isqrt();
    // A full rectangle if one is reasonably square, else a square with a short last row.
    let rows = (side.div_ceil(2)..=side)
        .rev()
        .find(|&rows| nodes.is_multiple_of(rows));
    let columns = columns.unwrap_or_else(|| rows.map_or(side + 1, |rows| nodes / rows));
    let across = (1..nodes).filter(|i| i % columns != 0).map(|i| (i - 1, i));
    across
        .chain((columns..nodes).map(|i| (i - columns, i)))
        .collect()
}

/// Shuffles a regular circulant graph by swapping the ends of edge pairs, which keeps degrees.
fn random_regular(
    nodes: usize,
    degree: Option<usize>,
    rng: &mut ChaCha8Rng,
) -> Result<Graph, String> {
    let degree = degree.unwrap_or(4.min(nodes - 1));
    if degree >= nodes || nodes * degree % 2 == 1 || degree < 2.min(nodes - 1) {
        return Err(format!(
            "no connected graph on {nodes} nodes has degree {degree}: the degree must be at least 2 \
             and below the node count, and their product must be even"
        ));
    }
    check_links(nodes * degree)?;
    let ordered = |a: usize, b: usize| (a.min(b), a.max(b));
    let offsets = (1..=degree / 2).chain((degree % 2 == 1).then_some(nodes / 2));
    let mut order: Vec<usize> = (0..nodes).collect();
    order.shuffle(rng);
    let at = |i: usize| order[i % nodes];
    let mut present: BTreeSet<_> = offsets
        .flat_map(|offset| (0..nodes).map(move |i| ordered(at(i), at(i + offset))))
        .collect();
    let mut edges: Vec<_> = present.iter().copied().collect();
    let circulant = Graph::new(nodes, edges.clone(), false);
    for _ in 0..10 * edges.len() {
        let (first, second) = (
            rng.random_range(0..edges.len()),
            rng.random_range(0..edges.len()),
        );
        let ((a, b), (c, d)) = (edges[first], edges[second]);
        let (c, d) = if rng.random() { (c, d) } else { (d, c) };
        let swapped = [ordered(a, c), ordered(b, d)];
        if a != c && b != d && !swapped.iter().any(|edge| present.contains(edge)) {
            present.remove(&edges[first]);
            present.remove(&edges[second]);
            present.extend(swapped);
            [edges[first], edges[second]] = swapped;
        }
    }
    let shuffled = Graph::new(nodes, edges, false);
    // Swaps often split a graph of degree 2, and hardly ever a denser one.
    Ok(if shuffled.parts().len() == 1 {
        shuffled
    } else {
        circulant
    })
}

fn geometric(nodes: usize, radius: Option<f64>, rng: &mut ChaCha8Rng) -> Result<Graph, String> {
    let points: Vec<(f64, f64)> = (0..nodes).map(|_| (rng.random(), rng.random())).collect();
    let mut by_x: Vec<usize> = (0..nodes).collect();
    by_x.sort_by(|&a, &b| points[a].0.total_cmp(&points[b].0));
    let within = |radius: f64| {
        let mut edges = Vec::new();
        for (place, &a) in by_x.iter().enumerate() {
            let gap = |b: usize| (points[b].0 - points[a].0, points[b].1 - points[a].1);
            let strip = by_x[place + 1..]
                .iter()
                .take_while(|&&b| gap(b).0 <= radius);
            let near = strip.filter(|&&b| gap(b).0.powi(2) + gap(b).1.powi(2) <= radius * radius);
            edges.extend(near.map(|&b| (a, b)));
            check_links(2 * edges.len())?;
        }
        Ok(Graph::new(nodes, edges, false))
    };
    if let Some(radius) = radius {
        return within(radius);
    }
    let count = nodes as f64;
    let mut radius = ((count.ln() + 2.0) / (std::f64::consts::PI * count)).sqrt();
    loop {
        let graph = within(radius)?;
        if graph.parts().len() == 1 {
            return Ok(graph);
        }
        radius *= 1.1;
    }
}
