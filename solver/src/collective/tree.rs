//! Sums up the in-tree to the root, and messages down the out-tree.

use super::message::{Inbox, Message, Note, Post};
use crate::algebra::add_scaled;
use crate::collective::masks::{self, Fixed, Masks};
use crate::config::Config;
use crate::error::NodeError;
use serde::{Deserialize, Serialize};

/// Up to this size, the values of all nodes add up without overflow.
pub(super) const LARGEST: f64 = 1e300;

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
        let largest = if self.masks.is_some() {
            masks::LARGEST
        } else {
            LARGEST
        };
        values
            .iter()
            .fold(true, |all, value| all & (value.abs() < largest))
    }

    /// The next advance is to [`Wire::add_up`] what this returns. The masks go on now, so that the
    /// nodes of a path do not wait for each other's.
    pub fn begin_sum(&mut self, own: Vec<f64>) -> Addend {
        let len = if self.masks.is_some() { 0 } else { own.len() };
        self.await_children(len);
        *self.sums += 1;
        match self.masks {
            Some(masks) => Addend::Masked(masks.cover(*self.sums, &own)),
            None => Addend::Plain(own),
        }
    }

    /// Adds the children's sums to `own`. The root gets the total, and any other node sends it on.
    pub fn add_up(&mut self, mut own: Addend, inbox: Inbox) -> Result<Option<Vec<f64>>, NodeError> {
        let tree = &self.config.tree;
        tree.sums_from
            .iter()
            .try_for_each(|&slot| own.add(inbox.get(slot)))?;
        if self.is_root() {
            return own.into_total(self.config.nodes()).map(Some);
        }
        self.post.message = own.into_message();
        self.send_up();
        Ok(None)
    }

    pub fn is_root(&self) -> bool {
        self.config.tree.sum_to.is_none()
    }

    /// Awaits a message of `len` numbers from each child in the in-tree.
    pub fn await_children(&mut self, len: usize) {
        self.post
            .await_from(self.config.tree.sums_from.iter().copied(), Some(len));
    }

    /// Sends the posted message towards the root, and awaits the root's answer.
    pub fn send_up(&mut self) {
        self.post.recipients.extend(self.config.tree.sum_to);
        self.post.await_from(self.config.tree.point_from, None);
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
            (Self::Masked(sums), Note::Masked(bytes))
                if bytes.len() == masks::BYTES * sums.len() =>
            {
                for (sum, part) in sums.iter_mut().zip(bytes.as_chunks().0) {
                    *sum = sum.plus(Fixed::from_bytes(part));
                }
            }
            _ => return Err(NodeError::Malformed),
        }
        Ok(())
    }

    fn into_message(self) -> Message {
        match self {
            Self::Plain(values) => Message {
                values,
                ..Message::default()
            },
            Self::Masked(sums) => {
                let mut bytes = Vec::with_capacity(masks::BYTES * sums.len());
                sums.iter().for_each(|sum| sum.append_to(&mut bytes));
                Message {
                    note: Note::Masked(bytes.into()),
                    ..Message::default()
                }
            }
        }
    }

    fn into_total(self, nodes: usize) -> Result<Vec<f64>, NodeError> {
        match self {
            Self::Plain(total) => Ok(total),
            Self::Masked(sums) => {
                let mut total: Vec<f64> = sums.into_iter().map(Fixed::value).collect();
                if total.pop() == Some(nodes as f64) {
                    Ok(total)
                } else {
                    Err(NodeError::MasksDiffer)
                }
            }
        }
    }
}
