//! Who sends to whom.

/// Planning may need a breadth-first search from every node, which takes seconds at this size.
pub const MAX_NODES: usize = 20_000;

pub const MAX_LINKS: usize = 2_000_000;

/// A directed graph without self-loops or parallel links.
#[derive(Clone, Debug, PartialEq)]
pub struct Graph {
    /// Each node's out-neighbours, ascending.
    pub(super) targets: Vec<Vec<u32>>,
}

impl Graph {
    pub fn new(
        nodes: usize,
        links: impl IntoIterator<Item = (usize, usize)>,
        directed: bool,
    ) -> Self {
        let mut targets = vec![Vec::new(); nodes];
        for (from, to) in links.into_iter().filter(|(from, to)| from != to) {
            targets[from].push(to as u32);
            if !directed {
                targets[to].push(from as u32);
            }
        }
        for list in &mut targets {
            list.sort_unstable();
            list.dedup();
        }
        Self { targets }
    }

    pub fn nodes(&self) -> usize {
        self.targets.len()
    }

    pub fn targets(&self, node: usize) -> impl ExactSizeIterator<Item = usize> {
        self.targets[node].iter().map(|&to| to as usize)
    }

    /// Every link as `(from, to)`. An undirected edge is two links.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.nodes()).flat_map(|from| self.targets(from).map(move |to| (from, to)))
    }

    pub fn is_undirected(&self) -> bool {
        self.links().all(|(from, to)| self.has_link(to, from))
    }

    /// Without the links that go one way only.
    pub fn both_ways(&self) -> Self {
        let links = self.links().filter(|&(from, to)| self.has_link(to, from));
        Self::new(self.nodes(), links, true)
    }

    fn has_link(&self, from: usize, to: usize) -> bool {
        self.targets[from].binary_search(&(to as u32)).is_ok()
    }

    pub fn reversed(&self) -> Self {
        Self::new(
            self.nodes(),
            self.links().map(|(from, to)| (to, from)),
            true,
        )
    }

    /// The graph among `kept` alone, renumbered in that (ascending) order.
    pub fn among(&self, kept: &[usize]) -> Self {
        let place = |node| kept.binary_search(&node).ok();
        let links = self
            .links()
            .filter_map(|(from, to)| Some((place(from)?, place(to)?)));
        Self::new(kept.len(), links, true)
    }

    /// The strongly connected parts, largest first.
    pub fn parts(&self) -> Vec<Vec<usize>> {
        let mut graph = petgraph::graph::DiGraph::<(), ()>::new();
        let ids: Vec<_> = (0..self.nodes()).map(|_| graph.add_node(())).collect();
        graph.extend_with_edges(self.links().map(|(from, to)| (ids[from], ids[to])));
        let mut parts: Vec<Vec<usize>> = petgraph::algo::kosaraju_scc(&graph)
            .into_iter()
            .map(|part| part.into_iter().map(|id| id.index()).collect())
            .collect();
        parts.iter_mut().for_each(|part| part.sort_unstable());
        parts.sort_by_key(|part| (std::cmp::Reverse(part.len()), part[0]));
        parts
    }
}
