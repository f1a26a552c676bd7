//! `--audit`: one JSON line for each thing that a site was asked, and for each that left it.

use dnewton_table::{Error, Result};
use serde_json::{Value, json};
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

const FORMAT: u32 = 1;

pub(crate) struct Audit {
    pub path: Option<PathBuf>,
    pub node: String,
    pub coordinator: String,
    /// Whether the last line told an outcome.
    pub has_ending: AtomicBool,
}

impl Audit {
    pub fn has_ending(&self) -> bool {
        self.has_ending.load(Ordering::Relaxed)
    }
    /// The line is on the disk before this returns, so nothing leaves unrecorded.
    pub fn record(&self, event: &str, details: impl FnOnce() -> Value) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        self.has_ending.store(matches!(event, "finished" | "refused"), Ordering::Relaxed);
        let timestamp = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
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
        let append = || {
            let mut file = File::options().create(true).append(true).open(path)?;
            file.write_all(format!("{line}\n").as_bytes())?;
            if file.metadata()?.is_file() { file.sync_data() } else { Ok(()) }
        };
        append().map_err(|error: std::io::Error| {
            Error::new(format!("cannot write the audit file {}: {error}. Check `--audit`", path.display()))
        })
    }
}
