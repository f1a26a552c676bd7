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

impl Graph {
    pub fn reach(&self) -> Reach {
        let nodes = self.nodes();
        let (mut out_to, mut in_from) = (vec![0; nodes], vec![0; nodes]);
        let (mut hops, mut queue) = (vec![0; nodes], Vec::with_capacity(nodes));
        for (source, out_to) in out_to.iter_mut().enumerate() {
            *out_to = self.search(source, &mut hops, &mut queue);
            for (farthest, &hops) in in_from.iter_mut().zip(&hops) {
                *farthest = hops.max(*farthest);
            }
        }
        let round_trip = |&node: &usize| u64::from(out_to[node]) + u64::from(in_from[node]);
        Reach {
            diameter: out_to.iter().copied().max().unwrap_or(0).into(),
            centre: (0..nodes).min_by_key(round_trip).unwrap_or(0),
        }
    }

    pub fn trees(&self, root: usize) -> Trees {
        let (outward, outward_depth) = self.parents(root);
        let (inward, inward_depth) = self.reversed().parents(root);
        Trees { root, inward, outward, inward_depth, outward_depth }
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
        for (from, to) in self.links().filter(|&(from, to)| hops[from] + 1 == hops[to]) {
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
