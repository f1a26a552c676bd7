//! What one node tells another, and the queues that such messages wait in.

use super::{Progress, Verdict};
use crate::algebra::all_finite;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Message {
    pub note: Note,
    pub values: Vec<f64>,
}

/// What travels beside the numbers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Note {
    #[default]
    None,
    /// The worst news of this window so far.
    Vote(Vote),
    /// `exact` mixing: evaluate at this x.
    Point(Progress),
    /// `exact` mixing: some node's function is not finite at the last x.
    OutOfDomain,
    /// `exact` mixing: this x is the last.
    Verdict(Box<Verdict>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Vote {
    pub residual: f64,
    pub concern: Concern,
}

/// In rising order of gravity. The first few matter only once the residual is small.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub enum Concern {
    #[default]
    None,
    /// What error is left would show beside the noise in the data, and so in the standard errors.
    Unsettled,
    /// Rounding in the tracker may have moved the fixed point by this relative error.
    Drift(f64),
    Flat,
    Saddle,
    /// The node has no residual to report yet.
    WarmingUp,
    Separation,
    Collinear,
    /// Counted down from `u64::MAX`, so that the earliest round ranks highest.
    Overflow {
        rounds_left: u64,
    },
}

impl Vote {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.residual = self.residual.max(other.residual);
        if other.concern > self.concern {
            self.concern = other.concern;
        }
    }
}

impl Message {
    /// Whether every number in it is finite. No node sends any other kind.
    pub fn is_finite(&self) -> bool {
        let note = match &self.note {
            Note::None | Note::OutOfDomain => true,
            Note::Vote(Vote { residual, concern: Concern::Drift(drift) }) => all_finite(&[*residual, *drift]),
            Note::Vote(vote) => vote.residual.is_finite(),
            Note::Point(progress) => progress.is_finite(),
            Note::Verdict(verdict) => {
                verdict.progress.is_finite() && verdict.variances.as_deref().is_none_or(all_finite)
            }
        };
        note && all_finite(&self.values)
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.note.clone_from(&other.note);
        self.values.clone_from(&other.values);
    }
}

/// A first-in, first-out queue that reuses its messages' storage.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Queue {
    waiting: VecDeque<Message>,
    #[serde(skip)]
    spare: Vec<Message>,
}

impl Queue {
    pub fn push(&mut self, message: &Message) {
        let mut copy = self.spare.pop().unwrap_or_default();
        copy.copy_from(message);
        self.waiting.push_back(copy);
    }

    pub fn pop(&mut self) {
        self.spare.extend(self.waiting.pop_front());
    }

    /// Moves the oldest message to `other`, and takes spare storage back in exchange.
    pub fn pass_to(&mut self, other: &mut Self) {
        other.waiting.extend(self.waiting.pop_front());
        self.spare.extend(other.spare.pop());
    }

    pub fn get(&self, index: usize) -> Option<&Message> {
        self.waiting.get(index)
    }

    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }
}

/// The oldest waiting message on each link, by slot.
#[derive(Clone, Copy)]
pub(crate) struct Inbox<'a>(pub &'a [Queue]);

impl<'a> Inbox<'a> {
    pub fn get(self, slot: usize) -> &'a Message {
        &self.0[slot].waiting[0]
    }

    pub fn all(self) -> impl Iterator<Item = &'a Message> {
        self.0.iter().map(|queue| &queue.waiting[0])
    }

    /// `difference ← Σ_j w_ij (v_j − v_i)`, which is `W v − v`. In this form a vector that all
    /// nodes share is left exactly as it is.
    pub fn differences(self, weights: &[f64], own: &[f64], difference: &mut Vec<f64>) {
        difference.clear();
        difference.resize(own.len(), 0.0);
        for (message, weight) in self.all().zip(weights) {
            for ((sum, theirs), own) in difference.iter_mut().zip(&message.values).zip(own) {
                *sum += weight * (theirs - own);
            }
        }
    }
}

/// What a node sends now, and what it needs before it can go on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Post {
    pub message: Message,
    pub recipients: Vec<usize>,
    pub awaited: Vec<usize>,
    pub awaited_len: usize,
}
