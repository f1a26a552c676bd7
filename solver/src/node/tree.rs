//! Sums up the in-tree to the root, and messages down the out-tree. A *sum* step is one of each.

use super::message::{Inbox, Note, Post};
use super::{Config, NodeError};
use crate::algebra::add_scaled;
use crate::masks::{self, Fixed, Masks};
use serde::{Deserialize, Serialize};

/// Up to this size, the values of all nodes add up without overflow.
const LARGEST: f64 = 1e300;

/// What a step needs to talk to its neighbours.
pub(super) struct Wire<'a> {
    pub config: &'a Config,
    pub post: &'a mut Post,
    pub masks: Option<&'a Masks>,
    /// The sums begun so far. Each has its own masks.
    pub sums: &'a mut u64,
}

impl Wire<'_> {
    pub fn fits(&self, values: &[f64]) -> bool {
        let largest = if self.masks.is_some() { masks::LARGEST } else { LARGEST };
        values.iter().fold(true, |all, value| all & (value.abs() < largest))
    }

    /// The next advance is to [`Wire::add_up`] this many numbers.
    pub fn await_children(&mut self, len: usize) {
        self.post.await_from(
            self.config.tree.sums_from.iter().copied(),
            Some(if self.masks.is_some() { 0 } else { len }),
        );
    }

    /// Adds the children's sums to `own`. The root gets the total, and any other node sends it on.
    pub fn add_up(&mut self, mut own: Vec<f64>, inbox: Inbox) -> Result<Option<Vec<f64>>, NodeError> {
        let tree = &self.config.tree;
        *self.sums += 1;
        let mut covered = self.masks.map(|masks| masks.cover(*self.sums, &own));
        for &slot in &tree.sums_from {
            match (&inbox.get(slot).note, &mut covered) {
                (Note::None, None) => add_scaled(&mut own, 1.0, &inbox.get(slot).values),
                (Note::Masked(bytes), Some(covered)) if bytes.len() == masks::BYTES * covered.len() => {
                    for (sum, part) in covered.iter_mut().zip(bytes.as_chunks().0) {
                        *sum = sum.plus(Fixed::from_bytes(part));
                    }
                }
                _ => return Err(NodeError::OutOfStep),
            }
        }
        let Some(parent) = tree.sum_to else {
            let Some(covered) = covered else { return Ok(Some(own)) };
            let mut total: Vec<f64> = covered.into_iter().map(Fixed::value).collect();
            let have_cancelled = total.pop() == Some(self.config.nodes as f64);
            return if have_cancelled { Ok(Some(total)) } else { Err(NodeError::MasksDiffer) };
        };
        self.post.message.note = covered.map_or(Note::None, |covered| {
            own.clear();
            let mut bytes = Vec::with_capacity(masks::BYTES * covered.len());
            covered.iter().for_each(|value| value.append_to(&mut bytes));
            Note::Masked(bytes.into())
        });
        self.post.message.values = own;
        self.post.recipients.push(parent);
        self.post.await_from(tree.point_from, None);
        Ok(None)
    }

    /// Sends the posted message to the children in the out-tree.
    pub fn send_down(&mut self) {
        self.post.recipients.extend(&self.config.tree.points_to);
        self.post.await_from([], None);
    }

    /// Takes the parent's message as this node's own, and passes it on.
    pub fn pass_down(&mut self, inbox: Inbox) {
        self.post.message.copy_from(inbox.get(self.post.awaited[0]));
        self.send_down();
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sum {
    len: usize,
    /// `None` once it has gone up.
    own: Option<Vec<f64>>,
}

impl Sum {
    pub fn new(mut own: Vec<f64>, wire: &mut Wire) -> Result<Self, NodeError> {
        if !wire.fits(&own) {
            if wire.masks.is_some() {
                return Err(NodeError::BeyondMasks);
            }
            own.iter_mut().filter(|value| !wire.fits(&[**value])).for_each(|value| *value = 2.0 * LARGEST);
        }
        wire.await_children(own.len());
        Ok(Self { len: own.len(), own: Some(own) })
    }

    pub fn advance(&mut self, inbox: Inbox, wire: &mut Wire) -> Result<Option<Vec<f64>>, NodeError> {
        match self.own.take() {
            Some(own) => {
                let Some(total) = wire.add_up(own, inbox)? else { return Ok(None) };
                wire.post.message.note = Note::None;
                wire.post.message.values = total;
                wire.send_down();
            }
            None => wire.pass_down(inbox),
        }
        let total = &wire.post.message.values;
        let restore = |&value: &f64| if value < LARGEST { value } else { f64::INFINITY };
        if total.len() == self.len {
            Ok(Some(total.iter().map(restore).collect()))
        } else {
            Err(NodeError::OutOfStep)
        }
    }
}
