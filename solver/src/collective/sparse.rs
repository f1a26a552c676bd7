//! The *sparse sum*: blocks of numbers under keys, of which a node sends only those that it or a
//! node below it has. No mask covers it.

use super::message::{Contribution, Pool};
use bytes::Bytes;
use std::cmp::Reverse;

/// One node's part, or the total.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SparseSum {
    /// Only the blocks of the nodes with the highest rank are kept. `None` for a node that has no block.
    pub rank: Option<i64>,
    /// In the total each key stands once, in ascending order.
    pub blocks: Vec<(u64, Vec<f64>)>,
    /// These are added up over all nodes, whatever their rank.
    pub always: Vec<f64>,
}

fn encode(values: &[f64]) -> Bytes {
    values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect()
}

fn decode(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&value| f64::from_le_bytes(value))
}

impl SparseSum {
    pub(crate) fn into_pool(self) -> Pool {
        let block = |(key, values): &(u64, Vec<f64>)| Contribution {
            key: *key,
            rank: self.rank,
            encoded: encode(values),
        };
        let mut pool = vec![Contribution {
            key: 0,
            rank: None,
            encoded: encode(&self.always),
        }];
        merge(&mut pool, &self.blocks.iter().map(block).collect());
        pool
    }

    pub(crate) fn from_pool(pool: &Pool) -> Option<Self> {
        let (always, blocks) = pool.split_last()?;
        Some(Self {
            rank: blocks.first().and_then(|block| block.rank),
            blocks: blocks
                .iter()
                .map(|block| (block.key, decode(&block.encoded).collect()))
                .collect(),
            always: decode(&always.encoded).collect(),
        })
    }
}

/// The sort is stable, so the order of additions depends on the tree alone.
pub(super) fn merge(pool: &mut Pool, more: &Pool) {
    pool.extend_from_slice(more);
    let highest = pool.iter().map(|block| block.rank).max().flatten();
    pool.retain(|block| block.rank.is_none() || block.rank == highest);
    pool.sort_by_key(|block| (Reverse(block.rank), block.key));
    pool.dedup_by(|later, earlier| {
        let is_same = (later.rank, later.key) == (earlier.rank, earlier.key);
        if is_same {
            let sums: Vec<f64> = decode(&earlier.encoded)
                .zip(decode(&later.encoded))
                .map(|(a, b)| a + b)
                .collect();
            earlier.encoded = encode(&sums);
        }
        is_same
    });
}

#[test]
fn blocks_of_the_highest_rank_add_up_by_key() {
    let part = |rank, blocks: &[(u64, f64)]| {
        let blocks = blocks
            .iter()
            .map(|&(key, value)| (key, vec![value]))
            .collect();
        SparseSum {
            rank,
            blocks,
            always: vec![1.0],
        }
    };
    let mut pool = part(Some(1), &[(0, 9.0)]).into_pool();
    for other in [
        part(Some(2), &[(7, 1.0), (0, 2.0)]),
        part(None, &[]),
        part(Some(2), &[(7, 4.0)]),
    ] {
        merge(&mut pool, &other.into_pool());
    }
    let expected = SparseSum {
        always: vec![4.0],
        ..part(Some(2), &[(0, 2.0), (7, 5.0)])
    };
    assert_eq!(SparseSum::from_pool(&pool), Some(expected));
}
