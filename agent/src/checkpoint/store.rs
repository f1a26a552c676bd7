//! Checkpoint files: atomic, versioned and checksummed. Two files take turns, so that a damaged one
//! leaves the other to go on from.

use super::{Checkpoint, format1};
use crate::durable;
use bytes::Bytes;
use dnewton_table::{Error, Result};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

const MARK: &[u8] = b"DNCK";
/// `tests/fixtures` holds files of each released format.
const FORMAT: u32 = 2;
const FILES: [&str; 2] = ["checkpoint-a", "checkpoint-b"];

#[derive(Debug, PartialEq)]
pub enum Unreadable {
    Damaged,
    Format(u32),
}

/// Writes a file's bytes: mark, format, generation, each piece behind its length, and a CRC-32 of all that.
pub fn seal(generation: u64, pieces: &[Bytes], mut out: impl Write) -> io::Result<()> {
    let mut sum = crc32fast::Hasher::new();
    let mut write = |bytes: &[u8]| {
        sum.update(bytes);
        out.write_all(bytes)
    };
    write(&[MARK, &FORMAT.to_le_bytes(), &generation.to_le_bytes()].concat())?;
    for piece in pieces {
        write(
            &u32::try_from(piece.len())
                .map_err(io::Error::other)?
                .to_le_bytes(),
        )?;
        write(piece)?;
    }
    out.write_all(&sum.finalize().to_le_bytes())?;
    out.flush()
}

pub fn unseal(bytes: &[u8]) -> std::result::Result<(u64, Checkpoint), Unreadable> {
    let parts = || {
        let (sealed, sum) = bytes.split_last_chunk()?;
        let (format, rest) = sealed.strip_prefix(MARK)?.split_first_chunk()?;
        let (generation, body) = rest.split_first_chunk()?;
        (crc32fast::hash(sealed) == u32::from_le_bytes(*sum)).then_some((
            u32::from_le_bytes(*format),
            u64::from_le_bytes(*generation),
            body,
        ))
    };
    match parts().ok_or(Unreadable::Damaged)? {
        (FORMAT, generation, body) => Ok((
            generation,
            super::body::decode(body).ok_or(Unreadable::Damaged)?,
        )),
        (1, generation, body) => Ok((
            generation,
            Checkpoint {
                header: format1::header(body).ok_or(Unreadable::Damaged)?,
                body: None,
            },
        )),
        (format, ..) => Err(Unreadable::Format(format)),
    }
}

pub fn unusable(folder: &Path, error: &io::Error) -> Error {
    Error::new(format!(
        "cannot use the state folder {}: {error}. Check `--state`",
        folder.display()
    ))
}

pub struct Store {
    folder: PathBuf,
    generation: u64,
    _lock: File,
}

pub struct Opened {
    pub store: Store,
    pub latest: Option<Checkpoint>,
    pub notice: Option<String>,
}

impl Store {
    pub fn open(folder: &Path) -> Result<Opened> {
        let shown = folder.display();
        let unusable = |error: io::Error| unusable(folder, &error);
        let lock = fs::create_dir_all(folder)
            .and_then(|()| File::create(folder.join("lock")))
            .map_err(unusable)?;
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::new(format!(
                "another agent is using the state folder {shown}: give each its own `--state`"
            )));
        }
        let (mut whole, mut damaged) = (Vec::new(), Vec::new());
        for path in FILES.map(|file| folder.join(file)) {
            match fs::read(&path).map(|bytes| unseal(&bytes)) {
                Ok(Ok(checkpoint)) => whole.push(checkpoint),
                Ok(Err(Unreadable::Damaged)) => damaged.push(path.display().to_string()),
                Ok(Err(Unreadable::Format(format))) => {
                    return Err(Error::new(format!(
                        "{} has format {format}, from a later release: upgrade dnewton",
                        path.display()
                    )));
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(unusable(error)),
            }
        }
        let latest = whole.into_iter().max_by_key(|(generation, _)| *generation);
        if latest.is_none() && !damaged.is_empty() {
            return Err(Error::new(format!(
                "no checkpoint in {shown} is whole: empty every node's state folder, and start the run again"
            )));
        }
        let notice = damaged
            .pop()
            .map(|path| format!("{path} is damaged, so the other checkpoint is used"));
        let generation = latest.as_ref().map_or(0, |(generation, _)| *generation);
        let store = Self {
            folder: folder.to_owned(),
            generation,
            _lock: lock,
        };
        Ok(Opened {
            store,
            latest: latest.map(|(_, checkpoint)| checkpoint),
            notice,
        })
    }

    pub fn cannot_write(&self, error: &io::Error) -> Error {
        Error::new(format!(
            "cannot write a checkpoint in {}: {error}. The last one is whole: \
             make room, and run the same commands again",
            self.folder.display()
        ))
    }

    /// Replaces the older file. On failure both files are as they were.
    pub fn write(&mut self, pieces: &[Bytes]) -> Result<()> {
        let generation = self.generation.wrapping_add(1);
        let draft = self.folder.join("checkpoint.tmp");
        let path = self.folder.join(FILES[(generation % 2) as usize]);
        let write = || {
            durable::replace(&path, &draft, |file| {
                seal(generation, pieces, BufWriter::with_capacity(1 << 16, file))
            })?;
            match File::open(&self.folder).and_then(|folder| folder.sync_all()) {
                // Some network and shared file systems cannot sync a folder, and keep a rename without it.
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::InvalidInput
                            | io::ErrorKind::Unsupported
                            | io::ErrorKind::PermissionDenied
                    ) =>
                {
                    Ok(())
                }
                synced => synced,
            }
        };
        write().map_err(|error| self.cannot_write(&error))?;
        self.generation = generation;
        Ok(())
    }
}
