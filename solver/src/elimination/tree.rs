//! Chooses the tree for small cuts: from a shortest one, subtrees move to other parents while that helps.

use crate::graph::{Graph, Trees};
use std::collections::BTreeMap;

/// The search ends after looking at about this many entries of cuts, so a large graph plans quickly.
const EFFORT: usize = 20_000_000;

/// The parameters that the same nodes touch.
struct Group {
    nodes: usize,
    parameters: u64,
}

/// The groups in a cut, ascending, each with the count of its nodes that lie below the link.
type Cut = Vec<(usize, usize)>;

#[derive(Clone, Copy)]
enum Change {
    Gains,
    Loses,
}

struct Search {
    groups: Vec<Group>,
    parents: Vec<Option<usize>>,
    cuts: Vec<Cut>,
    /// Each node's hops to the root, and from the farthest node below it.
    depths: Vec<u64>,
    heights: Vec<u64>,
    effort: usize,
}

/// `graph` has only links that go both ways. `holders` lists, for each parameter, the nodes that touch it.
pub(super) fn with_small_cuts(
    graph: &Graph,
    shortest: &Trees,
    holders: &[Vec<usize>],
    max_depth: u64,
) -> Trees {
    let mut search = Search::new(shortest, holders);
    let mut has_moved = true;
    while has_moved {
        has_moved = false;
        for (node, parent) in graph.links() {
            if search.effort < EFFORT
                && search.depths[parent] + 1 + search.heights[node] <= max_depth
            {
                has_moved |= search.move_if_better(node, parent);
            }
        }
    }
    let depth = search.heights[shortest.root];
    Trees {
        root: shortest.root,
        inward: search.parents.clone(),
        outward: search.parents,
        inward_depth: depth,
        outward_depth: depth,
    }
}

impl Search {
    fn new(trees: &Trees, holders: &[Vec<usize>]) -> Self {
        let mut shared: BTreeMap<&[usize], u64> = BTreeMap::new();
        for nodes in holders.iter().filter(|nodes| nodes.len() > 1) {
            *shared.entry(nodes).or_default() += 1;
        }
        let count = trees.outward.len();
        let mut search = Self {
            groups: Vec::new(),
            parents: trees.outward.clone(),
            cuts: vec![Cut::new(); count],
            depths: vec![0; count],
            heights: vec![0; count],
            effort: 0,
        };
        for (nodes, parameters) in shared {
            for &node in nodes {
                search.cuts[node].push((search.groups.len(), 1));
            }
            search.groups.push(Group {
                nodes: nodes.len(),
                parameters,
            });
        }
        for node in search.measure().into_iter().rev() {
            if let Some(parent) = search.parents[node] {
                search.cuts[parent] = search.changed(parent, Change::Gains, node);
            }
        }
        search
    }

    /// Sets the depths and the heights, and returns the nodes from the root down.
    fn measure(&mut self) -> Vec<usize> {
        let order = top_down(&self.parents);
        self.effort += 4 * order.len();
        self.heights.fill(0);
        for &node in &order {
            self.depths[node] = self.parents[node].map_or(0, |parent| self.depths[parent] + 1);
        }
        for &node in order.iter().rev() {
            if let Some(parent) = self.parents[node] {
                self.heights[parent] = self.heights[parent].max(self.heights[node] + 1);
            }
        }
        order
    }

    /// The cut above `node`, once the subtree of `moved` has come below it or has left.
    fn changed(&self, node: usize, change: Change, moved: usize) -> Cut {
        let mut counts: BTreeMap<usize, usize> = self.cuts[node].iter().copied().collect();
        for &(group, count) in &self.cuts[moved] {
            // A group that is in no cut lies wholly on one side.
            match change {
                Change::Gains => *counts.entry(group).or_insert(0) += count,
                Change::Loses => *counts.entry(group).or_insert(self.groups[group].nodes) -= count,
            }
        }
        counts
            .into_iter()
            .filter(|&(group, count)| count > 0 && count < self.groups[group].nodes)
            .collect()
    }

    /// A dense message grows with the square of its cut.
    fn cost(&self, cut: &Cut) -> u64 {
        cut.iter()
            .map(|&(group, _)| self.groups[group].parameters)
            .sum::<u64>()
            .pow(2)
    }

    /// Only the cuts between the two parents change.
    fn move_if_better(&mut self, node: usize, parent: usize) -> bool {
        let (mut old, mut new) = (self.parents[node], Some(parent));
        let mut changes = Vec::new();
        while let (Some(losing), Some(gaining)) = (old, new)
            && losing != gaining
            && gaining != node
        {
            if self.depths[losing] > self.depths[gaining] {
                changes.push((losing, Change::Loses));
                old = self.parents[losing];
            } else {
                changes.push((gaining, Change::Gains));
                new = self.parents[gaining];
            }
        }
        if old != new {
            return false;
        }
        let cuts: Vec<(usize, Cut)> = changes
            .iter()
            .map(|&(other, change)| (other, self.changed(other, change, node)))
            .collect();
        self.effort += cuts
            .iter()
            .map(|(_, cut)| 10 * (1 + cut.len()))
            .sum::<usize>();
        let before: u64 = cuts
            .iter()
            .map(|(other, _)| self.cost(&self.cuts[*other]))
            .sum();
        let after: u64 = cuts.iter().map(|(_, cut)| self.cost(cut)).sum();
        if after < before {
            for (other, cut) in cuts {
                self.cuts[other] = cut;
            }
            self.parents[node] = Some(parent);
            self.measure();
        }
        after < before
    }
}

/// Each node's children, ascending.
pub(super) fn children(parents: &[Option<usize>]) -> Vec<Vec<usize>> {
    let mut children = vec![Vec::new(); parents.len()];
    for (node, parent) in parents.iter().enumerate() {
        if let Some(parent) = *parent {
            children[parent].push(node);
        }
    }
    children
}

/// Every node after its parent.
pub(super) fn top_down(parents: &[Option<usize>]) -> Vec<usize> {
    let children = children(parents);
    let mut order: Vec<usize> = (0..parents.len())
        .filter(|&node| parents[node].is_none())
        .collect();
    for place in 0..parents.len() {
        order.extend(&children[order[place]]);
    }
    order
}
