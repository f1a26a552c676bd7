//! Which parameters cross each link of the tree, worked out before the first round.

use super::tree;
use crate::algebra::triangle_len;
use crate::graph::{Graph, Trees};
use crate::network::Prediction;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};

/// A cut's Schur complement is dense, and crosses its link in every sweep: 36 MB at this size.
pub const MAX_CUT: usize = 3000;
pub const MAX_PARAMETERS: usize = 2_000_000;
/// Newton's steps from a fair start, and the sweep for the errors.
const USUAL_SWEEPS: u64 = 8;

/// One node's view. Its parameters are numbered from 0: first those that it touches, then those that only pass through it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cuts {
    pub parameters: usize,
    pub own: usize,
    /// The cut towards its parent, and each child's in the order of the nodes.
    pub above: Vec<usize>,
    pub below: Vec<Vec<usize>>,
}

/// The whole tree. Parameters have the run's numbers.
#[derive(Clone, Debug)]
pub struct Layout {
    pub trees: Trees,
    /// Those that each node touches, in its own order.
    pub touched: Vec<Vec<usize>>,
    /// The cut above each node, ascending.
    pub cuts: Vec<Vec<usize>>,
    children: Vec<Vec<usize>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unfit {
    /// The links that go both ways do not join all nodes.
    OneWay,
    CutTooLarge {
        node: usize,
        parent: usize,
        parameters: usize,
    },
}

impl Layout {
    pub fn new(graph: &Graph, touched: &[Vec<usize>]) -> Result<Self, Unfit> {
        let graph = graph.both_ways();
        if graph.parts().len() != 1 {
            return Err(Unfit::OneWay);
        }
        let count = touched.iter().flatten().max().map_or(0, |last| last + 1);
        let mut holders = vec![Vec::new(); count];
        for (node, parameters) in touched.iter().enumerate() {
            for &parameter in parameters {
                holders[parameter].push(node);
            }
        }
        let shortest = graph.trees(graph.reach().centre);
        let lay_out = |max_depth: u64| {
            let trees = tree::with_small_cuts(&graph, &shortest, &holders, max_depth);
            Self::along(trees, touched, &holders)
        };
        // Each level costs two rounds in every sweep, so the tree grows much deeper only if it must.
        lay_out(shortest.outward_depth * 5 / 4).or_else(|_| lay_out(u64::MAX))
    }

    fn along(trees: Trees, touched: &[Vec<usize>], holders: &[Vec<usize>]) -> Result<Self, Unfit> {
        // For each node, how many nodes of its subtree touch each parameter of its cut.
        let mut counts: Vec<BTreeMap<usize, usize>> = vec![BTreeMap::new(); touched.len()];
        let mut cuts = vec![Vec::new(); touched.len()];
        for node in tree::top_down(&trees.outward).into_iter().rev() {
            let mut below = std::mem::take(&mut counts[node]);
            for &parameter in touched[node]
                .iter()
                .filter(|&&parameter| holders[parameter].len() > 1)
            {
                *below.entry(parameter).or_default() += 1;
            }
            below.retain(|&parameter, count| *count < holders[parameter].len());
            let Some(parent) = trees.outward[node] else {
                continue;
            };
            if below.len() > MAX_CUT {
                return Err(Unfit::CutTooLarge {
                    node,
                    parent,
                    parameters: below.len(),
                });
            }
            cuts[node] = below.keys().copied().collect();
            for (parameter, count) in below {
                *counts[parent].entry(parameter).or_default() += count;
            }
        }
        Ok(Self {
            children: tree::children(&trees.outward),
            trees,
            touched: touched.to_vec(),
            cuts,
        })
    }

    /// The node's view, and the run's number for each parameter in it.
    pub fn at(&self, node: usize) -> (Cuts, Vec<usize>) {
        let mut known = self.touched[node].clone();
        let mut numbers: HashMap<usize, usize> = known.iter().copied().zip(0..).collect();
        let mut renumber = |cut: &[usize]| -> Vec<usize> {
            let number = |&parameter: &usize| {
                *numbers.entry(parameter).or_insert_with(|| {
                    known.push(parameter);
                    known.len() - 1
                })
            };
            cut.iter().map(number).collect()
        };
        let below = self.children[node]
            .iter()
            .map(|&child| renumber(&self.cuts[child]))
            .collect();
        let above = renumber(&self.cuts[node]);
        (
            Cuts {
                parameters: known.len(),
                own: self.touched[node].len(),
                above,
                below,
            },
            known,
        )
    }

    /// The numbers in the triangles that `node` sends and hears in one sweep.
    pub fn numbers_at(&self, node: usize) -> u64 {
        let links = self.children[node].iter().chain([&node]);
        links
            .map(|&below| triangle_len(self.cuts[below].len()) as u64)
            .sum()
    }

    pub fn predict(&self) -> Prediction {
        // Four vectors and the summary go up beside the triangle, and the step comes down.
        let per_sweep = |cut: &Vec<usize>| (triangle_len(cut.len()) + 5 * cut.len() + 20) as u64;
        let covariances: usize = self.cuts.iter().map(|cut| triangle_len(cut.len())).sum();
        Prediction {
            rounds: Some(USUAL_SWEEPS * (2 * self.trees.outward_depth).max(1)),
            messages: 2 * USUAL_SWEEPS * (self.cuts.len() as u64 - 1),
            longest: self.cuts.iter().map(per_sweep).max().unwrap_or(0),
            numbers: USUAL_SWEEPS * self.cuts.iter().map(per_sweep).sum::<u64>()
                + covariances as u64,
            step: Some(1.0),
            rate: None,
        }
    }
}

impl Cuts {
    /// Whether every cut lists parameters of this node, each once. They come over the network.
    pub fn are_sound(&self) -> bool {
        let is_sound = |cut: &Vec<usize>| {
            let distinct: std::collections::BTreeSet<usize> = cut.iter().copied().collect();
            distinct.len() == cut.len()
                && cut.len() <= MAX_CUT
                && distinct.last().is_none_or(|&last| last < self.parameters)
        };
        self.own <= self.parameters && self.below.iter().chain([&self.above]).all(is_sound)
    }

    /// For each parameter, whether this node is the one that eliminates it.
    pub(super) fn eliminated(&self) -> Vec<bool> {
        let mut is_eliminated = vec![true; self.parameters];
        for &parameter in &self.above {
            is_eliminated[parameter] = false;
        }
        is_eliminated
    }

    /// A vector over all the node's parameters, which is zero off its cut.
    pub(super) fn spread(&self, on_cut: &[f64]) -> Vec<f64> {
        let mut vector = vec![0.0; self.parameters];
        for (&parameter, &entry) in self.above.iter().zip(on_cut) {
            vector[parameter] = entry;
        }
        vector
    }

    pub(super) fn on_cuts_below(&self, vector: &[f64]) -> Vec<Vec<f64>> {
        let on_cut = |cut: &Vec<usize>| cut.iter().map(|&parameter| vector[parameter]).collect();
        self.below.iter().map(on_cut).collect()
    }
}
