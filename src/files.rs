//! Naming and writing the files that commands leave behind.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

pub const COORDINATOR: &str = "coordinator";

/// A file name for a node or host: the name itself if that is plain, else a likeness and a hash.
pub fn stem(name: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.') { c } else { '_' };
    let likeness: String = name.chars().map(plain).take(40).collect();
    match likeness.trim_start_matches(['.', '-']) {
        same if same == name && name != COORDINATOR => likeness,
        other => format!("{other}_{}", short_hash(name.as_bytes())),
    }
}

pub fn short_hash(bytes: &[u8]) -> String {
    format!("{:08x}", dnewton_proto::digest(bytes) >> 32)
}

fn cannot_write(path: &Path, error: std::io::Error) -> String {
    format!("cannot write {}: {error}. Choose another `--out`", path.display())
}

pub fn make_folder(path: &Path, mode: u32) -> Result<(), String> {
    let parents = path.parent().map_or(Ok(()), fs::create_dir_all);
    parents
        .and_then(|()| fs::DirBuilder::new().recursive(true).mode(mode).create(path))
        .map_err(|error| cannot_write(path, error))
}

/// Makes the folder too.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<(), String> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, content))
        .map_err(|error| cannot_write(path, error))
}

/// With exactly this mode, whatever the umask, so that a container's user can read it.
pub fn write_readable(path: &Path, content: impl AsRef<[u8]>, mode: u32) -> Result<(), String> {
    write(path, content)?;
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).map_err(|error| cannot_write(path, error))
}

/// Never replaces a file.
pub fn write_new(path: &Path, content: impl AsRef<[u8]>, mode: u32) -> Result<(), String> {
    let file = fs::File::options().write(true).create_new(true).mode(mode).open(path);
    file.and_then(|mut file| file.write_all(content.as_ref())).map_err(|error| cannot_write(path, error))
}

pub fn refuse_existing<P: AsRef<Path>>(paths: impl IntoIterator<Item = P>) -> Result<(), String> {
    match paths.into_iter().find(|path| path.as_ref().exists()) {
        Some(path) => {
            Err(format!("{} exists already: remove it, or choose another `--out`", path.as_ref().display()))
        }
        None => Ok(()),
    }
}
