//! Scenario, plan, bootstrap, log collection and the result. The coordinator hands out the
//! topology and listens: it reads no rows, relays no iterate and paces no round.
//!
//! This crate serves the `dnewton` binary. It is not a stable API.

pub mod address;
pub mod agreement;
pub mod estimates;
pub mod folder;
pub mod keys;

mod branches;
mod durable;
mod event_log;
mod fingerprint;
pub mod parameters;
pub mod plan;
pub mod result;
mod roster;
pub mod scenario;
pub mod server;
pub mod submission;
mod tabulation;
