//! Checkpoints: atomic, versioned and checksummed. Two files take turns, so that a damaged one
//! leaves the other to go on from.

use crate::exchange::Exchange;
use dnewton_proto::codec;
use dnewton_proto::control::{Admission, Assignment, Claim};
use dnewton_solver::node::Node;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

const MARK: &[u8] = b"DNCK";
/// The body is the encoding of [`Checkpoint`]. Any change to a type within it needs a new number
/// and a migration; `tests/fixtures` holds a file of each released format.
const FORMAT: u32 = 1;
const FILES: [&str; 2] = ["checkpoint-a", "checkpoint-b"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub claim: Claim,
    pub instance: u64,
    /// Taken again after a restart, so that neighbours need no news from the coordinator.
    pub port: u16,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Saved<'a> {
    pub admission: Cow<'a, Admission>,
    pub assignment: Cow<'a, Assignment>,
    /// A digest of the node's rows.
    pub data: u64,
    pub node: Cow<'a, Node>,
    pub exchange: Cow<'a, Exchange>,
    pub seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Checkpoint<'a> {
    pub identity: Identity,
    /// `None` until the run begins.
    pub run: Option<Saved<'a>>,
}

#[derive(Debug, PartialEq)]
pub enum Unreadable {
    Damaged,
    Format(u32),
}

/// A file's bytes: mark, format, generation, body, and a CRC-32 of all that.
pub fn seal(generation: u64, body: &[u8]) -> Vec<u8> {
    let mut bytes = [MARK, &FORMAT.to_le_bytes(), &generation.to_le_bytes(), body].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

pub fn unseal(bytes: &[u8]) -> Result<(u64, Checkpoint<'static>), Unreadable> {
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
        (FORMAT, generation, body) => Ok((generation, codec::decode(body).map_err(|_| Unreadable::Damaged)?)),
        (format, ..) => Err(Unreadable::Format(format)),
    }
}

pub struct Store {
    folder: PathBuf,
    generation: u64,
    _lock: File,
}

pub struct Opened {
    pub store: Store,
    pub latest: Option<Checkpoint<'static>>,
    pub notice: Option<String>,
}

impl Store {
    pub fn open(folder: &Path) -> Result<Opened, String> {
        let shown = folder.display();
        let unusable =
            |error: io::Error| format!("cannot use the state folder {shown}: {error}. Check `--state`");
        let lock =
            fs::create_dir_all(folder).and_then(|()| File::create(folder.join("lock"))).map_err(unusable)?;
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            return Err(format!(
                "another agent is using the state folder {shown}: give each its own `--state`"
            ));
        }
        let (mut whole, mut damaged) = (Vec::new(), Vec::new());
        for path in FILES.map(|file| folder.join(file)) {
            match fs::read(&path).map(|bytes| unseal(&bytes)) {
                Ok(Ok(checkpoint)) => whole.push(checkpoint),
                Ok(Err(Unreadable::Damaged)) => damaged.push(path.display().to_string()),
                Ok(Err(Unreadable::Format(format))) => {
                    return Err(format!(
                        "{} has format {format}, from a later release: upgrade dnewton",
                        path.display()
                    ));
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(unusable(error)),
            }
        }
        let latest = whole.into_iter().max_by_key(|(generation, _)| *generation);
        if latest.is_none() && !damaged.is_empty() {
            return Err(format!(
                "no checkpoint in {shown} is whole: empty every node's state folder, and start the run again"
            ));
        }
        let notice = damaged.pop().map(|path| format!("{path} is damaged, so the other checkpoint is used"));
        let generation = latest.as_ref().map_or(0, |(generation, _)| *generation);
        let store = Self { folder: folder.to_owned(), generation, _lock: lock };
        Ok(Opened { store, latest: latest.map(|(_, checkpoint)| checkpoint), notice })
    }

    /// Replaces the older file. On failure both files are as they were.
    pub fn write(&mut self, body: &[u8]) -> Result<(), String> {
        let generation = self.generation.wrapping_add(1);
        let draft = self.folder.join("checkpoint.tmp");
        let write = || {
            let mut file =
                File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
            file.write_all(&seal(generation, body))?;
            file.sync_data()?;
            fs::rename(&draft, self.folder.join(FILES[(generation % 2) as usize]))?;
            File::open(&self.folder)?.sync_all()
        };
        write().map_err(|error| {
            let _ = fs::remove_file(&draft);
            format!(
                "cannot write a checkpoint in {}: {error}. The last one is whole: make room, and run the same commands again",
                self.folder.display()
            )
        })?;
        self.generation = generation;
        Ok(())
    }
}
