//! The replies that a recipe has heard since its last commit, from which a restart replays it.

use crate::error::NodeError;
use crate::steps::{self, Asked, Recipe, Reply, Request, Steps};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::task::Poll;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Journal {
    answered: Vec<(Asked, Reply)>,
    /// The step that is under way.
    awaited: Option<Asked>,
}

impl Journal {
    pub fn note_request(&mut self, request: &Request) {
        self.awaited = request.asked();
    }

    pub fn note_reply(&mut self, reply: &Reply) {
        if let Some(asked) = self.awaited.take() {
            self.answered.push((asked, reply.clone()));
        }
    }

    /// Puts `state` in place of all steps since the loop began.
    pub fn save_loop(&mut self, state: Bytes) {
        while let Some((_, reply)) = self.answered.last_mut() {
            if let Reply::Loop(begun) = reply {
                begun.saved = Some(state);
                return;
            }
            self.answered.pop();
        }
    }

    pub fn clear(&mut self) {
        self.answered.clear();
    }

    /// Brings a fresh `recipe` up to the step that is under way, and returns its request for that.
    pub fn replay(&self, recipe: &mut Recipe, steps: &Steps) -> Result<Request, NodeError> {
        let mut next_request = |mut reply: Option<Reply>, stored: Option<Asked>| loop {
            steps.mailbox().reply = reply;
            if let Poll::Ready(ended) = steps::poll(recipe) {
                return Err(ended.err().unwrap_or(NodeError::BadState));
            }
            let request = steps.mailbox().request.take();
            match request.ok_or(NodeError::BadState)? {
                Request::Fail(error) => return Err(error),
                Request::ShowProgress(..) => reply = Some(Reply::Done),
                request if stored.is_some() && request.asked() == stored => return Ok(request),
                _ => return Err(NodeError::BadState),
            }
        };
        let mut reply = None;
        for (asked, answer) in &self.answered {
            next_request(reply, Some(*asked))?;
            reply = Some(answer.clone());
        }
        next_request(reply, self.awaited)
    }
}
