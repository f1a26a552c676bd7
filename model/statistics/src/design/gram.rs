//! Σ v vᵀ over many rows v: the lower triangle only, in register-sized tiles.
//!
//! The vector instructions are chosen when the program starts, so one binary runs anywhere.

use dnewton_solver::algebra::{Symmetric, add_scaled, triangle_len};

pub(super) const LANES: usize = 8;
/// Rows gathered before they are multiplied: few enough to stay in the nearest caches.
const BATCH: usize = 64;

/// One cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([f64; LANES]);

const ZERO: Line = Line([0.0; LANES]);

/// One line longer than a batch, or all strips would compete for the same sets of the cache.
type Strip = [Line; BATCH + 1];
type Tile = [Line; LANES];

pub struct Gram {
    width: usize,
    /// The waiting rows, cut into strips of [`LANES`] columns. Columns past `width` hold anything.
    strips: Vec<Strip>,
    waiting: usize,
    /// The sum so far, as a lower triangle of tiles.
    tiles: Vec<Tile>,
}

/// The first [`LANES`] values, with zeros for those that are not there.
#[inline(always)]
pub(super) fn lanes(values: &[f64]) -> [f64; LANES] {
    match values.first_chunk() {
        Some(lanes) => *lanes,
        None => {
            std::hint::cold_path();
            let mut lanes = [0.0; LANES];
            lanes[..values.len()].copy_from_slice(values);
            lanes
        }
    }
}

impl Gram {
    pub fn new(width: usize) -> Self {
        let strips = width.div_ceil(LANES);
        Self {
            width,
            strips: vec![[ZERO; BATCH + 1]; strips],
            waiting: 0,
            tiles: vec![[ZERO; LANES]; triangle_len(strips)],
        }
    }

    /// Adds v vᵀ for v = `factor · row`.
    pub fn push(&mut self, factor: f64, row: &[f64]) {
        self.push_rows(&[factor], row);
    }

    /// The same for as many consecutive `rows` as there are `factors`, at most a batch.
    #[inline(always)]
    pub fn push_rows(&mut self, factors: &[f64], rows: &[f64]) {
        if self.waiting + factors.len() > BATCH {
            self.flush();
        }
        for (first, strip) in (0..).step_by(LANES).zip(&mut self.strips) {
            for (row, (line, factor)) in strip[self.waiting..].iter_mut().zip(factors).enumerate() {
                let values = lanes(&rows[row * self.width + first..]);
                line.0 = std::array::from_fn(|k| factor * values[k]);
            }
        }
        self.waiting += factors.len();
    }

    pub fn drain_into(mut self, matrix: &mut Symmetric) {
        self.flush();
        for i in 0..matrix.order() {
            let tiles = &self.tiles[triangle_len(i / LANES)..];
            for (entries, tile) in matrix.row_mut(i).chunks_mut(LANES).zip(tiles) {
                add_scaled(entries, 1.0, &tile[i % LANES].0);
            }
        }
    }

    fn flush(&mut self) {
        multiply(&self.strips, self.waiting, &mut self.tiles);
        self.waiting = 0;
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2+fma"))]
fn multiply(strips: &[Strip], rows: usize, tiles: &mut [Tile]) {
    // Without the instruction, `mul_add` is a slow library call.
    const IS_FUSED: bool =
        multiversion::target::target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    let has_wide_registers = multiversion::target::target_cfg_f!(target_feature = "avx512f");
    for (i, left) in strips.iter().enumerate() {
        let (mut rights, mut tiles) = (&strips[..=i], &mut tiles[triangle_len(i)..][..=i]);
        if has_wide_registers {
            let (pairs, tile_pairs);
            (pairs, rights) = rights.as_chunks::<2>();
            (tile_pairs, tiles) = tiles.as_chunks_mut::<2>();
            for (rights, tiles) in pairs.iter().zip(tile_pairs) {
                add_products::<2, IS_FUSED>(&left[..rows], rights, tiles);
            }
        }
        for (right, tile) in rights.iter().zip(tiles) {
            add_products::<1, IS_FUSED>(
                &left[..rows],
                std::array::from_ref(right),
                std::array::from_mut(tile),
            );
        }
    }
}

/// Half of each tile at a time, which fills the vector registers.
#[inline(always)]
fn add_products<const COUNT: usize, const IS_FUSED: bool>(
    left: &[Line],
    rights: &[Strip; COUNT],
    tiles: &mut [Tile; COUNT],
) {
    const HALF: usize = LANES / 2;
    for first in (0..LANES).step_by(HALF) {
        let mut sums: [[Line; HALF]; COUNT] =
            std::array::from_fn(|tile| std::array::from_fn(|i| tiles[tile][first + i]));
        for (row, left) in left.iter().take(BATCH).enumerate() {
            for i in 0..HALF {
                for (sums, right) in sums.iter_mut().zip(rights) {
                    let (factor, right, sum) = (left.0[first + i], right[row].0, sums[i].0);
                    sums[i].0 = std::array::from_fn(|j| {
                        if IS_FUSED {
                            factor.mul_add(right[j], sum[j])
                        } else {
                            factor * right[j] + sum[j]
                        }
                    });
                }
            }
        }
        for (tile, sums) in tiles.iter_mut().zip(sums) {
            tile[first..first + HALF].copy_from_slice(&sums);
        }
    }
}
