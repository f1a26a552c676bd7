//! A node's state folder.

use crate::checkpoint::{self, Body, Identity, RunHeader, Store};
use crate::commits::Spool;
use bytes::Bytes;
use dnewton_table::Result;
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) struct Disk {
    pub checkpoints: Store,
    pub commits: Spool,
}

pub(crate) type SharedDisk = Arc<Mutex<Disk>>;

/// A copy of all that a checkpoint holds, for another thread to encode.
pub(super) struct Draft {
    pub identity: Identity,
    pub header: RunHeader,
    pub body: Body,
    /// Those that the body's exchange refers to.
    pub messages: Vec<Bytes>,
}

impl Draft {
    /// The commits go first, since no replay from this checkpoint makes them again.
    pub fn write(self, disk: &SharedDisk, copies: usize) -> Result<()> {
        let pieces = checkpoint::encode(
            &self.identity,
            Some((self.header, &self.body, self.messages)),
        );
        drop(self.body);
        let disk = &mut *disk.lock().unwrap_or_else(PoisonError::into_inner);
        disk.commits
            .save()
            .map_err(|error| disk.checkpoints.cannot_write(&error))?;
        (0..copies).try_for_each(|_| disk.checkpoints.write(&pieces))
    }
}
