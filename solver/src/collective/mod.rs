//! What nodes tell each other: the messages, and the steps in which all of them take part.

pub mod masks;
mod message;
mod pooling;
mod sparse;
mod sum;
mod sweep;
mod tag;
mod tree;

pub use message::{Concern, Message, Note, Queue, Vote};
pub(crate) use message::{Contribution, Ended, Inbox, Pool, Post, differences};
pub(crate) use pooling::Pooling;
pub use sparse::SparseSum;
pub(crate) use sum::Sum;
pub(crate) use sweep::Leg;
pub use tag::{Operation, Tag};
pub(crate) use tree::{Addend, Wire};
