//! A node's log of commits. Everything that keeps or shows estimates reads them from here: the
//! coordinator, the agent's own files, its stdout, and the nodes that a loss has left behind.

mod log;
mod spool;

pub use log::{Backlog, Batch, Cursor, Log, Reader};
pub use spool::Spool;
