//! What an elimination takes at one node, and what it may take.

use super::ordering::{Extent, NUMBERS_PER_PARAMETER};
use crate::error::NodeError;

/// With twice the digits, a message of so many entries still fits in a frame.
const MAX_MESSAGE: usize = 8_000_000;
/// Offsets in a front have 32 bits.
const MAX_FRONT: usize = u32::MAX as usize;
/// Measured: the vectors and lists that go with each parameter, and with each entry of the matrix.
const BYTES_PER_PARAMETER: usize = 1000;
const BYTES_PER_ENTRY: usize = 60;
/// A message is built, encoded, kept for a restart, and framed.
const COPIES_OF_A_MESSAGE: usize = 5;

#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub extent: Extent,
    /// In bytes, where it is known.
    pub memory: Option<u64>,
}

/// All counts are of one sweep.
#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    /// Those of the node's own matrix and of its children's messages.
    pub parameters: usize,
    pub entries: usize,
    /// The entries of its factor, fill included, and of the fronts that it holds at once.
    pub factor: usize,
    pub working: usize,
    pub widest_front: usize,
    pub message_parameters: usize,
    pub message_entries: usize,
}

impl Footprint {
    /// In bytes.
    pub fn memory(&self) -> u64 {
        let numbers = self.factor + self.working + COPIES_OF_A_MESSAGE * self.message_numbers();
        (8 * numbers + BYTES_PER_ENTRY * self.entries + BYTES_PER_PARAMETER * self.parameters)
            as u64
    }

    /// What crosses the link to its parent, in both directions.
    pub fn message_numbers(&self) -> usize {
        self.message_entries + NUMBERS_PER_PARAMETER * self.message_parameters
    }

    pub fn check(&self, memory: Option<u64>) -> Result<(), NodeError> {
        let gibibytes = |bytes: u64| bytes as f64 / f64::from(1 << 30);
        let lacks = memory.is_some_and(|memory| self.memory() > memory);
        if self.message_entries > MAX_MESSAGE {
            Err(NodeError::BadStart(format!(
                "its message to its parent would hold {} entries of the Hessian, and the limit is \
                 {MAX_MESSAGE}: give each node the rows of one region, and link the nodes that share parameters",
                self.message_entries
            )))
        } else if lacks || self.widest_front > MAX_FRONT {
            let has = memory.filter(|_| lacks).map_or(String::new(), |memory| {
                format!(", and it has {:.1} GiB", gibibytes(memory))
            });
            Err(NodeError::BadStart(format!(
                "it would need about {:.1} GiB of memory{has}. Its rows couple the parameters so widely \
                 that its factor fills in to {} entries: use fewer parameters, or a machine with more memory",
                gibibytes(self.memory()),
                self.factor
            )))
        } else {
            Ok(())
        }
    }
}
