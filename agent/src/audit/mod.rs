//! `--audit`: one JSON line for each thing that a site was asked, and for each that left it.
//! Each line holds the SHA-256 of the one before, so that a change or a gap shows.

mod verify;

pub use verify::{Verified, verify};

use dnewton_proto::{clock, hex, sha256};
use dnewton_table::{Error, Result};
use serde_json::{Value, json};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

const FORMAT: u32 = 1;

pub struct Audit {
    path: Option<PathBuf>,
    node: String,
    pub coordinator: String,
    /// Whether lines have been written since the last that told an outcome.
    is_open: AtomicBool,
}

impl Audit {
    pub fn new(path: Option<PathBuf>, node: String, coordinator: String) -> Self {
        Self {
            path,
            node,
            coordinator,
            is_open: false.into(),
        }
    }

    pub fn lacks_ending(&self) -> bool {
        self.is_open.load(Ordering::Relaxed)
    }

    pub(crate) fn record_start(&self) -> Result<()> {
        self.record("started", || json!({"version": env!("CARGO_PKG_VERSION")}))
    }

    /// The line is on the disk before this returns, so nothing leaves unrecorded.
    pub fn record(&self, event: &str, details: impl FnOnce() -> Value) -> Result<()> {
        let Some(path) = &self.path else {
            return Ok(());
        };
        self.is_open.store(
            !matches!(event, "finished" | "refused" | "submitted"),
            Ordering::Relaxed,
        );
        let timestamp = clock::timestamp();
        let mut line = json!({
            "timestamp": timestamp,
            "format": FORMAT,
            "event": event,
            "node": self.node,
            "coordinator": self.coordinator,
        });
        if let (Value::Object(line), Value::Object(details)) = (&mut line, details()) {
            line.extend(details);
        }
        append(path, line).map_err(|error| {
            Error::new(format!(
                "cannot write the audit file {}: {error}. Check `--audit`",
                path.display()
            ))
        })
    }
}

fn append(path: &Path, mut line: Value) -> io::Result<()> {
    let mut file = File::options()
        .create(true)
        .append(true)
        .mode(0o600)
        .open(path)?;
    if !file.metadata()?.is_file() {
        return file.write_all(format!("{line}\n").as_bytes());
    }
    // Several agents may share the file.
    file.lock()?;
    let last = last_line(&File::open(path)?)?;
    let whole = last.strip_suffix(b"\n");
    line["previous"] = hex(&sha256(whole.unwrap_or(&last))).into();
    let after_torn_line = if whole.is_none() && !last.is_empty() {
        "\n"
    } else {
        ""
    };
    file.write_all(format!("{after_torn_line}{line}\n").as_bytes())?;
    file.sync_data()
}

/// With its line end, if it has one.
fn last_line(file: &File) -> io::Result<Vec<u8>> {
    let (length, mut reach) = (file.metadata()?.len(), 4096);
    loop {
        let start = length.saturating_sub(reach);
        let mut tail = vec![0; (length - start) as usize];
        file.read_exact_at(&mut tail, start)?;
        match tail.iter().rev().skip(1).position(|&byte| byte == b'\n') {
            Some(back) => return Ok(tail.split_off(tail.len() - 1 - back)),
            None if start == 0 => return Ok(tail),
            None => reach *= 4,
        }
    }
}
