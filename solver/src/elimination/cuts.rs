//! The parameters that cross a node's links in the tree.

use serde::{Deserialize, Serialize};

/// One node's view. Its parameters are numbered from 0: first those that it touches, then those that only pass through it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cuts {
    pub parameters: usize,
    pub own: usize,
    /// The cut towards its parent, and each child's in the order of the nodes.
    pub above: Vec<usize>,
    pub below: Vec<Vec<usize>>,
}

impl Cuts {
    /// Whether every cut lists parameters of this node, each once. They come over the network.
    pub fn are_sound(&self) -> bool {
        let is_sound = |cut: &Vec<usize>| {
            let distinct: std::collections::BTreeSet<usize> = cut.iter().copied().collect();
            distinct.len() == cut.len()
                && distinct.last().is_none_or(|&last| last < self.parameters)
        };
        self.own <= self.parameters && self.below.iter().chain([&self.above]).all(is_sound)
    }

    /// The parameters that no node above this one touches. This node decides how they are damped and
    /// bounded, even where it leaves their elimination to its parent.
    pub(super) fn interior(&self) -> Vec<usize> {
        let mut is_interior = vec![true; self.parameters];
        self.above.iter().for_each(|&k| is_interior[k] = false);
        (0..self.parameters).filter(|&k| is_interior[k]).collect()
    }
}
