//! Naming and writing the files that commands leave behind.

use dnewton_table::{Error, Result};
use std::fs;
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

pub use dnewton_proto::keys::COORDINATOR;

/// A file name for a node or host: the name itself if that is plain, else a likeness and a hash.
pub fn stem(name: &str) -> String {
    let plain = |c: char| {
        if c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.') {
            c
        } else {
            '_'
        }
    };
    let likeness: String = name.chars().map(plain).take(40).collect();
    match likeness.trim_start_matches(['.', '-']) {
        same if same == name && name != COORDINATOR => likeness,
        other => format!("{other}_{}", short_hash(name.as_bytes())),
    }
}

pub fn short_hash(bytes: &[u8]) -> String {
    format!("{:08x}", dnewton_proto::digest(bytes) >> 32)
}

fn cannot_write(path: &Path, error: std::io::Error) -> Error {
    Error::new(format!(
        "cannot write {}: {error}. Choose another `--out`",
        path.display()
    ))
}

pub fn make_folder(path: &Path, mode: u32) -> Result<()> {
    let parents = path.parent().map_or(Ok(()), fs::create_dir_all);
    parents
        .and_then(|()| {
            fs::DirBuilder::new()
                .recursive(true)
                .mode(mode)
                .create(path)
        })
        .map_err(|error| cannot_write(path, error))
}

/// Makes the folder too.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, content))
        .map_err(|error| cannot_write(path, error))
}

/// With exactly this mode, whatever the umask, so that a container's user can read it.
pub fn write_readable(path: &Path, content: impl AsRef<[u8]>, mode: u32) -> Result<()> {
    write(path, content)?;
    set_mode(path, mode)
}

pub fn set_mode(path: &Path, mode: u32) -> Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(mode))
        .map_err(|error| cannot_write(path, error))
}

/// Never replaces a file.
pub fn write_new(path: &Path, content: impl AsRef<[u8]>, mode: u32) -> Result<()> {
    let file = fs::File::options()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path);
    file.and_then(|mut file| file.write_all(content.as_ref()))
        .map_err(|error| cannot_write(path, error))
}

pub fn refuse_existing<P: AsRef<Path>>(paths: impl IntoIterator<Item = P>) -> Result<()> {
    match paths.into_iter().find(|path| path.as_ref().exists()) {
        Some(path) => Err(Error::new(format!(
            "{} exists already: remove it, or choose another `--out`",
            path.as_ref().display()
        ))),
        None => Ok(()),
    }
}

/// An error if writing `out` would replace one of the `inputs`, by whatever name.
pub fn refuse_input(out: &Path, inputs: &[&Path]) -> Result<()> {
    let identity = |path: &Path| {
        fs::metadata(path)
            .ok()
            .filter(fs::Metadata::is_file)
            .map(|file| (file.dev(), file.ino()))
    };
    match identity(out).is_some_and(|out| inputs.iter().any(|input| identity(input) == Some(out))) {
        true => {
            Err(Error::new(format!("{} is an input", out.display()))
                .remedy("choose another `--out`"))
        }
        false => Ok(()),
    }
}

/// `path`, or the key of this stem if `path` is a folder.
pub fn key_file(path: &Path, stem: &str) -> std::path::PathBuf {
    if path.is_dir() {
        path.join(format!("{stem}.pem"))
    } else {
        path.to_owned()
    }
}
