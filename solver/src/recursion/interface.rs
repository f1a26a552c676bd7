//! What an algorithm must provide. Mixing, the step's length and the vote are not its concern.

use super::iterate::{Hessian, Iterate, Movement};
use super::turn::Turn;
use crate::collective::Vote;
use crate::config::Setting;
use crate::error::NodeError;
use crate::method::Algorithm;
use crate::objective::Evaluation;

/// One algorithm, with whatever state it needs beyond the [`Iterate`] that all have.
pub(super) trait Recursion: Sized {
    const ALGORITHM: Algorithm;
    const MOVEMENT: Movement;

    /// `at_start` is the node's own function at its start.
    fn new(at_start: &Evaluation) -> Self;

    /// Moves x, given the mixed trackers, and returns the node's estimate of its error.
    ///
    /// A move must add the change in the node's own derivatives to the message, as
    /// [`Iterate::step`] does. Then the trackers' mean over the nodes stays the true mean.
    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError>;

    /// What a `residual` that meets the tolerance could be hiding.
    fn scrutinise(&self, node: &mut Iterate, residual: f64, setting: &Setting) -> Vote {
        node.second_look(Hessian::Pooled, residual, setting)
    }
}
