//! Everything a node is told before its first round.

use crate::graph::spectrum::Lambda2;
use crate::graph::{Momentum, PacketLoss, Trees};
use crate::method::Method;
use crate::shape::Shape;
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

/// Who takes part. Each change of the members begins a new epoch, with a new recipe at every node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub epoch: u32,
    /// Each member's place in the scenario, ascending. A node's index is its place in this list.
    pub nodes: Arc<[usize]>,
}

impl Membership {
    /// All of a scenario's nodes, as at the start.
    pub fn first(count: usize) -> Self {
        Self {
            epoch: 0,
            nodes: (0..count).collect(),
        }
    }
}

/// A link is named by its slot: its position in `hears` or in `tells`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Config {
    pub index: usize,
    pub membership: Membership,
    /// The id of this epoch of the run.
    pub run: u64,
    pub method: Method,
    /// Above 0 for a run that goes on from the x that another release stored.
    pub first_round: u64,

    pub seed: u64,
    pub packet_loss: PacketLoss,
    pub diameter: u64,
    /// In-neighbours, in the order in which their messages are summed.
    pub hears: Vec<usize>,
    pub tells: Vec<usize>,
    /// One per in-neighbour; none under `exact` mixing.
    pub weights: Vec<f64>,
    /// Absent when it is to be discovered, or not needed.
    pub spectrum: Option<LocalSpectrum>,
    pub tree: TreePlace,
}

impl Config {
    pub fn nodes(&self) -> usize {
        self.membership.nodes.len()
    }

    /// Whether this round's message on an in-link is dropped.
    pub(crate) fn drops(&self, slot: usize, round: u64) -> bool {
        self.packet_loss
            .drops(self.seed, (self.hears[slot], self.index), round)
    }
}

/// What one minimisation works with.
pub(crate) struct Setting<'a> {
    pub method: Method,
    pub shape: &'a Shape,
    pub nodes: usize,
    pub diameter: u64,
    pub config: &'a Config,
}

impl<'a> Setting<'a> {
    pub fn new(config: &'a Config, method: Method, shape: &'a Shape) -> Self {
        let method = Method {
            tolerance: shape.std_err_tolerance.unwrap_or(method.tolerance),
            ..method
        };
        Self {
            method,
            shape,
            nodes: config.nodes(),
            diameter: config.diameter,
            config,
        }
    }

    /// Where the derivatives stand in a recursion's message, between x and R.
    pub fn derivatives(&self) -> Range<usize> {
        let first = self.shape.dimension();
        first..first + self.shape.derivatives_len(self.method.algorithm)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LocalSpectrum {
    pub lambda2: Lambda2,
    pub interval: Option<(f64, f64)>,
    /// Plain averaging, unless the mixing is `momentum`.
    pub momentum: Momentum,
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
    /// The hops from the farthest node to the root, and back out to the farthest.
    pub hops: u64,
}

impl TreePlace {
    pub(crate) fn new(trees: &Trees, node: usize, hears: &[usize], tells: &[usize]) -> Self {
        let children = |links: &[usize], parents: &[Option<usize>]| {
            (0..links.len())
                .filter(|&slot| parents[links[slot]] == Some(node))
                .collect()
        };
        let slot = |links: &[usize], parent: Option<usize>| {
            links.iter().position(|&peer| Some(peer) == parent)
        };
        Self {
            sums_from: children(hears, &trees.inward),
            sum_to: slot(tells, trees.inward[node]),
            point_from: slot(hears, trees.outward[node]),
            points_to: children(tells, &trees.outward),
            hops: trees.inward_depth + trees.outward_depth,
        }
    }

    /// The rounds that one sweep counts as. A lone node counts one per iteration.
    pub(crate) fn sweep_rounds(&self) -> u64 {
        self.hops.max(1)
    }
}
