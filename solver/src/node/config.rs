//! Everything a node is told before its first round.

use crate::graph::Trees;
use crate::graph::spectrum::Lambda2;
use crate::method::{Method, Shape};
use serde::{Deserialize, Serialize};

/// A link is named by its slot: its position in `hears` or in `tells`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Config {
    pub index: usize,
    pub nodes: usize,
    pub method: Method,
    pub shape: Shape,
    pub seed: u64,
    pub diameter: u64,
    /// In-neighbours, in the order in which their messages are summed.
    pub hears: Vec<usize>,
    pub tells: Vec<usize>,
    /// One per in-neighbour; none under `exact` mixing.
    pub weights: Vec<f64>,
    /// Absent when it is to be discovered, or not needed.
    pub spectrum: Option<LocalSpectrum>,
    /// Present under `exact` mixing.
    pub tree: Option<TreePlace>,
}

impl Config {
    /// No message of this run holds more numbers.
    pub fn longest_message(&self) -> usize {
        let n = self.shape.dimension();
        let r = if self.method.tracks_r() { n * n } else { 0 };
        (n + self.shape.derivatives_len(self.method.algorithm) + r).max(super::discover::PROBES)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LocalSpectrum {
    pub lambda2: Lambda2,
    pub interval: Option<(f64, f64)>,
    /// This node's weight in R.
    pub share: f64,
}

/// A node's links in the in-tree and the out-tree, as slots. The root has no parents.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TreePlace {
    pub sums_from: Vec<usize>,
    pub sum_to: Option<usize>,
    pub point_from: Option<usize>,
    pub points_to: Vec<usize>,
    /// The hops from the farthest node to the root, and from the root to the farthest node.
    pub depths: (u64, u64),
}

impl TreePlace {
    pub(crate) fn new(trees: &Trees, node: usize, hears: &[usize], tells: &[usize]) -> Self {
        let children = |links: &[usize], parents: &[Option<usize>]| {
            (0..links.len()).filter(|&slot| parents[links[slot]] == Some(node)).collect()
        };
        let slot =
            |links: &[usize], parent: Option<usize>| links.iter().position(|&peer| Some(peer) == parent);
        Self {
            sums_from: children(hears, &trees.inward),
            sum_to: slot(tells, trees.inward[node]),
            point_from: slot(hears, trees.outward[node]),
            points_to: children(tells, &trees.outward),
            depths: (trees.inward_depth, trees.outward_depth),
        }
    }
}
