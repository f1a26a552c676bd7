//! The rows of a design matrix, in blocks that are each dense or sparse.

use super::gram::{Gram, LANES, lanes};
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Symmetric, add_scaled, dot};
use std::ops::Range;

/// The rows whose losses are worked out together, so that the processor can do so side by side.
const CHUNK: usize = 64;
const BLOCK_NUMBERS: usize = 1 << 17;
/// Multiplications that make a segment of rows worth a thread.
const SEGMENT_WORK: usize = 20_000_000;
const MAX_SEGMENTS: usize = 16;
/// Each segment fills a Hessian of its own, which a short one would not repay.
const SHORTEST_SEGMENT: usize = 2048;

/// Each row's loss, and its first two derivatives in the row's product with x.
pub(crate) struct Chunk {
    pub value: [f64; CHUNK],
    pub slope: [f64; CHUNK],
    /// Never negative.
    pub curvature: [f64; CHUNK],
}

impl Chunk {
    pub const ZERO: Self = Self {
        value: [0.0; CHUNK],
        slope: [0.0; CHUNK],
        curvature: [0.0; CHUNK],
    };
}

/// Fills a chunk, given its first row and its rows' products with x.
pub(crate) type ChunkLoss<'a> = &'a (dyn Fn(usize, &mut [f64], &mut Chunk) + Sync);

#[derive(Clone, Default)]
struct Block {
    values: Vec<f64>,
    /// In a sparse block: each value's column, and where each row begins and the last one ends.
    columns: Vec<u32>,
    starts: Vec<u32>,
}

#[derive(Clone)]
pub struct Rows {
    width: usize,
    len: usize,
    expected: usize,
    per_block: usize,
    nonzeros: usize,
    blocks: Vec<Block>,
    pub(crate) shortest_segment: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct RowView<'a> {
    /// `None` for a dense row.
    columns: Option<&'a [u32]>,
    values: &'a [f64],
}

impl RowView<'_> {
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.values.iter().enumerate().map(|(place, &value)| {
            (
                self.columns
                    .map_or(place, |columns| columns[place] as usize),
                value,
            )
        })
    }

    #[inline(always)]
    pub fn dot(&self, x: &[f64]) -> f64 {
        match self.columns {
            None => dot(self.values, x),
            Some(columns) => columns
                .iter()
                .zip(self.values)
                .map(|(&column, value)| x[column as usize] * value)
                .sum(),
        }
    }

    /// `target += factor * self`
    #[inline(always)]
    pub fn add_to(&self, target: &mut [f64], factor: f64) {
        match self.columns {
            None => add_scaled(target, factor, self.values),
            Some(columns) => columns
                .iter()
                .zip(self.values)
                .for_each(|(&column, value)| target[column as usize] += factor * value),
        }
    }

    pub fn copy_to(&self, target: &mut [f64]) {
        target.fill(0.0);
        self.add_to(target, 1.0);
    }
}

impl Rows {
    /// For at most `expected` rows. [`Rows::close`] follows the last.
    pub fn new(width: usize, expected: usize) -> Self {
        let per_block = (BLOCK_NUMBERS / width.max(1)).next_multiple_of(CHUNK);
        Self {
            width,
            len: 0,
            expected,
            per_block,
            nonzeros: 0,
            blocks: Vec::new(),
            shortest_segment: SHORTEST_SEGMENT,
        }
    }

    pub fn from_fn(width: usize, len: usize, mut fill: impl FnMut(usize, &mut [f64])) -> Self {
        let mut rows = Self::new(width, len);
        (0..len).for_each(|row| fill(row, rows.push_zeros()));
        rows.close();
        rows
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn push_zeros(&mut self) -> &mut [f64] {
        if self.len == self.blocks.len() * self.per_block {
            self.close();
            let room = self.per_block.min(self.expected.saturating_sub(self.len)) * self.width;
            self.blocks.push(Block {
                values: Vec::with_capacity(room),
                ..Block::default()
            });
        }
        let last = self.blocks.len() - 1;
        let values = &mut self.blocks[last].values;
        self.len += 1;
        let start = values.len();
        values.resize(start + self.width, 0.0);
        &mut values[start..]
    }

    /// The dense kernel is about nine times faster per product, so it wins above a third full.
    pub(crate) fn close(&mut self) {
        let Some(block) = self.blocks.last_mut() else {
            return;
        };
        let nonzeros = block.values.iter().filter(|&&value| value != 0.0).count();
        self.nonzeros += nonzeros;
        if 3 * nonzeros >= block.values.len() {
            return;
        }
        let mut sparse = Block {
            values: Vec::with_capacity(nonzeros),
            columns: Vec::with_capacity(nonzeros),
            starts: vec![0],
        };
        for row in block.values.chunks_exact(self.width) {
            for (&value, column) in row.iter().zip(0..).filter(|entry| *entry.0 != 0.0) {
                sparse.values.push(value);
                sparse.columns.push(column);
            }
            sparse.starts.push(sparse.values.len() as u32);
        }
        *block = sparse;
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> RowView<'_> {
        self.blocks[row / self.per_block].row(row % self.per_block, self.width)
    }

    /// Changes each row, given its number. The old blocks are freed on the way.
    pub(crate) fn transform(&mut self, mut change: impl FnMut(usize, &mut [f64])) {
        let mut old = std::mem::replace(self, Self::new(self.width, self.len));
        for row in 0..old.len {
            let values = self.push_zeros();
            old.row(row).add_to(values, 1.0);
            change(row, values);
            if (row + 1).is_multiple_of(old.per_block) {
                old.blocks[row / old.per_block] = Block::default();
            }
        }
        self.close();
    }

    /// Σ weight · row rowᵀ, for weights that are never negative.
    pub(crate) fn gram(
        &self,
        threads: usize,
        x: &[f64],
        weight: impl Fn(usize, f64) -> f64 + Sync,
    ) -> Symmetric {
        let mut sum = Evaluation::new(self.width);
        let loss = |first: usize, products: &mut [f64], chunk: &mut Chunk| {
            for (place, &product) in products.iter().enumerate() {
                chunk.curvature[place] = weight(first + place, product);
            }
        };
        self.accumulate(x, &loss, true, threads, &mut sum);
        sum.hessian
    }

    /// Adds Σ loss(row · x) and its derivatives to the front of `out`. The rows are summed in
    /// segments that depend on the data alone, so any number of threads gives the same bits.
    pub(crate) fn accumulate(
        &self,
        x: &[f64],
        loss: ChunkLoss,
        wants_hessian: bool,
        threads: usize,
        out: &mut Evaluation,
    ) {
        let work = self
            .nonzeros
            .saturating_mul(self.nonzeros / self.len.max(1));
        let count = (work / SEGMENT_WORK)
            .min(self.len / self.shortest_segment)
            .clamp(1, MAX_SEGMENTS);
        let edge = |segment: usize| segment * self.len / count;
        let sum = |segment: usize| {
            sum_segment(
                self,
                edge(segment)..edge(segment + 1),
                &x[..self.width],
                loss,
                wants_hessian,
            )
        };
        let mut add = |part: Evaluation| {
            out.value += part.value;
            add_scaled(&mut out.gradient, 1.0, &part.gradient);
            add_scaled(out.hessian.packed_mut(), 1.0, part.hessian.packed());
        };
        if threads <= 1 || count == 1 {
            return (0..count).map(sum).for_each(add);
        }
        for first in (0..count).step_by(threads) {
            std::thread::scope(|scope| {
                let others: Vec<_> = (first + 1..count.min(first + threads))
                    .map(|segment| scope.spawn(move || sum(segment)))
                    .collect();
                add(sum(first));
                others.into_iter().for_each(|other| {
                    add(other
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                });
            });
        }
    }
}

impl Block {
    #[inline(always)]
    fn row(&self, place: usize, width: usize) -> RowView<'_> {
        if self.starts.is_empty() {
            return RowView {
                columns: None,
                values: &self.values[place * width..][..width],
            };
        }
        let entries = self.starts[place] as usize..self.starts[place + 1] as usize;
        RowView {
            columns: Some(&self.columns[entries.clone()]),
            values: &self.values[entries],
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma"))]
fn sum_segment(
    all: &Rows,
    mut rows: Range<usize>,
    x: &[f64],
    loss: ChunkLoss,
    wants_hessian: bool,
) -> Evaluation {
    let mut sum = Evaluation::new(if wants_hessian { all.width } else { 0 });
    sum.gradient.resize(all.width.next_multiple_of(LANES), 0.0);
    let mut gram = None;
    let mut chunk = Chunk::ZERO;
    let mut products = [0.0; CHUNK];
    while !rows.is_empty() {
        let (block, first) = (
            &all.blocks[rows.start / all.per_block],
            rows.start % all.per_block,
        );
        let count = rows.len().min(CHUNK).min(all.per_block - first);
        for (place, product) in products[..count].iter_mut().enumerate() {
            *product = block.row(first + place, all.width).dot(x);
        }
        loss(rows.start, &mut products[..count], &mut chunk);
        for value in &chunk.value[..count] {
            sum.value += value;
        }
        if block.starts.is_empty() && all.width > 0 {
            let values = &block.values[first * all.width..];
            add_dense_gradient(values, all.width, &chunk.slope[..count], &mut sum.gradient);
            if wants_hessian {
                for curvature in &mut chunk.curvature[..count] {
                    *curvature = curvature.sqrt();
                }
                gram.get_or_insert_with(|| Gram::new(all.width))
                    .push_rows(&chunk.curvature[..count], values);
            }
        } else {
            for place in 0..count {
                let row = block.row(first + place, all.width);
                row.add_to(&mut sum.gradient, chunk.slope[place]);
                if wants_hessian {
                    add_sparse_outer(row, chunk.curvature[place], &mut sum.hessian);
                }
            }
        }
        rows.start += count;
    }
    if let Some(gram) = gram {
        gram.drain_into(&mut sum.hessian);
    }
    sum.gradient.truncate(all.width);
    sum
}

/// `gradient += Σ slope · row`, a register at a time. Its entries past `width` get anything.
#[inline(always)]
fn add_dense_gradient(rows: &[f64], width: usize, slopes: &[f64], gradient: &mut [f64]) {
    for (first, stored) in (0..)
        .step_by(LANES)
        .zip(gradient.as_chunks_mut::<LANES>().0)
    {
        let mut sums = *stored;
        for (row, slope) in slopes.iter().enumerate() {
            let values = lanes(&rows[row * width + first..]);
            sums = std::array::from_fn(|k| sums[k] + slope * values[k]);
        }
        *stored = sums;
    }
}

#[inline(always)]
fn add_sparse_outer(row: RowView, weight: f64, matrix: &mut Symmetric) {
    let columns = row.columns.unwrap_or_default();
    for (done, (&column, value)) in columns.iter().zip(row.values).enumerate() {
        RowView {
            columns: Some(&columns[..=done]),
            ..row
        }
        .add_to(matrix.row_mut(column as usize), weight * value);
    }
}
