//! The parts of a table that Spark, Hive or pyarrow saved as a folder.

use crate::{Error, Result};
use percent_encoding::percent_decode_str;
use std::path::{Path, PathBuf};

/// Also ends a loop of links.
const MAX_DEPTH: usize = 16;
const MISSING: &str = "__HIVE_DEFAULT_PARTITION__";

pub(super) struct Part {
    pub path: PathBuf,
    /// What folders such as `site=a` say of every row in it.
    pub keys: Vec<(String, String)>,
}

/// In the order of their names. A file is its own only part.
pub(super) fn parts(path: &Path, source: &str) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    collect(path, &[], 0, &mut parts)?;
    if parts.is_empty() {
        return Err(
            Error::new(format!("{source} is a folder with no Parquet parts"))
                .remedy("check the path"),
        );
    }
    Ok(parts)
}

fn collect(
    path: &Path,
    keys: &[(String, String)],
    depth: usize,
    parts: &mut Vec<Part>,
) -> Result<()> {
    if !path.is_dir() {
        parts.push(Part {
            path: path.to_owned(),
            keys: keys.to_vec(),
        });
        return Ok(());
    } else if depth > MAX_DEPTH {
        let problem = format!(
            "{} lies over {MAX_DEPTH} folders deep, the limit",
            path.display()
        );
        return Err(Error::new(problem).remedy("check the path"));
    }
    let entries = std::fs::read_dir(path).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let mut entries = entries.map_err(|error| {
        Error::new(format!("cannot read {} ({error})", path.display())).remedy("check the path")
    })?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        let name = entry.file_name().to_string_lossy().into_owned();
        let key = name
            .split_once('=')
            .filter(|_| entry.path().is_dir())
            .map(decode);
        // Writers keep their checksums and marks under such names.
        if key.is_some() || !name.starts_with(['.', '_']) {
            collect(
                &entry.path(),
                &[keys, key.as_slice()].concat(),
                depth + 1,
                parts,
            )?;
        }
    }
    Ok(())
}

fn decode((key, value): (&str, &str)) -> (String, String) {
    let plain = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    (
        plain(key),
        if value == MISSING {
            String::new()
        } else {
            plain(value)
        },
    )
}
