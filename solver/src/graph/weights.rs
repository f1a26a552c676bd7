//! The doubly stochastic matrix W, where w_ij weighs what i hears from j.

use super::Graph;
use crate::algebra::largest;

/// Stores W off its diagonal. The diagonal is whatever makes each row sum to 1.
#[derive(Clone, Debug, PartialEq)]
pub struct Weights {
    /// For each node, `(sender, weight)` in ascending order of sender.
    rows: Vec<Vec<(usize, f64)>>,
}

/// Why a typed matrix cannot be used. Rows and columns count from 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WeightError {
    Negative { row: usize, column: usize },
    RowSum { row: usize, sum: f64 },
    ColumnSum { column: usize, sum: f64 },
}

impl Weights {
    /// From `(hearer, sender, weight)`. Diagonal entries are implied, and so ignored.
    pub fn from_entries(
        nodes: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Self {
        let mut rows = vec![Vec::new(); nodes];
        for (i, j, weight) in entries
            .into_iter()
            .filter(|&(i, j, weight)| i != j && weight > 0.0)
        {
            rows[i].push((j, weight));
        }
        for row in &mut rows {
            row.sort_by_key(|&(sender, _)| sender);
            row.dedup_by(|repeat, kept| {
                let same = repeat.0 == kept.0;
                kept.1 += if same { repeat.1 } else { 0.0 };
                same
            });
        }
        Self { rows }
    }

    /// Metropolis weights if every link has its reverse, else Sinkhorn scaling.
    /// A directed graph must be strongly connected.
    pub fn balanced(graph: &Graph) -> Self {
        if graph.is_undirected() {
            return Self::metropolis(graph);
        }
        let loops = (0..graph.nodes()).map(|i| (i, i, 1.0));
        Self::sinkhorn(
            graph.nodes(),
            graph
                .links()
                .map(|(from, to)| (to, from, 1.0))
                .chain(loops)
                .collect(),
        )
    }

    pub fn metropolis(graph: &Graph) -> Self {
        let degree = |node| graph.targets(node).len();
        let weigh = |(from, to)| (to, from, 1.0 / (1 + degree(from).max(degree(to))) as f64);
        Self::from_entries(graph.nodes(), graph.links().map(weigh))
    }

    /// Checks a typed square matrix. Sums may be off by `rounding` per nonzero entry, which is
    /// then repaired; the second result is the largest such error.
    pub fn from_matrix(matrix: &[Vec<f64>], rounding: f64) -> Result<(Self, f64), WeightError> {
        let nodes = matrix.len();
        let places = (0..nodes).flat_map(|i| (0..nodes).map(move |j| (i, j, matrix[i][j])));
        let entries: Vec<_> = places.filter(|entry| entry.2 != 0.0).collect();
        if let Some(&(row, column, _)) = entries.iter().find(|entry| entry.2 < 0.0) {
            return Err(WeightError::Negative { row, column });
        }
        let (mut rows, mut columns) = (vec![(0.0, 1e-12); nodes], vec![(0.0, 1e-12); nodes]);
        for &(i, j, weight) in &entries {
            for (sum, allowed) in [&mut rows[i], &mut columns[j]] {
                *sum += weight;
                *allowed += rounding;
            }
        }
        let is_off = |&(sum, allowed): &(f64, f64)| (sum - 1.0).abs() > allowed.min(0.05);
        if let Some(row) = rows.iter().position(is_off) {
            return Err(WeightError::RowSum {
                row,
                sum: rows[row].0,
            });
        }
        if let Some(column) = columns.iter().position(is_off) {
            return Err(WeightError::ColumnSum {
                column,
                sum: columns[column].0,
            });
        }
        let error = largest(
            rows.iter()
                .chain(&columns)
                .map(|(sum, _)| (sum - 1.0).abs()),
        );
        let typed = Self::from_entries(nodes, entries.iter().copied());
        // Symmetric weights are balanced by their implied diagonal, if it has room.
        let fits = (0..nodes).all(|i| typed.own_weight(i) > -1e-12);
        let is_sound =
            error < 1e-15 || (typed.is_symmetric() && fits) || typed.graph().parts().len() > 1;
        Ok((
            if is_sound {
                typed
            } else {
                Self::sinkhorn(nodes, entries)
            },
            error,
        ))
    }

    fn sinkhorn(nodes: usize, mut entries: Vec<(usize, usize, f64)>) -> Self {
        let was_symmetric = Self::from_entries(nodes, entries.iter().copied()).is_symmetric();
        let sweeps = (200_000_000 / entries.len().max(1)).min(100_000);
        let mut sums = vec![0.0; nodes];
        for _ in 0..sweeps {
            for by_column in [true, false] {
                let line = |&(i, j, _): &(usize, usize, f64)| if by_column { j } else { i };
                sums.fill(0.0);
                entries
                    .iter()
                    .for_each(|entry| sums[line(entry)] += entry.2);
                entries
                    .iter_mut()
                    .for_each(|entry| entry.2 /= sums[line(entry)]);
            }
            if sums.iter().all(|sum| (sum - 1.0).abs() < 1e-15) {
                break;
            }
        }
        if was_symmetric {
            let halves = entries
                .iter()
                .flat_map(|&(i, j, w)| [(i, j, 0.5 * w), (j, i, 0.5 * w)]);
            return Self::from_entries(nodes, halves);
        }
        Self::from_entries(nodes, entries).with_exact_balance()
    }

    /// Sinkhorn converges slowly on long graphs, and an unbalanced W gives a wrong answer.
    /// So whatever a node still hears more than it tells is routed along shortest paths.
    fn with_exact_balance(mut self) -> Self {
        let mut surplus = vec![0.0; self.nodes()];
        for (i, j, weight) in self.entries() {
            surplus[i] += weight;
            surplus[j] -= weight;
        }
        if surplus.iter().all(|surplus| surplus.abs() < 1e-14) {
            return self;
        }
        let trees = self.graph().trees(0);
        let mut extra = Vec::new();
        for (start, &amount) in surplus.iter().enumerate() {
            let parents = if amount > 0.0 {
                &trees.inward
            } else {
                &trees.outward
            };
            let mut node = start;
            while let Some(parent) = parents[node] {
                let (hearer, sender) = if amount > 0.0 {
                    (parent, node)
                } else {
                    (node, parent)
                };
                extra.push((hearer, sender, amount.abs()));
                node = parent;
            }
        }
        self = Self::from_entries(self.nodes(), self.entries().chain(extra));
        let fullest = largest((0..self.nodes()).map(|i| 1.0 - self.own_weight(i))).max(1.0);
        self.rows
            .iter_mut()
            .flatten()
            .for_each(|entry| entry.1 /= fullest);
        self
    }

    pub fn nodes(&self) -> usize {
        self.rows.len()
    }

    /// What `node` hears, as `(sender, weight)`.
    pub fn row(&self, node: usize) -> &[(usize, f64)] {
        &self.rows[node]
    }

    pub fn own_weight(&self, node: usize) -> f64 {
        1.0 - self.rows[node].iter().map(|entry| entry.1).sum::<f64>()
    }

    /// The entries off the diagonal, as `(hearer, sender, weight)`.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (0..self.nodes()).flat_map(|i| self.rows[i].iter().map(move |&(j, weight)| (i, j, weight)))
    }

    pub fn graph(&self) -> Graph {
        Graph::new(self.nodes(), self.entries().map(|(i, j, _)| (j, i)), true)
    }

    pub fn transposed(&self) -> Self {
        Self::from_entries(
            self.nodes(),
            self.entries().map(|(i, j, weight)| (j, i, weight)),
        )
    }

    pub fn is_symmetric(&self) -> bool {
        *self == self.transposed()
    }

    /// The period of a strongly connected W. Averaging settles only if it is 1.
    pub fn period(&self) -> u32 {
        let has_loop = (0..self.nodes()).any(|i| self.own_weight(i) > 1e-12);
        if has_loop { 1 } else { self.graph().period() }
    }

    /// `product ← W v`
    pub fn multiply(&self, v: &[f64], product: &mut [f64]) {
        for (i, row) in self.rows.iter().enumerate() {
            product[i] = v[i]
                + row
                    .iter()
                    .map(|&(j, weight)| weight * (v[j] - v[i]))
                    .sum::<f64>();
        }
    }

    pub(crate) fn to_dense(&self) -> nalgebra::DMatrix<f64> {
        let own = nalgebra::DVector::from_fn(self.nodes(), |i, _| self.own_weight(i));
        let mut dense = nalgebra::DMatrix::from_diagonal(&own);
        self.entries()
            .for_each(|(i, j, weight)| dense[(i, j)] = weight);
        dense
    }
}
