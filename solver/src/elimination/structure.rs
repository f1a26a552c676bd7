//! Where a node's factor and its message have entries, and where each entry of its matrix goes.
//!
//! Each front lists its parameters so that the last is eliminated first. Its pivots are then the
//! last rows of a packed triangle, and what it leaves to its parent is the triangle before them.

use super::cuts::Cuts;
use super::footprint::{Footprint, Limits};
use super::fronts::{Draft, Drafts, draft_fronts};
use super::ordering::{Extent, Sparsity};
use super::pattern::Pattern;
use crate::algebra::triangle_len;
use crate::error::NodeError;

#[derive(Default)]
pub(super) struct Front {
    pub parameters: Vec<usize>,
    /// So many first ones are not eliminated here.
    pub kept: usize,
    /// The earlier fronts that leave their rest to this one, each with the places of that rest here.
    pub children: Vec<(usize, Vec<usize>)>,
    /// The entries of the node's matrix that belong here, each with its offset in the triangle.
    pub entries: Vec<[u32; 2]>,
}

/// What the node does not eliminate, and so sends to its parent.
pub(super) struct Remainder {
    pub parameters: Vec<usize>,
    pub pattern: Pattern,
    /// The entries of the node's matrix that belong here, each with its offset in the message.
    pub entries: Vec<[u32; 2]>,
    /// The fronts that leave their rest to it, each with the offsets of that rest.
    pub rests: Vec<(usize, Vec<u32>)>,
}

/// It follows from the node's own places and its children's patterns alone, so a replay finds it again.
///
/// The node's matrix lists its own entries, and then those of each child's message. Its parameters
/// are those of its [`Cuts`], and then those that its children have left to it.
pub(super) struct Structure {
    own_places: Vec<[u32; 2]>,
    patterns_below: Vec<Pattern>,
    /// The parameters of each child's message.
    pub below: Vec<Vec<usize>>,
    /// In postorder.
    pub fronts: Vec<Front>,
    pub remainder: Remainder,
    pub footprint: Footprint,
}

/// The part of the work that takes little memory, however the factor fills in.
pub(super) struct Analysis {
    below: Vec<Vec<usize>>,
    by_rank: Vec<usize>,
    /// The matrix's places, as ranks.
    ranked: Vec<[u32; 2]>,
    drafts: Drafts,
    pub pattern: Pattern,
    pub footprint: Footprint,
}

fn widen(place: &[u32; 2]) -> [usize; 2] {
    place.map(|index| index as usize)
}

/// The places of a triangle over these ascending ranks, in the order of its entries.
fn triangle(ranks: &[usize]) -> impl Iterator<Item = [usize; 2]> {
    let row = move |(place, &i): (usize, &usize)| ranks[..=place].iter().map(move |&j| [i, j]);
    ranks.iter().enumerate().flat_map(row)
}

impl Analysis {
    pub fn new(
        cuts: &Cuts,
        own_places: &[[u32; 2]],
        patterns_below: &[Pattern],
        extent: Extent,
    ) -> Result<Self, NodeError> {
        let (mut parameters, mut places) = (cuts.parameters, own_places.to_vec());
        let (mut below, mut in_dense_messages) = (cuts.below.clone(), 0);
        for (numbers, pattern) in below.iter_mut().zip(patterns_below) {
            let left = pattern.order() - numbers.len();
            numbers.extend(parameters..parameters + left);
            parameters += left;
            pattern.append_places(numbers, &mut places);
            if let Pattern::Dense(order) = pattern {
                in_dense_messages += order;
            }
        }
        let sparsity = Sparsity {
            parameters,
            places: &places,
            kept: &cuts.above,
            in_dense_messages,
        };
        let partial = match extent {
            Extent::SmallestMessage => sparsity.partial_order(),
            Extent::Full => None,
        };
        let is_dense = partial.is_none();
        if is_dense {
            // Even the ordering of too large a message could exhaust the memory.
            let message_entries = triangle_len(cuts.above.len());
            let footprint = Footprint {
                message_entries,
                ..Footprint::default()
            };
            footprint.check(None)?;
        }
        let order = partial.unwrap_or_else(|| sparsity.full_order());
        let kept = parameters - order.len();
        let by_rank = ranking(parameters, &cuts.above, &order);
        let mut ranks = vec![0; parameters];
        for (rank, &parameter) in (0..).zip(&by_rank) {
            ranks[parameter] = rank;
        }
        let mut neighbours = vec![Vec::new(); parameters];
        for place in &mut places {
            *place = widen(place).map(|parameter| ranks[parameter]);
            let [i, j] = widen(place);
            if i.max(j) >= kept {
                neighbours[i.max(j)].push(i.min(j));
            }
        }
        let drafts = draft_fronts(neighbours, kept);
        let pattern = if is_dense {
            Pattern::Dense(kept)
        } else {
            let untouched = places.iter().map(widen).filter(|&[i, j]| i.max(j) < kept);
            let roots = drafts.roots.iter().map(|&root| &drafts.fronts[root]);
            Pattern::sparse(
                kept,
                untouched.chain(roots.flat_map(|root| triangle(&root.boundary))),
            )
        };
        let footprint = Footprint {
            parameters,
            entries: places.len(),
            factor: drafts.factor_entries(),
            working: drafts.working_entries(),
            widest_front: drafts.widest(),
            message_parameters: kept,
            message_entries: pattern.entries(),
        };
        Ok(Self {
            below,
            by_rank,
            ranked: places,
            drafts,
            pattern,
            footprint,
        })
    }
}

/// The cut, then the others that are kept, and then those of `order` from the last to the first.
fn ranking(parameters: usize, cut: &[usize], order: &[usize]) -> Vec<usize> {
    let mut is_left = vec![true; parameters];
    cut.iter().chain(order).for_each(|&k| is_left[k] = false);
    let left = (0..parameters).filter(|&k| is_left[k]);
    let eliminated = order.iter().rev().copied();
    cut.iter().copied().chain(left).chain(eliminated).collect()
}

impl Structure {
    pub fn new(
        cuts: &Cuts,
        own_places: &[[u32; 2]],
        patterns_below: &[Pattern],
        limits: Limits,
    ) -> Result<Self, NodeError> {
        let Analysis {
            below,
            by_rank,
            ranked,
            drafts,
            pattern,
            footprint,
        } = Analysis::new(cuts, own_places, patterns_below, limits.extent)?;
        footprint.check(limits.memory)?;

        let mut homes = vec![None; by_rank.len()];
        let mut fronts: Vec<Front> = Vec::with_capacity(drafts.fronts.len());
        for draft in drafts.fronts {
            for &pivot in &draft.pivots {
                homes[pivot] = Some(fronts.len());
            }
            fronts.push(Front::new(draft, &fronts));
        }
        let (offsets, mut entries) = (pattern.offsets(), Vec::new());
        for (entry, [i, j]) in (0..).zip(ranked.iter().map(widen)) {
            let Some(home) = homes[i.max(j)] else {
                entries.push([entry, offsets.of([i, j])]);
                continue;
            };
            let front = &mut fronts[home];
            let offset = triangle_len(front.place_of(i.max(j))) + front.place_of(i.min(j));
            front.entries.push([entry, offset as u32]);
        }
        let rest = |root: usize| {
            let places = triangle(fronts[root].boundary());
            (root, places.map(|place| offsets.of(place)).collect())
        };
        let rests = drafts.roots.into_iter().map(rest).collect();
        for rank in fronts.iter_mut().flat_map(|front| &mut front.parameters) {
            *rank = by_rank[*rank];
        }
        Ok(Self {
            own_places: own_places.to_vec(),
            patterns_below: patterns_below.to_vec(),
            below,
            fronts,
            remainder: Remainder {
                parameters: by_rank[..pattern.order()].to_vec(),
                pattern,
                entries,
                rests,
            },
            footprint,
        })
    }

    pub fn serves(&self, own_places: &[[u32; 2]], patterns_below: &[Pattern]) -> bool {
        self.own_places == own_places && self.patterns_below == patterns_below
    }

    /// A vector over all the node's parameters, which is zero off those of its message.
    pub fn spread(&self, on_message: &[f64]) -> Vec<f64> {
        let mut vector = vec![0.0; self.footprint.parameters];
        for (&parameter, &entry) in self.remainder.parameters.iter().zip(on_message) {
            vector[parameter] = entry;
        }
        vector
    }

    /// Takes each child's part off the end of a list that has one number for each entry of the node's matrix.
    pub fn split_off_below(&self, entries: &mut Vec<f64>) -> Vec<Vec<f64>> {
        let part = |pattern: &Pattern| entries.split_off(entries.len() - pattern.entries());
        let mut parts: Vec<Vec<f64>> = self.patterns_below.iter().rev().map(part).collect();
        parts.reverse();
        parts
    }
}

impl Front {
    /// It lists ranks, which ascend, until the structure is complete.
    fn new(draft: Draft, earlier: &[Self]) -> Self {
        let mut front = Self {
            kept: draft.boundary.len(),
            parameters: draft.boundary,
            ..Self::default()
        };
        front.parameters.extend(draft.pivots.iter().rev());
        for child in draft.children {
            let rest = earlier[child].boundary().iter();
            let places = rest.map(|&rank| front.place_of(rank)).collect();
            front.children.push((child, places));
        }
        front
    }

    pub fn boundary(&self) -> &[usize] {
        &self.parameters[..self.kept]
    }

    fn place_of(&self, rank: usize) -> usize {
        self.parameters.partition_point(|&other| other < rank)
    }
}
