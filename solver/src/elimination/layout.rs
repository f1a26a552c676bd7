//! Which parameters cross each link of the tree, worked out before the first round.

use super::cuts::Cuts;
use super::footprint::Footprint;
use super::ordering::Extent;
use super::pattern::Pattern;
use super::structure::Analysis;
use super::tree;
use crate::algebra::triangle_len;
use crate::error::NodeError;
use crate::graph::{Graph, Trees};
use crate::network::Prediction;
use std::collections::{BTreeMap, HashMap};

pub const MAX_PARAMETERS: usize = 2_000_000;
/// Newton's steps from a fair start, and the sweep for the errors.
const USUAL_SWEEPS: u64 = 8;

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

impl Layout {
    /// `None` unless the links that go both ways join all nodes.
    pub fn new(graph: &Graph, touched: &[Vec<usize>]) -> Option<Self> {
        let graph = graph.both_ways();
        if graph.parts().len() != 1 {
            return None;
        }
        let count = touched.iter().flatten().max().map_or(0, |last| last + 1);
        let mut holders = vec![Vec::new(); count];
        for (node, parameters) in touched.iter().enumerate() {
            for &parameter in parameters {
                holders[parameter].push(node);
            }
        }
        let shortest = graph.trees(graph.reach().centre);
        // Each level costs two rounds in every sweep, so the tree may not grow much deeper.
        let max_depth = shortest.outward_depth * 5 / 4;
        let trees = tree::with_small_cuts(&graph, &shortest, &holders, max_depth);
        Some(Self::along(trees, touched, &holders))
    }

    fn along(trees: Trees, touched: &[Vec<usize>], holders: &[Vec<usize>]) -> Self {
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
            cuts[node] = below.keys().copied().collect();
            for (parameter, count) in below {
                *counts[parent].entry(parameter).or_default() += count;
            }
        }
        Self {
            children: tree::children(&trees.outward),
            trees,
            touched: touched.to_vec(),
            cuts,
        }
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

    /// What each node's sweeps will take, where its own matrix has the entries that `places` gives.
    /// An error names the node whose message would be too large.
    pub fn footprints(
        &self,
        places: &[Vec<[u32; 2]>],
    ) -> Result<Vec<Footprint>, (usize, NodeError)> {
        let mut patterns = vec![Pattern::Dense(0); places.len()];
        let mut footprints = vec![Footprint::default(); places.len()];
        for node in tree::top_down(&self.trees.outward).into_iter().rev() {
            let heard = |&child: &usize| std::mem::replace(&mut patterns[child], Pattern::Dense(0));
            let below: Vec<Pattern> = self.children[node].iter().map(heard).collect();
            let analysis =
                Analysis::new(&self.at(node).0, &places[node], &below, Extent::default())
                    .map_err(|error| (node, error))?;
            (patterns[node], footprints[node]) = (analysis.pattern, analysis.footprint);
        }
        Ok(footprints)
    }

    /// With dense messages.
    pub fn predict(&self) -> Prediction {
        let dense = |cut: &Vec<usize>| Footprint {
            message_parameters: cut.len(),
            message_entries: triangle_len(cut.len()),
            ..Footprint::default()
        };
        self.predict_from(&Vec::from_iter(self.cuts.iter().map(dense)))
    }

    pub fn predict_from(&self, footprints: &[Footprint]) -> Prediction {
        /// The numbers of the sweep's summary, and of the root's order.
        const SUMMARY: usize = 20;
        let per_sweep = || {
            footprints
                .iter()
                .map(|node| (node.message_numbers() + SUMMARY) as u64)
        };
        let covariances: usize = footprints.iter().map(|node| node.message_entries).sum();
        Prediction {
            rounds: Some(USUAL_SWEEPS * (2 * self.trees.outward_depth).max(1)),
            messages: 2 * USUAL_SWEEPS * (self.cuts.len() as u64 - 1),
            longest: per_sweep().max().unwrap_or(0),
            numbers: USUAL_SWEEPS * per_sweep().sum::<u64>() + covariances as u64,
            step: Some(1.0),
            rate: None,
        }
    }
}
