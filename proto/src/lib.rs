//! What crosses the wire between dnewton processes: messages, framing, handshake and version.
//!
//! This crate serves the other dnewton crates. It is not a stable API.

pub mod clock;
pub mod codec;
pub mod connection;
pub mod control;
pub mod dial;
pub mod event;
mod failure;
pub mod handshake;
mod hash;
pub mod keys;
pub mod link;
pub mod listener;
pub mod masking;
pub mod proxy;
pub mod public_key;
mod refusal;
pub mod relay;
pub mod round_log;
pub mod signals;
mod tls;

pub use failure::{Cause, Failure, exit_code};
pub use handshake::WIRE_VERSION;
pub use hash::{Digest, digest, hex, sha256};
pub(crate) use refusal::quote;
pub use refusal::{Refusal, Result};
