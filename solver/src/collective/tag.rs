//! Every message says which step it belongs to, so that nodes which have fallen out of step notice.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tag {
    /// The steps that the node has begun in this epoch, this one included.
    pub number: u64,
    pub operation: Operation,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Operation {
    /// The recipe has asked for no step.
    #[default]
    End,
    Sum {
        len: usize,
    },
    Maximum,
    Gather,
    Broadcast,
    SparseSum,
    Minimize {
        parameters: usize,
    },
    Sweep,
}

impl std::fmt::Display for Tag {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "step {}, ", self.number)?;
        match self.operation {
            Operation::End => write!(f, "the end of its run"),
            Operation::Sum { len } => write!(f, "a sum of {len} numbers"),
            Operation::Maximum => write!(f, "a maximum"),
            Operation::Gather => write!(f, "a gathering"),
            Operation::Broadcast => write!(f, "a broadcast"),
            Operation::SparseSum => write!(f, "a sparse sum"),
            Operation::Sweep => write!(f, "a sweep of elimination"),
            Operation::Minimize { parameters } => {
                write!(f, "a minimisation in {parameters} parameters")
            }
        }
    }
}
