//! *Maximum*, *gather* and *broadcast*: encoded values go up the in-tree, and what the root keeps
//! of them comes down the out-tree. No mask covers them, since every node is to see them.

use super::message::{Inbox, Message, Note, Pool};
use super::sparse;
use super::tag::Operation;
use super::tree::Wire;
use crate::error::NodeError;
use serde::{Deserialize, Serialize};
use std::cmp::Reverse;

/// Keeps all values, or of ranked ones the first of the highest.
fn merge(pool: &mut Pool, more: &Pool) {
    pool.extend_from_slice(more);
    pool.sort_by_key(|contribution| (Reverse(contribution.rank), contribution.key));
    if pool.first().is_some_and(|first| first.rank.is_some()) {
        pool.truncate(1);
    }
}

/// Several operations in the same messages.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Pooling {
    operation: Operation,
    count: usize,
    /// `None` once they have gone up.
    own: Option<Vec<Pool>>,
}

impl Pooling {
    pub fn new(operation: Operation, own: Vec<Pool>, wire: &mut Wire) -> Self {
        wire.await_children(0);
        Self {
            operation,
            count: own.len(),
            own: Some(own),
        }
    }

    pub fn advance(
        &mut self,
        inbox: Inbox,
        wire: &mut Wire,
    ) -> Result<Option<Vec<Pool>>, NodeError> {
        if let Some(mut own) = self.own.take() {
            let merge = if self.operation == Operation::SparseSum {
                sparse::merge
            } else {
                merge
            };
            for &slot in &wire.config.tree.sums_from {
                for (pool, more) in own.iter_mut().zip(self.pools(inbox.get(slot))?) {
                    merge(pool, more);
                }
            }
            wire.post.message.note = Note::Pools(own);
            wire.post.message.values.clear();
            if !wire.is_root() {
                wire.send_up();
                return Ok(None);
            }
            wire.send_down();
        } else {
            wire.pass_down(inbox);
        }
        Ok(Some(self.pools(&wire.post.message)?.to_vec()))
    }

    fn pools<'a>(&self, message: &'a Message) -> Result<&'a [Pool], NodeError> {
        match &message.note {
            Note::Pools(pools) if pools.len() == self.count => Ok(pools),
            _ => Err(NodeError::Malformed),
        }
    }
}
