//! The paper's recursion and its rivals, in which a node talks to its neighbours alone.
//!
//! A message is a node's x, followed by its trackers of g, H and R. In each round a `lane` mixes
//! the messages, lets the algorithm take one iteration, and holds the vote on whether to stop.
//!
//! Marelli, Xu, Fu and Huang, "Distributed Newton Optimization with Maximized Convergence Rate".

mod algorithms;
mod batch;
mod curvature;
mod discover;
mod interface;
mod iterate;
mod lane;
mod local_model;
mod mixer;
mod models;
mod movement;
mod reception;
mod scrutiny;
mod secant;
mod step_check;
mod stepper;
mod stop_rule;
mod turn;
mod voting;

pub(crate) use batch::Batch;
pub(crate) use discover::Discovery;
pub use lane::Trackers;
