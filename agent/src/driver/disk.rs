//! A node's state folder.

use crate::checkpoint::Store;
use crate::commits::Spool;
use bytes::Bytes;
use dnewton_table::Result;
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) struct Disk {
    pub checkpoints: Store,
    pub commits: Spool,
}

pub(crate) type SharedDisk = Arc<Mutex<Disk>>;

/// The commits go first, since no replay from this checkpoint makes them again.
pub(super) fn write(disk: &SharedDisk, checkpoint: &[Bytes], copies: usize) -> Result<()> {
    let disk = &mut *disk.lock().unwrap_or_else(PoisonError::into_inner);
    disk.commits
        .save()
        .map_err(|error| disk.checkpoints.cannot_write(&error))?;
    (0..copies).try_for_each(|_| disk.checkpoints.write(checkpoint))
}
