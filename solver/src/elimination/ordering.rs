//! Which parameters a node eliminates, and in which order.

use crate::algebra::triangle_len;
use foldhash::{HashSet, HashSetExt};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// What each parameter of a message adds to it beside the matrix: its vectors' entries, and its step.
pub(super) const NUMBERS_PER_PARAMETER: usize = 5;
/// A dense message of up to so many entries costs less than the search for a sparse one.
const SMALL_MESSAGE: usize = 16_384;
/// A sparse message hands work to the parent, so it must be this many times smaller than the dense one.
const LEAST_GAIN: usize = 3;
/// The search ends once the remaining matrix has grown by this share since it was smallest.
const REGROWTH: f64 = 0.25;

/// How far a node eliminates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Extent {
    /// To where its message is smallest. That may show its parent parameters outside its cut.
    #[default]
    SmallestMessage,
    /// Everything outside its cut.
    Full,
}

/// A node's matrix, with its children's messages added.
pub(super) struct Sparsity<'a> {
    pub parameters: usize,
    pub places: &'a [[u32; 2]],
    /// Its cut.
    pub kept: &'a [usize],
    /// The parameters of the dense messages among the `places`.
    pub in_dense_messages: usize,
}

impl Sparsity<'_> {
    fn is_kept(&self) -> Vec<bool> {
        let mut is_kept = vec![false; self.parameters];
        self.kept.iter().for_each(|&k| is_kept[k] = true);
        is_kept
    }

    /// All but the cut, by approximate minimum degree.
    pub fn full_order(&self) -> Vec<usize> {
        let count = self.parameters;
        let mut columns: Vec<Vec<usize>> = (0..count).map(|diagonal| vec![diagonal]).collect();
        for &[i, j] in self.places.iter().filter(|[i, j]| i != j) {
            columns[i.max(j) as usize].push(i.min(j) as usize);
        }
        // The cut ends up dense, which keeps its neighbours from being taken early.
        for &i in self.kept {
            columns[i].extend(self.kept.iter().filter(|&&j| j < i));
        }
        let (mut starts, mut rows) = (vec![0], Vec::new());
        for mut column in columns {
            column.sort_unstable();
            column.dedup();
            rows.append(&mut column);
            starts.push(rows.len());
        }
        // It sets aside a row with more than `dense` · √count entries. That is for a parameter that all rows share.
        let usual = amd::Control::default();
        let in_cliques = self.in_dense_messages + self.kept.len();
        let dense = usual.dense + in_cliques as f64 / (count as f64 + 1.0).sqrt();
        let mut order = match amd::order(count, &starts, &rows, &amd::Control { dense, ..usual }) {
            Ok((order, ..)) => order,
            Err(_) => (0..count).collect(),
        };
        let is_kept = self.is_kept();
        order.retain(|&parameter| !is_kept[parameter]);
        order
    }

    /// The minimum-degree order, up to where the remaining matrix is smallest. `None` unless that
    /// makes a much smaller message than the full order does.
    pub fn partial_order(&self) -> Option<Vec<usize>> {
        let dense = triangle_len(self.kept.len());
        if dense <= SMALL_MESSAGE {
            return None;
        }
        let (mut graph, is_kept) = (EliminationGraph::new(self), self.is_kept());
        let mut queue: BinaryHeap<_> = (0..self.parameters)
            .filter(|&k| !is_kept[k])
            .map(|k| Reverse((graph.degrees[k], k)))
            .collect();
        let (mut order, mut smallest, mut best_len) = (Vec::new(), graph.numbers, 0);
        while let Some(Reverse((degree, pivot))) = queue.pop() {
            if graph.is_eliminated[pivot] || degree != graph.degrees[pivot] {
                continue;
            } else if LEAST_GAIN * triangle_len(degree) > dense
                || graph.numbers as f64 > (1.0 + REGROWTH) * smallest as f64
            {
                break;
            }
            let changed = graph.eliminate(pivot).into_iter().filter(|&k| !is_kept[k]);
            queue.extend(changed.map(|k| Reverse((graph.degrees[k], k))));
            order.push(pivot);
            if graph.numbers < smallest {
                (smallest, best_len) = (graph.numbers, order.len());
            }
        }
        order.truncate(best_len);
        (LEAST_GAIN * smallest <= dense).then_some(order)
    }
}

/// The pattern of what remains. Its edges are hashed, so that a parameter which all rows share costs no more than another.
struct EliminationGraph {
    edges: HashSet<[u32; 2]>,
    /// These lists keep the parameters that have been eliminated.
    neighbours: Vec<Vec<u32>>,
    degrees: Vec<usize>,
    is_eliminated: Vec<bool>,
    /// In a message that carried it.
    numbers: usize,
}

impl EliminationGraph {
    fn new(sparsity: &Sparsity) -> Self {
        let count = sparsity.parameters;
        let mut graph = Self {
            edges: HashSet::with_capacity(sparsity.places.len()),
            neighbours: vec![Vec::new(); count],
            degrees: vec![0; count],
            is_eliminated: vec![false; count],
            numbers: (1 + NUMBERS_PER_PARAMETER) * count,
        };
        for &[i, j] in sparsity.places.iter().filter(|[i, j]| i != j) {
            graph.join(i, j);
        }
        graph
    }

    fn join(&mut self, i: u32, j: u32) {
        if self.edges.insert([i.max(j), i.min(j)]) {
            for (from, to) in [(i, j), (j, i)] {
                self.neighbours[from as usize].push(to);
                self.degrees[from as usize] += 1;
            }
            self.numbers += 1;
        }
    }

    /// Returns its neighbours.
    fn eliminate(&mut self, pivot: usize) -> Vec<usize> {
        let mut others = std::mem::take(&mut self.neighbours[pivot]);
        others.retain(|&other| !self.is_eliminated[other as usize]);
        self.is_eliminated[pivot] = true;
        self.numbers -= others.len() + 1 + NUMBERS_PER_PARAMETER;
        for (place, &i) in others.iter().enumerate() {
            self.degrees[i as usize] -= 1;
            others[..place].iter().for_each(|&j| self.join(i, j));
        }
        others.into_iter().map(|other| other as usize).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn partial_order(parameters: usize, places: &[[u32; 2]], kept: &[usize]) -> Option<Vec<usize>> {
        let sparsity = Sparsity {
            parameters,
            places,
            kept,
            in_dense_messages: 0,
        };
        sparsity.partial_order()
    }

    /// A comb's teeth are the cut. Its spine would join them all, and the handle joins nothing.
    #[test]
    fn elimination_stops_before_it_fills_the_cut() {
        let teeth: Vec<usize> = (1000..1500).collect();
        let spine_and_handle = (1..1000).map(|k| [k - 1, k]);
        let places: Vec<_> = spine_and_handle
            .chain((0..500).map(|k| [k, 1000 + k]))
            .collect();
        let order = partial_order(1500, &places, &teeth).unwrap();
        assert!((500..1000).all(|handle| order.contains(&handle)));
        assert!(order.len() < 1000);
        assert_eq!(partial_order(1500, &places, &teeth[..50]), None);
    }
}
