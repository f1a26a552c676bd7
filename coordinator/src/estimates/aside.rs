//! Where rows go that cannot be continued. Nothing there is ever overwritten.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

pub const FILE: &str = "estimates.csv";
/// Says which table the rows belong to, so that a restarted process adds to no other's.
pub const ORIGIN: &str = "estimates.origin";
const PREVIOUS: &str = "estimates.previous.csv";

/// Frees the name `estimates.csv`, and keeps the rows of that file.
pub(crate) fn set_aside(folder: &Path) -> io::Result<()> {
    let path = folder.join(FILE);
    if !path.is_file() {
        return Ok(());
    }
    let has_rows = BufReader::new(File::open(&path)?)
        .split(b'\n')
        .nth(1)
        .is_some();
    // A run that is repeated again and again must not fill the disk with copies.
    if has_rows && !are_equal(&path, &folder.join(PREVIOUS)).unwrap_or(false) {
        fs::rename(&path, vacate_previous(folder)?)?;
    } else {
        fs::remove_file(&path)?;
    }
    let _ = fs::remove_file(folder.join(ORIGIN));
    Ok(())
}

/// Returns the path of `estimates.previous.csv`, after giving any file of that name the next free number.
pub(super) fn vacate_previous(folder: &Path) -> io::Result<PathBuf> {
    let previous = folder.join(PREVIOUS);
    if previous.exists() {
        let numbered = |number: u64| folder.join(format!("estimates.previous.{number}.csv"));
        let mut number = 1;
        while numbered(number).exists() {
            number += 1;
        }
        fs::rename(&previous, numbered(number))?;
    }
    Ok(previous)
}

fn are_equal(one: &Path, other: &Path) -> io::Result<bool> {
    if fs::metadata(one)?.len() != fs::metadata(other)?.len() {
        return Ok(false);
    }
    let lines = |path| File::open(path).map(|file| BufReader::new(file).split(b'\n'));
    for (own, others) in lines(one)?.zip(lines(other)?) {
        if own? != others? {
            return Ok(false);
        }
    }
    Ok(true)
}
