//! Writes each row of a table once, however often its commit comes and wherever a write was torn.

use super::rows;
use crate::durable;
use dnewton_model::EstimateColumns;
use dnewton_solver::commit::{Commit, Gap, Position, TableId};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub const FILE: &str = "estimates.csv";
/// Says which table the rows belong to, so that a restarted process adds to no other's.
pub const ORIGIN: &str = "estimates.origin";
/// Where the rows of another run go.
const PREVIOUS: &str = "estimates.previous.csv";
const FORMAT: u32 = 1;

/// So much may be written before [`EstimatesFile::synced`] goes to the disk.
const UNSYNCED_BYTES: usize = 1 << 18;

#[derive(Serialize, Deserialize)]
struct Origin {
    format: u32,
    table: TableId,
    gaps: Vec<Gap>,
}

pub struct EstimatesFile {
    folder: PathBuf,
    /// `None` before the first commit.
    file: Option<File>,
    position: Option<Position>,
    gaps: Vec<Gap>,
    synced: Option<Position>,
    unsynced_bytes: usize,
    /// After it nothing more is written, so that the file has no hole.
    error: Option<io::Error>,
}

impl EstimatesFile {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            file: None,
            position: None,
            gaps: Vec::new(),
            synced: None,
            unsynced_bytes: 0,
            error: None,
        }
    }

    pub fn add(&mut self, columns: &EstimateColumns, commit: &Commit) {
        if self.error.is_none() {
            self.error = self.write(columns, commit).err();
        }
    }

    fn write(&mut self, columns: &EstimateColumns, commit: &Commit) -> io::Result<()> {
        let table = commit.after.table;
        let mut file = match self.file.take() {
            Some(file) => file,
            None => self.open(columns, table)?,
        };
        let mut position = self.position;
        if let Some(addition) = commit.add_to(&mut position) {
            if addition.replaces {
                self.position = None;
                self.gaps.clear();
                file.set_len(0)?;
                file.write_all(&rows::header(columns)?)?;
                // The old rows must be gone from the disk before the origin disowns them.
                file.sync_data()?;
            }
            if addition.replaces || addition.gap.is_some() {
                self.write_origin(
                    table,
                    self.gaps.iter().copied().chain(addition.gap).collect(),
                )?;
            }
            let rows = rows::encode(columns, addition.estimates)?;
            file.write_all(&rows)?;
            self.unsynced_bytes += rows.len();
            self.gaps.extend(addition.gap);
            self.position = position;
        }
        self.file = Some(file);
        Ok(())
    }

    /// Goes on from the rows that an earlier process wrote of `table`, if there are any.
    fn open(&mut self, columns: &EstimateColumns, table: TableId) -> io::Result<File> {
        let stored = fs::read(self.folder.join(ORIGIN)).unwrap_or_default();
        let origin = serde_json::from_slice(&stored)
            .ok()
            .filter(|origin: &Origin| origin.format == FORMAT);
        if origin
            .as_ref()
            .is_none_or(|origin| origin.table != table && origin.table.epoch >= table.epoch)
        {
            self.set_aside()?;
        }
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(self.folder.join(FILE))?;
        if let Some(origin) = origin.filter(|origin| origin.table == table)
            && let Some(front) = rows::sound_front(&file, columns)
        {
            file.set_len(front.bytes)?;
            let mut rows = front.rows;
            // A gap that no sound row follows is found again, unless its rows can now be had.
            for gap in origin.gaps {
                if gap.first_row <= rows {
                    rows += gap.rows;
                    self.gaps.push(gap);
                }
            }
            self.position = Some(Position {
                table,
                rows,
                time: front.time,
            });
        }
        Ok(file)
    }

    fn write_origin(&self, table: TableId, gaps: Vec<Gap>) -> io::Result<()> {
        let origin = serde_json::to_vec(&Origin {
            format: FORMAT,
            table,
            gaps,
        })?;
        durable::replace(&self.folder, ORIGIN, &origin)
    }

    /// For a file that this run has not written: its rows must not pass for this run's.
    pub fn set_aside(&self) -> io::Result<()> {
        if self.file.is_some() || self.error.is_some() || !self.folder.join(FILE).is_file() {
            return Ok(());
        }
        let _ = fs::remove_file(self.folder.join(ORIGIN));
        fs::rename(self.folder.join(FILE), self.folder.join(PREVIOUS))
    }

    /// The end of the rows that are surely on the disk.
    pub fn synced(&mut self) -> Option<Position> {
        if self.unsynced_bytes > UNSYNCED_BYTES {
            self.sync();
        }
        self.synced
    }

    fn sync(&mut self) {
        self.unsynced_bytes = 0;
        match self.file.as_ref().map(File::sync_data) {
            Some(Ok(())) => self.synced = self.position,
            Some(Err(error)) => self.error = Some(error),
            None => {}
        }
    }

    /// The rows that the file lacks of a table that goes up to `end`, and the first error in writing it.
    pub fn close(&mut self, end: Option<Position>) -> (Vec<Gap>, Option<io::Error>) {
        self.sync();
        let tail = end.and_then(|end| {
            let written = self.position.filter(|position| position.table == end.table);
            written
                .unwrap_or(Position::start_of(end.table))
                .gap_until(&end)
        });
        (
            self.gaps.iter().copied().chain(tail).collect(),
            self.error.take(),
        )
    }
}
