//! What one node tells another, and the queues that such messages wait in.

use super::tag::Tag;
use crate::algebra::all_finite;
use crate::config::Config;
use crate::outcome::{Ending, Progress};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Message {
    pub tag: Tag,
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
    /// The same for each problem of a batch.
    Votes(Vec<Vote>),
    /// `exact` mixing: evaluate at these points, except for the problems that have ended.
    /// The last list holds those of which only the value and the gradient are wanted.
    Points(Progress, Vec<Ended>, Vec<usize>),
    /// A masked sum, in place of the values.
    Masked(Bytes),
    Pools(Vec<Pool>),
    /// In a sweep: what the recipe has to say.
    Encoded(Bytes),
}

/// One node's value, or one block of a sparse sum. It has a rank only there and in a maximum.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Contribution {
    /// Its node, or its block's key.
    pub key: u64,
    pub rank: Option<i64>,
    pub encoded: Bytes,
}

/// The values of one operation, in the order of their nodes.
pub type Pool = Vec<Contribution>;

impl Note {
    /// The bytes that it carries, roughly.
    pub fn size(&self) -> usize {
        match self {
            Self::Masked(bytes) | Self::Encoded(bytes) => bytes.len(),
            Self::Pools(pools) => pools.iter().flatten().map(|part| part.encoded.len()).sum(),
            Self::None | Self::Vote(_) | Self::Votes(_) | Self::Points(..) => 0,
        }
    }
    pub(crate) fn votes(&self) -> &[Vote] {
        match self {
            Self::Vote(vote) => std::slice::from_ref(vote),
            Self::Votes(votes) => votes,
            _ => &[],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ended {
    pub task: usize,
    pub ending: Ending,
    pub progress: Progress,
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
    Runaway,
    IllConditioned,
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
        let is_finite = |vote: &Vote| match vote.concern {
            Concern::Drift(drift) => all_finite(&[vote.residual, drift]),
            _ => vote.residual.is_finite(),
        };
        let note = match &self.note {
            Note::Points(progress, ended, _) => {
                progress.is_finite() && ended.iter().all(|ended| ended.progress.is_finite())
            }
            note => note.votes().iter().all(is_finite),
        };
        note && all_finite(&self.values)
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.tag = other.tag;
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

    /// The same without a copy. `message` is left as spare storage.
    pub fn take_in(&mut self, message: &mut Message) {
        self.waiting.push_back(std::mem::replace(
            message,
            self.spare.pop().unwrap_or_default(),
        ));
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
pub(crate) struct Inbox<'a> {
    queues: &'a [Queue],
    offset: usize,
}

impl<'a> Inbox<'a> {
    pub fn new(queues: &'a [Queue]) -> Self {
        Self { queues, offset: 0 }
    }

    /// For the problem whose part of each message begins at `offset`.
    pub fn from(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    pub fn get(self, slot: usize) -> &'a Message {
        &self.queues[slot].waiting[0]
    }

    pub fn all(self) -> impl Iterator<Item = &'a Message> + Clone {
        self.queues.iter().map(|queue| &queue.waiting[0])
    }

    /// Each message from the problem's own part on.
    pub fn parts(self) -> impl Iterator<Item = &'a [f64]> + Clone {
        self.all()
            .map(move |message| &message.values[self.offset..])
    }
}

/// `difference ← Σ_j w_ij (v_j − v_i)`, which is `W v − v`. In this form a vector that all
/// nodes share is left exactly as it is.
pub(crate) fn differences<'a>(
    heard: impl Iterator<Item = &'a [f64]>,
    weights: &[f64],
    own: &[f64],
    difference: &mut Vec<f64>,
) {
    difference.clear();
    difference.resize(own.len(), 0.0);
    for (part, weight) in heard.zip(weights) {
        for ((sum, theirs), own) in difference.iter_mut().zip(part).zip(own) {
            *sum += weight * (theirs - own);
        }
    }
}

/// What a node sends now, and what it needs before it can go on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Post {
    /// Not stored: a driver has taken it before any checkpoint.
    #[serde(skip)]
    pub message: Message,
    #[serde(skip)]
    pub recipients: Vec<usize>,
    pub awaited: Vec<usize>,
    /// The numbers in each awaited message, where that is known.
    pub awaited_len: Option<usize>,
    /// The slots whose messages the current advance uses up.
    #[serde(skip)]
    pub taken: Vec<usize>,
}

impl Post {
    pub fn open_advance(&mut self) {
        self.recipients.clear();
        self.taken.clone_from(&self.awaited);
    }

    pub fn await_from(&mut self, slots: impl IntoIterator<Item = usize>, len: Option<usize>) {
        self.awaited.clear();
        self.awaited.extend(slots);
        self.awaited_len = len;
    }

    /// Sends the message to every out-neighbour, and awaits one as long from every in-neighbour.
    pub fn exchange_with_all(&mut self, config: &Config) {
        self.recipients.extend(0..config.tells.len());
        self.await_from(0..config.hears.len(), Some(self.message.values.len()));
    }
}
