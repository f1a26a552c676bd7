//! A checkpoint: a header with named fields, which every later release reads, and a body that only
//! the build that wrote it does.

mod body;
mod format1;
mod header;
mod store;

pub use body::{Body, Checkpoint, LAYOUT, encode};
pub use header::{Header, Identity, RunHeader, StoredResult};

pub use store::{Opened, Store, Unreadable, seal, unseal, unusable};
