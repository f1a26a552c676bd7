//! Symbolic factorisation: from an order of elimination to the dense fronts that it takes.
//!
//! Parameters are known here by their rank, the highest of which is eliminated first.

use crate::algebra::triangle_len;

/// A front takes on a further pivot if that stores no more zeros than this.
const SPARE_ZEROS: usize = 24;

/// A front while it may still grow.
#[derive(Default)]
pub(super) struct Draft {
    /// Ascending.
    pub boundary: Vec<usize>,
    /// Descending.
    pub pivots: Vec<usize>,
    pub children: Vec<usize>,
}

pub(super) struct Drafts {
    /// In postorder, so that the rests which a front takes are the latest that are left.
    pub fronts: Vec<Draft>,
    /// These have no parent, and leave their rest to the node's message.
    pub roots: Vec<usize>,
}

impl Draft {
    fn entries(&self) -> usize {
        triangle_len(self.boundary.len() + self.pivots.len())
    }
}

impl Drafts {
    /// The children of `roots` and of `others` are places in `others`.
    fn in_postorder(roots: Vec<Draft>, mut others: Vec<Draft>) -> Self {
        let mut drafts = Self {
            fronts: Vec::new(),
            roots: Vec::new(),
        };
        for root in roots {
            // Each front on the path, with the count of its children that have their new places.
            let mut path = vec![(root, 0)];
            while let Some((front, placed)) = path.pop() {
                if let Some(&child) = front.children.get(placed) {
                    path.extend([(front, placed), (std::mem::take(&mut others[child]), 0)]);
                    continue;
                }
                match path.last_mut() {
                    Some((parent, placed)) => {
                        parent.children[*placed] = drafts.fronts.len();
                        *placed += 1;
                    }
                    None => drafts.roots.push(drafts.fronts.len()),
                }
                drafts.fronts.push(front);
            }
        }
        drafts
    }

    pub fn factor_entries(&self) -> usize {
        let rows = |front: &Draft| front.entries() - triangle_len(front.boundary.len());
        self.fronts.iter().map(rows).sum()
    }

    /// The most that the stack of rests holds, and the widest front beside it.
    pub fn working_entries(&self) -> usize {
        let (mut held, mut most) = (0, 0);
        for front in &self.fronts {
            let rest = |&child: &usize| triangle_len(self.fronts[child].boundary.len());
            held -= front.children.iter().map(rest).sum::<usize>();
            held += triangle_len(front.boundary.len());
            most = most.max(held);
        }
        most + self.widest()
    }

    pub fn widest(&self) -> usize {
        self.fronts.iter().map(Draft::entries).max().unwrap_or(0)
    }
}

/// `neighbours` holds, for each rank, those up to it that it shares an entry with. The ranks below
/// `kept` are not eliminated.
pub(super) fn draft_fronts(neighbours: Vec<Vec<usize>>, kept: usize) -> Drafts {
    let mut closed: Vec<Draft> = Vec::new();
    let mut roots: Vec<Draft> = Vec::new();
    // A front waits for the first of its boundary to be eliminated.
    let mut waiting: Vec<Vec<Draft>> = neighbours.iter().map(|_| Vec::new()).collect();
    for (pivot, mut others) in neighbours.into_iter().enumerate().skip(kept).rev() {
        let mut children = std::mem::take(&mut waiting[pivot]);
        children.sort_by_key(|child| child.boundary.len());
        let mut widest = children.pop().unwrap_or_default();
        others.extend(children.iter().flat_map(|child| &child.boundary));
        others.retain(|&other| other != pivot && widest.boundary.binary_search(&other).is_err());
        others.sort_unstable();
        others.dedup();
        let mut front = if others.len() * widest.pivots.len() <= SPARE_ZEROS {
            widest
        } else {
            let boundary = widest.boundary.clone();
            widest.boundary.shrink_to_fit();
            children.push(widest);
            Draft {
                boundary,
                ..Draft::default()
            }
        };
        front.boundary.pop_if(|last| *last == pivot);
        front.pivots.push(pivot);
        if !others.is_empty() {
            front.boundary.append(&mut others);
            front.boundary.sort();
        }
        front
            .children
            .extend(closed.len()..closed.len() + children.len());
        closed.append(&mut children);
        match front.boundary.last() {
            Some(&next) if next >= kept => waiting[next].push(front),
            _ => roots.push(front),
        }
    }
    Drafts::in_postorder(roots, closed)
}
