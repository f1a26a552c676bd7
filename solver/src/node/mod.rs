//! One node as a state machine: messages in, a message out, no I/O.

mod journal;
mod machine;
mod minimization;

pub use machine::{Equipment, Node, Starter, State};
