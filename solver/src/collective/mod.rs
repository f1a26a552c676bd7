//! What nodes tell each other: the messages, and the steps in which all of them take part.

pub mod masks;
mod message;
mod tree;

pub use message::{Concern, Message, Note, Queue, Vote};
pub(crate) use message::{Ended, Inbox, Post};
pub(crate) use tree::{Addend, Sum, Wire};
