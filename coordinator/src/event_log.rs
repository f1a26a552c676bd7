//! `events.jsonl`. Its lines wait in memory until the file is open and has room for them.

use crate::durable::drop_torn_line;
use dnewton_proto::event::{Event, Kind};
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

/// Hours of a usual run's events. Later ones are counted and dropped.
const MAX_HELD_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(crate) struct EventLog {
    file: Option<File>,
    held: Vec<u8>,
    dropped: u64,
}

impl EventLog {
    pub fn is_open(&self) -> bool {
        self.file.is_some()
    }

    /// Adds to the file, if there is one.
    pub fn open(&mut self, path: &Path) -> io::Result<()> {
        let file = File::options().create(true).append(true).open(path)?;
        drop_torn_line(path)?;
        self.file = Some(file);
        Ok(())
    }

    pub fn push(&mut self, event: &Event) {
        if self.held.len() > MAX_HELD_BYTES {
            self.dropped += 1;
        } else if serde_json::to_writer(&mut self.held, &event.line()).is_ok() {
            self.held.push(b'\n');
        }
    }

    /// After an error, the next call goes on from the byte at which this one stopped.
    pub fn flush(&mut self) -> io::Result<()> {
        let Some(file) = &mut self.file else {
            return Ok(());
        };
        while !self.held.is_empty() {
            match file.write(&self.held)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => drop(self.held.drain(..count)),
            }
        }
        if let dropped @ 1.. = std::mem::take(&mut self.dropped) {
            let message = format!("{dropped} events came while this file could not be written");
            self.push(&Event::saying(Kind::EventsDropped, message));
        }
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.iter().try_for_each(File::sync_data)
    }
}
