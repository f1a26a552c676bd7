//! A *sweep*: each node hears its children, asks its parent, and tells each child something of
//! its own. The recipe works between these legs. It needs a tree whose links go both ways.

use super::{Inbox, Note, Wire};
use crate::error::NodeError;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Leg {
    /// It begins a sweep. The others go on under its tag.
    Hear,
    Ask(Bytes),
    /// One for each child that is yet to be told.
    Tell(Vec<Bytes>),
}

impl Leg {
    pub fn begin(&mut self, wire: &mut Wire) {
        match self {
            Self::Hear => wire.await_children(0),
            Self::Ask(question) => {
                post(wire, std::mem::take(question));
                wire.send_up();
            }
            Self::Tell(_) => wire.post.await_from([], None),
        }
    }

    /// Returns what was heard, once the leg is over.
    pub fn advance(
        &mut self,
        inbox: Inbox,
        wire: &mut Wire,
    ) -> Result<Option<Vec<Bytes>>, NodeError> {
        let Self::Tell(answers) = self else {
            let content = |&slot: &usize| match &inbox.get(slot).note {
                Note::Encoded(bytes) => Ok(bytes.clone()),
                _ => Err(NodeError::Malformed),
            };
            return wire
                .post
                .awaited
                .iter()
                .map(content)
                .collect::<Result<_, _>>()
                .map(Some);
        };
        if let Some(answer) = answers.pop() {
            let child = wire.config.tree.points_to.get(answers.len());
            wire.post
                .recipients
                .push(*child.ok_or(NodeError::BadState)?);
            post(wire, answer);
        }
        Ok(answers.is_empty().then(Vec::new))
    }
}

fn post(wire: &mut Wire, content: Bytes) {
    wire.post.message.note = Note::Encoded(content);
    wire.post.message.values.clear();
}
