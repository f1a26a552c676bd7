//! The log on disk, beside the checkpoints, which therefore hold no estimate.
//!
//! It is saved before each checkpoint, so it is never behind one. Each record is a commit behind its
//! length and its CRC-32. As with a checkpoint's body, only the build that wrote it reads it.

use super::log::{Cursor, Log};
use dnewton_proto::codec;
use dnewton_solver::commit::{Commit, TableId};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

const FILE: &str = "commits";

pub struct Spool {
    path: PathBuf,
    log: Log,
    saved: Cursor,
    table: Option<TableId>,
    /// The bytes that hold whole records of `table`.
    length: u64,
}

fn split_record(bytes: &[u8]) -> Option<(Commit, &[u8])> {
    let (record, rest) = codec::split_frame(bytes, usize::MAX).ok()??;
    let (sum, encoded) = record.split_first_chunk()?;
    if crc32fast::hash(encoded) != u32::from_le_bytes(*sum) {
        return None;
    }
    Some((codec::decode(encoded).ok()?, rest))
}

impl Spool {
    /// For a run that begins afresh. Whatever the folder holds is void.
    pub fn create(folder: &Path, log: Log) -> io::Result<Self> {
        let spool = Self::empty(folder, log);
        match fs::remove_file(&spool.path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(spool),
        }
    }

    /// Fills `log` with the records up to the first torn one.
    pub fn restore(folder: &Path, log: Log) -> io::Result<Self> {
        let mut spool = Self::empty(folder, log);
        let bytes = match fs::read(&spool.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            read => read?,
        };
        let mut rest = &bytes[..];
        while let Some((commit, after)) = split_record(rest) {
            spool.log.append(&commit);
            rest = after;
        }
        spool.saved = spool.log.mark_restored();
        spool.table = spool.log.end().map(|end| end.table);
        spool.length = (bytes.len() - rest.len()) as u64;
        Ok(spool)
    }

    fn empty(folder: &Path, log: Log) -> Self {
        Self {
            path: folder.join(FILE),
            log,
            saved: Cursor::default(),
            table: None,
            length: 0,
        }
    }

    /// Returns once all that the log holds is on the disk.
    pub fn save(&mut self) -> io::Result<()> {
        loop {
            let mut cursor = self.saved;
            let entries = self.log.read(&mut cursor);
            // One read holds one table, because a new table empties the log.
            let Some((first, _)) = entries.first() else {
                return Ok(());
            };
            let start = if self.table == Some(first.table) {
                self.length
            } else {
                0
            };
            let mut records = Vec::new();
            for (_, encoded) in &entries {
                codec::frame(&mut records, |record| {
                    record.extend(crc32fast::hash(encoded).to_le_bytes());
                    record.extend_from_slice(encoded);
                });
            }
            let file = File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .mode(0o600)
                .open(&self.path)?;
            file.set_len(start)?;
            file.write_all_at(&records, start)?;
            file.sync_data()?;
            self.saved = cursor;
            self.table = Some(first.table);
            self.length = start + records.len() as u64;
        }
    }
}
