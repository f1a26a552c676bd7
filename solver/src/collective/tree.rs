//! Sums up the in-tree to the root, and messages down the out-tree. A *sum* step is one of each.

use super::message::{Inbox, Message, Note, Post};
use crate::algebra::add_scaled;
use crate::collective::masks::{self, Fixed, Masks};
use crate::config::Config;
use crate::error::NodeError;
use serde::{Deserialize, Serialize};

/// Up to this size, the values of all nodes add up without overflow.
const LARGEST: f64 = 1e300;

/// What a step needs to talk to its neighbours.
pub(crate) struct Wire<'a> {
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

    /// The next advance is to [`Wire::add_up`] what this returns. The masks go on now, so that the
    /// nodes of a path do not wait for each other's.
    pub fn begin_sum(&mut self, own: Vec<f64>) -> Addend {
        let len = if self.masks.is_some() { 0 } else { own.len() };
        self.post.await_from(self.config.tree.sums_from.iter().copied(), Some(len));
        *self.sums += 1;
        match self.masks {
            Some(masks) => Addend::Masked(masks.cover(*self.sums, &own)),
            None => Addend::Plain(own),
        }
    }

    /// Adds the children's sums to `own`. The root gets the total, and any other node sends it on.
    pub fn add_up(&mut self, mut own: Addend, inbox: Inbox) -> Result<Option<Vec<f64>>, NodeError> {
        let tree = &self.config.tree;
        tree.sums_from.iter().try_for_each(|&slot| own.add(inbox.get(slot)))?;
        let Some(parent) = tree.sum_to else { return own.into_total(self.config.nodes).map(Some) };
        self.post.message = own.into_message();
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

/// A node's part of a sum, to which its children's are added.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Addend {
    Plain(Vec<f64>),
    Masked(Vec<Fixed>),
}

impl Addend {
    fn add(&mut self, message: &Message) -> Result<(), NodeError> {
        match (self, &message.note) {
            (Self::Plain(sums), Note::None) => add_scaled(sums, 1.0, &message.values),
            (Self::Masked(sums), Note::Masked(bytes)) if bytes.len() == masks::BYTES * sums.len() => {
                for (sum, part) in sums.iter_mut().zip(bytes.as_chunks().0) {
                    *sum = sum.plus(Fixed::from_bytes(part));
                }
            }
            _ => return Err(NodeError::OutOfStep),
        }
        Ok(())
    }

    fn into_message(self) -> Message {
        match self {
            Self::Plain(values) => Message { note: Note::None, values },
            Self::Masked(sums) => {
                let mut bytes = Vec::with_capacity(masks::BYTES * sums.len());
                sums.iter().for_each(|sum| sum.append_to(&mut bytes));
                Message { note: Note::Masked(bytes.into()), values: Vec::new() }
            }
        }
    }

    fn into_total(self, nodes: usize) -> Result<Vec<f64>, NodeError> {
        match self {
            Self::Plain(total) => Ok(total),
            Self::Masked(sums) => {
                let mut total: Vec<f64> = sums.into_iter().map(Fixed::value).collect();
                if total.pop() == Some(nodes as f64) { Ok(total) } else { Err(NodeError::MasksDiffer) }
            }
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sum {
    len: usize,
    /// `None` once it has gone up.
    own: Option<Addend>,
}

impl Sum {
    pub fn new(mut own: Vec<f64>, wire: &mut Wire) -> Result<Self, NodeError> {
        if !wire.fits(&own) {
            if wire.masks.is_some() {
                return Err(NodeError::BeyondMasks);
            }
            own.iter_mut().filter(|value| !wire.fits(&[**value])).for_each(|value| *value = 2.0 * LARGEST);
        }
        Ok(Self { len: own.len(), own: Some(wire.begin_sum(own)) })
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
