//! The files of a folder of studies. Each is JSON with a `format`, is replaced whole, and can be
//! read by its owner alone.

use crate::durable;
use dnewton_proto::event::{Event, Kind};
use dnewton_table::{Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::fs::{DirBuilder, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    format: u32,
    #[serde(flatten)]
    content: T,
}

/// A file that cannot be read. It stands in the way of nothing else.
pub struct Damaged {
    pub path: PathBuf,
    pub reason: String,
}

impl std::fmt::Display for Damaged {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "cannot read {} ({})", self.path.display(), self.reason)
    }
}

fn unusable(path: &Path, error: io::Error) -> Error {
    Error::new(format!("cannot use {} ({error})", path.display())).remedy("check `--studies`")
}

/// Also closes a folder that exists to other users.
pub(super) fn make_private_folder(path: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .and_then(|()| std::fs::set_permissions(path, Permissions::from_mode(0o700)))
        .map_err(|error| unusable(path, error))
}

/// In the order of their names. A folder that is absent has none.
pub(super) fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = match std::fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.and_then(Iterator::collect::<io::Result<Vec<_>>>),
    };
    let mut paths: Vec<PathBuf> = entries
        .map_err(|error| unusable(folder, error))?
        .iter()
        .map(std::fs::DirEntry::path)
        .filter(|path| path.extension().is_some_and(|end| end == "json"))
        .collect();
    paths.sort();
    Ok(paths)
}

/// `None` if there is no such file.
pub(super) fn read<T: DeserializeOwned>(path: &Path) -> std::result::Result<Option<T>, Damaged> {
    let damaged = |reason: String| Damaged {
        path: path.to_owned(),
        reason,
    };
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        bytes => bytes.map_err(|error| damaged(error.to_string()))?,
    };
    let stored: Stored<T> =
        serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
    match stored.format {
        FORMAT => Ok(Some(stored.content)),
        _ => Err(damaged("it is of a later release".to_owned())),
    }
}

/// Takes a damaged file as absent, and says so in the site's own log.
pub(super) fn read_or_warn<T: DeserializeOwned>(path: &Path) -> Option<T> {
    read(path).unwrap_or_else(|damaged| {
        Event::saying(Kind::Notice, format!("{damaged}, so it is passed over")).emit();
        None
    })
}

pub(super) fn write(path: &Path, content: &impl Serialize) -> Result<()> {
    let draft = path.with_extension(format!("{}.tmp", std::process::id()));
    let stored = Stored {
        format: FORMAT,
        content,
    };
    durable::replace(path, &draft, |mut file| {
        file.write_all(&serde_json::to_vec(&stored)?)
    })
    .map_err(|error| unusable(path, error))
}

pub(super) fn remove(path: &Path) -> Result<()> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(unusable(path, error)),
        _ => Ok(()),
    }
}

impl Damaged {
    /// The id of its study, or the name of its plan.
    pub fn name(&self) -> String {
        name_of(&self.path)
    }

    pub fn remove(&self) -> Result<()> {
        remove(&self.path)
    }
}

/// A file's name up to its first dot.
pub(super) fn name_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.split('.').next().unwrap_or_default().to_owned()
}
