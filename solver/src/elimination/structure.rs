//! Where a node's factor has entries: the order of elimination, and the dense fronts that it takes.
//!
//! Each front lists its parameters so that the last is eliminated first. Its pivots are then the
//! last rows of a packed triangle, and what it leaves to its parent is the triangle before them.

use super::layout::Cuts;
use crate::algebra::triangle_len;

/// A front takes on a further pivot if that stores no more zeros than this.
const SPARE_ZEROS: usize = 4;

#[derive(Default)]
pub(super) struct Front {
    pub parameters: Vec<usize>,
    /// So many first ones are not eliminated here.
    pub kept: usize,
    /// The earlier fronts that leave their rest to this one, each with the places of that rest here.
    pub children: Vec<(usize, Vec<usize>)>,
    /// The same for the nodes below this one, by their place in [`Cuts::below`].
    pub cuts: Vec<(usize, Vec<usize>)>,
    /// The entries of the node's own matrix that belong here, each with its offset in the triangle.
    pub entries: Vec<[u32; 2]>,
}

pub(super) struct Structure {
    /// The entries that it was made for. It depends on nothing else that can change, so a replay finds it again.
    pub places: Vec<[u32; 2]>,
    /// Children come before their parents. The last is the node's cut, and eliminates nothing.
    pub fronts: Vec<Front>,
}

/// A front while it may still grow. It speaks of parameters by their rank, the highest of which goes first.
#[derive(Default)]
struct Draft {
    /// Ascending.
    boundary: Vec<usize>,
    /// Descending.
    pivots: Vec<usize>,
    children: Vec<usize>,
}

impl Structure {
    pub fn new(cuts: &Cuts, places: &[[u32; 2]]) -> Self {
        let by_rank = ranking(cuts, places);
        let mut ranks = vec![0; by_rank.len()];
        for (rank, &parameter) in by_rank.iter().enumerate() {
            ranks[parameter] = rank;
        }
        let ranked = |place: &[u32; 2]| place.map(|parameter| ranks[parameter as usize]);
        let ranked_cuts: Vec<Vec<usize>> = cuts
            .below
            .iter()
            .map(|cut| cut.iter().map(|&parameter| ranks[parameter]).collect())
            .collect();
        let mut neighbours = vec![Vec::new(); ranks.len()];
        for [i, j] in places.iter().map(ranked) {
            neighbours[i.max(j)].push(i.min(j));
        }
        for cut in &ranked_cuts {
            if let Some(&first) = cut.iter().max() {
                neighbours[first].extend(cut);
            }
        }
        let drafts = draft_fronts(neighbours, cuts.above.len());

        let last = drafts.len() - 1;
        let mut homes = vec![last; ranks.len()];
        let mut fronts: Vec<Front> = Vec::with_capacity(drafts.len());
        for Draft {
            mut boundary,
            pivots,
            children,
        } in drafts
        {
            for &pivot in &pivots {
                homes[pivot] = fronts.len();
            }
            let kept = boundary.len();
            boundary.extend(pivots.iter().rev());
            let mut front = Front {
                parameters: boundary,
                kept,
                ..Front::default()
            };
            for child in children {
                let rest = &fronts[child].parameters[..fronts[child].kept];
                front.children.push((child, front.places_of(rest)));
            }
            fronts.push(front);
        }
        for (entry, [i, j]) in places.iter().map(ranked).enumerate() {
            let front = &mut fronts[homes[i.max(j)]];
            let offset = triangle_len(front.place_of(i.max(j))) + front.place_of(i.min(j));
            front.entries.push([entry as u32, offset as u32]);
        }
        for (node, cut) in ranked_cuts.iter().enumerate() {
            let front = &mut fronts[cut.iter().max().map_or(last, |&first| homes[first])];
            front.cuts.push((node, front.places_of(cut)));
        }
        for rank in fronts.iter_mut().flat_map(|front| &mut front.parameters) {
            *rank = by_rank[*rank];
        }
        Self {
            places: places.to_vec(),
            fronts,
        }
    }
}

impl Front {
    /// Only while it lists ranks, which ascend.
    fn place_of(&self, rank: usize) -> usize {
        self.parameters.partition_point(|&other| other < rank)
    }

    fn places_of(&self, ranks: &[usize]) -> Vec<usize> {
        ranks.iter().map(|&rank| self.place_of(rank)).collect()
    }
}

/// The cut first, and then the others from the last to be eliminated to the first, by approximate minimum degree.
fn ranking(cuts: &Cuts, places: &[[u32; 2]]) -> Vec<usize> {
    let count = cuts.parameters;
    let mut columns: Vec<Vec<usize>> = (0..count).map(|diagonal| vec![diagonal]).collect();
    for &[i, j] in places.iter().filter(|[i, j]| i != j) {
        columns[i.max(j) as usize].push(i.min(j) as usize);
    }
    // The node's own cut ends up dense too, which keeps its neighbours from being taken early.
    let mut in_cuts = 0;
    for cut in cuts.below.iter().chain([&cuts.above]) {
        in_cuts += cut.len();
        for &i in cut {
            columns[i].extend(cut.iter().filter(|&&j| j < i));
        }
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
    let dense = usual.dense + in_cuts as f64 / (count as f64 + 1.0).sqrt();
    let order = match amd::order(count, &starts, &rows, &amd::Control { dense, ..usual }) {
        Ok((order, ..)) => order,
        Err(_) => (0..count).collect(),
    };
    let is_eliminated = cuts.eliminated();
    let others = order
        .into_iter()
        .rev()
        .filter(|&parameter| is_eliminated[parameter]);
    cuts.above.iter().copied().chain(others).collect()
}

/// `neighbours` holds, for each rank, those up to it that it shares an entry with. The ranks below
/// `kept` are not eliminated.
fn draft_fronts(neighbours: Vec<Vec<usize>>, kept: usize) -> Vec<Draft> {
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
    let children = (closed.len()..closed.len() + roots.len()).collect();
    closed.append(&mut roots);
    closed.push(Draft {
        boundary: (0..kept).collect(),
        pivots: Vec::new(),
        children,
    });
    closed
}
