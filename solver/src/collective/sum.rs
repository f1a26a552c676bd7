//! The *sum* step: once up the in-tree, and once down the out-tree.

use super::message::{Inbox, Note};
use super::tree::{Addend, LARGEST, Wire};
use crate::error::NodeError;
use serde::{Deserialize, Serialize};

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
            own.iter_mut()
                .filter(|value| !wire.fits(&[**value]))
                .for_each(|value| *value = 2.0 * LARGEST);
        }
        Ok(Self {
            len: own.len(),
            own: Some(wire.begin_sum(own)),
        })
    }

    pub fn advance(
        &mut self,
        inbox: Inbox,
        wire: &mut Wire,
    ) -> Result<Option<Vec<f64>>, NodeError> {
        match self.own.take() {
            Some(own) => {
                let Some(total) = wire.add_up(own, inbox)? else {
                    return Ok(None);
                };
                wire.post.message.note = Note::None;
                wire.post.message.values = total;
                wire.send_down();
            }
            None => wire.pass_down(inbox),
        }
        let total = &wire.post.message.values;
        let restore = |&value: &f64| {
            if value < LARGEST {
                value
            } else {
                f64::INFINITY
            }
        };
        if total.len() == self.len {
            Ok(Some(total.iter().map(restore).collect()))
        } else {
            Err(NodeError::Malformed)
        }
    }
}
