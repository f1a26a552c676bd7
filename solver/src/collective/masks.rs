//! Masked sums. Values become integers modulo 2²⁵⁶ with 128 fractional bits. Each pair of nodes
//! shares a seed, and one adds a stream from it that the other subtracts, so only the total shows.

use ctr::cipher::{KeyIvInit, StreamCipher};
use serde::{Deserialize, Serialize};

/// Its first 64 bits of counter are the number of the sum, so no two sums share a block.
type Keystream = ctr::Ctr64BE<aes::Aes256>;

/// No sum over the most nodes that a run can have overflows, if each value is below this.
pub const LARGEST: f64 = 1e33;
/// Below this, a value keeps fewer than twelve digits.
pub const SMALLEST: f64 = 1e-26;
/// Up to this many nodes, every pair shares a seed.
const ALL_PAIRS: usize = 32;
const UNIT: f64 = 340_282_366_920_938_463_463_374_607_431_768_211_456.0;
/// Of one masked number.
pub const BYTES: usize = 32;

/// The nodes with which node `index` shares a seed: all, or those a power of two away round a ring.
pub fn partners(index: usize, nodes: usize) -> Vec<usize> {
    let is_partner = |&other: &usize| {
        let ahead = (other + nodes - index) % nodes;
        other != index
            && (nodes <= ALL_PAIRS || ahead.is_power_of_two() || (nodes - ahead).is_power_of_two())
    };
    (0..nodes).filter(is_partner).collect()
}

#[derive(Clone)]
pub struct Masks {
    /// Each partner's seed, and whether this node is the one that adds.
    pairs: Vec<([u8; 32], bool)>,
}

impl Masks {
    /// `seeds` is in the order of [`partners`].
    pub fn new(index: usize, nodes: usize, seeds: impl IntoIterator<Item = [u8; 32]>) -> Self {
        Self {
            pairs: seeds
                .into_iter()
                .zip(
                    partners(index, nodes)
                        .into_iter()
                        .map(|other| index < other),
                )
                .collect(),
        }
    }

    /// `values` under the masks of sum number `sum`, and last a 1, which tells whether they cancelled.
    pub fn cover(&self, sum: u64, values: &[f64]) -> Vec<Fixed> {
        let mut covered: Vec<Fixed> = values
            .iter()
            .chain(&[1.0])
            .map(|&value| Fixed::of(value))
            .collect();
        let mut stream = [[0; BYTES]; 256];
        for &(seed, adds) in &self.pairs {
            let counter = (u128::from(sum) << 64).to_be_bytes();
            let mut keystream = Keystream::new(&seed.into(), &counter.into());
            for part in covered.chunks_mut(stream.len()) {
                keystream.write_keystream(stream[..part.len()].as_flattened_mut());
                let masked = part.iter_mut().zip(stream.iter().map(Fixed::from_bytes));
                if adds {
                    masked.for_each(|(value, mask)| *value = value.plus(mask));
                } else {
                    masked.for_each(|(value, mask)| *value = value.minus(mask));
                }
            }
        }
        covered
    }
}

/// Two's complement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fixed {
    whole: u128,
    fraction: u128,
}

impl Fixed {
    fn of(value: f64) -> Self {
        // The conversions are slow, and the Hessian of sparse rows has many zeros.
        if value == 0.0 {
            return Self::default();
        }
        let (whole, size) = (value.abs() as u128, value.abs());
        let positive = Self {
            whole,
            fraction: ((size - whole as f64) * UNIT) as u128,
        };
        if value < 0.0 {
            positive.negated()
        } else {
            positive
        }
    }

    pub fn value(self) -> f64 {
        let size = |number: Self| number.whole as f64 + number.fraction as f64 / UNIT;
        if self.whole >> 127 == 1 {
            -size(self.negated())
        } else {
            size(self)
        }
    }

    pub fn plus(self, other: Self) -> Self {
        let (fraction, carry) = self.fraction.overflowing_add(other.fraction);
        Self {
            whole: self
                .whole
                .wrapping_add(other.whole)
                .wrapping_add(carry.into()),
            fraction,
        }
    }

    fn minus(self, other: Self) -> Self {
        let (fraction, borrow) = self.fraction.overflowing_sub(other.fraction);
        Self {
            whole: self
                .whole
                .wrapping_sub(other.whole)
                .wrapping_sub(borrow.into()),
            fraction,
        }
    }

    fn negated(self) -> Self {
        Self::default().minus(self)
    }

    pub fn from_bytes(bytes: &[u8; BYTES]) -> Self {
        let halves = bytes.as_chunks::<16>().0;
        Self {
            fraction: u128::from_le_bytes(halves[0]),
            whole: u128::from_le_bytes(halves[1]),
        }
    }

    pub(crate) fn append_to(self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.fraction.to_le_bytes());
        out.extend_from_slice(&self.whole.to_le_bytes());
    }
}

/// The first block of AES-256 under a key of zeros, from NIST's known answers, masks the value 0.
#[test]
fn the_masks_are_the_keystream_of_aes() {
    let covered = Masks::new(0, 2, [[0; 32]]).cover(0, &[0.0]);
    let block = 0xdc95_c078_a240_8989_ad48_a214_9284_2087_u128;
    assert_eq!(covered[0].fraction.to_le_bytes(), block.to_be_bytes());
}
