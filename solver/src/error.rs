//! Why a node cannot go on.

use crate::collective::Tag;
use crate::shape::Shape;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NodeError {
    /// The user's start or bounds cannot work.
    #[error("{0}")]
    BadStart(String),
    #[error("{0}")]
    Objective(String),
    /// `peer` is the index of the in-neighbour.
    #[error("it is at {own}, and a neighbour at {theirs}")]
    OutOfStep { own: Tag, peer: usize, theirs: Tag },
    #[error("a neighbour sent a message that does not belong to this round")]
    Malformed,
    #[error("what it had stored does not fit its run: start again, with empty state folders")]
    BadState,
    #[error("the masks did not cancel: start the run again, with empty state folders")]
    MasksDiffer,
    #[error("a sum lies beyond the range of masked numbers (1e-26 to 1e33): rescale the columns")]
    BeyondMasks,
    #[error("the nodes have agreed not to begin yet")]
    Deferred,
}

pub(super) fn outside_domain(shape: &Shape, x: &[f64]) -> NodeError {
    let point: Vec<String> = shape
        .names
        .iter()
        .zip(x)
        .take(8)
        .map(|(name, x)| format!("{name} = {x}"))
        .collect();
    NodeError::BadStart(format!(
        "the start ({}) is outside the function's domain: its value or a derivative is not finite there. \
         Choose another `start`",
        point.join(", ")
    ))
}
