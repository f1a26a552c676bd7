//! Σ v vᵀ over many rows v: the lower triangle only, in register-sized tiles.
//!
//! The vector instructions are chosen when the program starts, so one binary runs anywhere.

use dnewton_solver::algebra::{Symmetric, add_scaled, triangle_len};

const LANES: usize = 8;
/// Rows gathered before they are multiplied: few enough to stay in the nearest caches.
const BATCH: usize = 64;

type Strip = [[f64; LANES]; BATCH];
type Tile = [[f64; LANES]; LANES];

pub struct Gram {
    /// The waiting rows, cut into strips of [`LANES`] columns.
    strips: Vec<Strip>,
    waiting: usize,
    /// The sum so far, as a lower triangle of tiles.
    tiles: Vec<Tile>,
}

impl Gram {
    pub fn new(width: usize) -> Self {
        let strips = width.div_ceil(LANES);
        Self {
            strips: vec![[[0.0; LANES]; BATCH]; strips],
            waiting: 0,
            tiles: vec![[[0.0; LANES]; LANES]; triangle_len(strips)],
        }
    }

    /// Adds v vᵀ for v = `factor · row`.
    #[inline(always)]
    pub fn push(&mut self, factor: f64, row: &[f64]) {
        let (whole, rest) = row.as_chunks::<LANES>();
        for (strip, values) in self.strips.iter_mut().zip(whole) {
            strip[self.waiting] = values.map(|value| factor * value);
        }
        if let Some(strip) = self.strips.get_mut(whole.len()) {
            for (slot, value) in strip[self.waiting].iter_mut().zip(rest) {
                *slot = factor * value;
            }
        }
        self.waiting += 1;
        if self.waiting == BATCH {
            self.flush();
        }
    }

    /// Adds the sum to `matrix` and starts again from zero.
    pub fn drain_into(&mut self, matrix: &mut Symmetric) {
        self.flush();
        for i in 0..matrix.order() {
            let tiles = &self.tiles[triangle_len(i / LANES)..];
            for (entries, tile) in matrix.row_mut(i).chunks_mut(LANES).zip(tiles) {
                add_scaled(entries, 1.0, &tile[i % LANES]);
            }
        }
        self.tiles.fill([[0.0; LANES]; LANES]);
    }

    fn flush(&mut self) {
        multiply(&self.strips, self.waiting, &mut self.tiles);
        self.waiting = 0;
    }
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn multiply(strips: &[Strip], rows: usize, tiles: &mut [Tile]) {
    // Without the instruction, `mul_add` is a slow library call.
    let fused = multiversion::target::target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    let pairs =
        strips.iter().enumerate().flat_map(|(i, left)| strips[..=i].iter().map(move |right| (left, right)));
    for ((left, right), tile) in pairs.zip(tiles) {
        // Half a tile at a time fills the vector registers.
        for (half, stored) in tile.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            let mut sums = *stored;
            for (left, right) in left[..rows].iter().zip(right) {
                let left = &left.as_chunks::<4>().0[half];
                for i in 0..4 {
                    for j in 0..LANES {
                        sums[i][j] = match fused {
                            true => left[i].mul_add(right[j], sums[i][j]),
                            false => left[i] * right[j] + sums[i][j],
                        };
                    }
                }
            }
            *stored = sums;
        }
    }
}
