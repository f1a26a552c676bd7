//! Distances in hops, and the two trees that `exact` mixing sums over.

use super::Graph;

const UNREACHED: u32 = u32::MAX;

/// How far messages travel on a strongly connected graph.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reach {
    pub diameter: u64,
    /// The node with the shortest trip out to everyone and back.
    pub centre: usize,
}

/// Shortest paths into and out of one root.
#[derive(Clone, Debug)]
pub struct Trees {
    pub root: usize,
    /// The next node on the way to the root.
    pub inward: Vec<Option<usize>>,
    /// The previous node on the way from the root.
    pub outward: Vec<Option<usize>>,
    pub inward_depth: u64,
    pub outward_depth: u64,
}

/// Bounds on the hops from a node to its farthest, and from its farthest to it.
#[derive(Clone, Copy)]
struct Farthest {
    most_out: u32,
    least_out: u32,
    least_in: u32,
}

impl Graph {
    /// Each search bounds how far every other node reaches, so on most graphs few need their own.
    pub fn reach(&self) -> Reach {
        let nodes = self.nodes();
        let reversed = (!self.is_undirected()).then(|| self.reversed());
        let (mut away, mut toward, mut queue) = (vec![0; nodes], vec![0; nodes], Vec::new());
        let mut bounds = vec![
            Farthest {
                most_out: UNREACHED,
                least_out: 0,
                least_in: 0
            };
            nodes
        ];
        let (mut diameter, mut shortest_trip, mut centre) = (0, UNREACHED, 0);
        for source in 0..nodes {
            let Farthest {
                most_out,
                least_out,
                least_in,
            } = bounds[source];
            if most_out <= diameter && least_out + least_in >= shortest_trip {
                continue;
            }
            let out = self.search(source, &mut away, &mut queue);
            let (back, toward) = match &reversed {
                Some(reversed) => (reversed.search(source, &mut toward, &mut queue), &toward),
                None => (out, &away),
            };
            diameter = diameter.max(out).max(back);
            (shortest_trip, centre) = (shortest_trip, centre).min((out + back, source));
            for ((bound, &away), &toward) in bounds.iter_mut().zip(&away).zip(toward).skip(source) {
                bound.most_out = bound.most_out.min(toward + out);
                bound.least_out = bound.least_out.max(toward).max(out.saturating_sub(away));
                bound.least_in = bound.least_in.max(away).max(back.saturating_sub(toward));
            }
        }
        Reach {
            diameter: diameter.into(),
            centre,
        }
    }

    pub fn trees(&self, root: usize) -> Trees {
        let (outward, outward_depth) = self.parents(root);
        let (inward, inward_depth) = self.reversed().parents(root);
        Trees {
            root,
            inward,
            outward,
            inward_depth,
            outward_depth,
        }
    }

    /// The greatest common divisor of the cycle lengths, self-loops aside.
    pub fn period(&self) -> u32 {
        let mut hops = vec![0; self.nodes()];
        self.search(0, &mut hops, &mut Vec::new());
        self.links().fold(0, |mut period, (from, to)| {
            let mut slack = (hops[from] + 1).abs_diff(hops[to]);
            while slack != 0 {
                (period, slack) = (slack, period % slack);
            }
            period
        })
    }

    fn parents(&self, root: usize) -> (Vec<Option<usize>>, u64) {
        let mut hops = vec![0; self.nodes()];
        let depth = self.search(root, &mut hops, &mut Vec::new());
        let mut parents = vec![None; self.nodes()];
        for (from, to) in self
            .links()
            .filter(|&(from, to)| hops[from] + 1 == hops[to])
        {
            parents[to].get_or_insert(from);
        }
        (parents, depth.into())
    }

    /// Breadth-first search. Returns the distance to the farthest node.
    fn search(&self, source: usize, hops: &mut [u32], queue: &mut Vec<u32>) -> u32 {
        hops.fill(UNREACHED);
        hops[source] = 0;
        queue.clear();
        queue.push(source as u32);
        let mut next = 0;
        while next < queue.len() && queue.len() < hops.len() {
            let node = queue[next] as usize;
            next += 1;
            let further = hops[node] + 1;
            for &to in &self.targets[node] {
                if hops[to as usize] == UNREACHED {
                    hops[to as usize] = further;
                    queue.push(to);
                }
            }
        }
        queue.last().map_or(0, |&last| hops[last as usize])
    }
}
