//! The open file of one table. It takes each row once, however often its commit comes and wherever
//! a write was torn. A call that fails may be made again.

use super::aside::{self, FILE, ORIGIN};
use super::rows::{self, LastWindow};
use crate::durable;
use dnewton_model::EstimateColumns;
use dnewton_solver::commit::{Commit, Gap, Position, TableId};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Origin {
    format: u32,
    table: TableId,
    gaps: Vec<Gap>,
}

pub(super) struct TableFile {
    folder: PathBuf,
    file: File,
    /// The bytes that hold the header and whole rows.
    pub length: u64,
    pub position: Position,
    gaps: Vec<Gap>,
    /// An earlier process may have died before it had written all of this window.
    unfinished: Option<LastWindow>,
}

impl TableFile {
    pub fn create(folder: &Path, columns: &EstimateColumns, table: TableId) -> io::Result<Self> {
        aside::set_aside(folder)?;
        let (mut file, header) = (File::create(folder.join(FILE))?, rows::header(columns)?);
        file.write_all(&header)?;
        let created = Self {
            folder: folder.to_owned(),
            file,
            length: header.len() as u64,
            position: Position::start_of(table),
            gaps: Vec::new(),
            unfinished: None,
        };
        created.write_origin(Vec::new())?;
        Ok(created)
    }

    /// Goes on from the rows that an earlier process wrote of `table`. `None` if there are none.
    pub fn resume(
        folder: &Path,
        columns: &EstimateColumns,
        table: TableId,
    ) -> io::Result<Option<Self>> {
        let stored = fs::read(folder.join(ORIGIN)).unwrap_or_default();
        let origin = serde_json::from_slice(&stored)
            .ok()
            .filter(|origin: &Origin| origin.format == FORMAT && origin.table == table);
        let Some(origin) = origin.filter(|_| folder.join(FILE).is_file()) else {
            return Ok(None);
        };
        let mut file = File::options()
            .read(true)
            .write(true)
            .open(folder.join(FILE))?;
        let Some(whole) = rows::read_back(&file, columns)? else {
            return Ok(None);
        };
        if whole.is_followed_by_damage {
            let mut kept = File::create(aside::vacate_previous(folder)?)?;
            kept.write_all(&rows::header(columns)?)?;
            file.seek(SeekFrom::Start(whole.bytes))?;
            io::copy(&mut file, &mut kept)?;
            kept.sync_data()?;
        }
        file.set_len(whole.bytes)?;

        let (mut rows, mut gaps) = (whole.rows, Vec::new());
        // A gap that no row follows is found again, unless its rows can now be had.
        for &gap in &origin.gaps {
            if gap.first_row <= rows {
                rows += gap.rows;
                gaps.push(gap);
            }
        }
        let time = whole.last_window.as_ref().map(|window| window.time);
        let resumed = Self {
            folder: folder.to_owned(),
            file,
            length: whole.bytes,
            position: Position { table, rows, time },
            gaps,
            unfinished: whole.last_window,
        };
        if resumed.gaps != origin.gaps {
            resumed.write_origin(resumed.gaps.clone())?;
        }
        Ok(Some(resumed))
    }

    fn write_origin(&self, gaps: Vec<Gap>) -> io::Result<()> {
        let origin = serde_json::to_vec(&Origin {
            format: FORMAT,
            table: self.position.table,
            gaps,
        })?;
        durable::replace(&self.folder, ORIGIN, &origin)
    }

    /// The commit must be of this table.
    pub fn append(&mut self, columns: &EstimateColumns, commit: &Commit) -> io::Result<()> {
        let mut position = Some(self.position);
        let addition = commit.add_to(&mut position);
        let rest = self
            .unfinished
            .as_ref()
            .and_then(|window| window.rest_in(&commit.estimates));
        if addition.is_none() && rest.is_none() {
            return Ok(());
        }
        let gap = self.gap_until(&commit.after);
        if gap.is_some() {
            self.write_origin(self.gaps.iter().copied().chain(gap).collect())?;
        }
        let fresh = addition.map_or(&[][..], |addition| addition.estimates);
        let rows = rows::encode(columns, rest.into_iter().flatten().chain(fresh))?;
        self.file.write_all_at(&rows, self.length)?;
        self.length += rows.len() as u64;
        self.gaps.extend(gap);
        self.position = commit.end();
        self.unfinished = None;
        Ok(())
    }

    /// The rows from the end of the file up to `later`, counting those that an unfinished window lacks.
    fn gap_until(&self, later: &Position) -> Option<Gap> {
        let end = match &self.unfinished {
            Some(window) if later.time == Some(window.time) && later.rows > self.position.rows => {
                Position {
                    time: window.time_before,
                    ..self.position
                }
            }
            _ => self.position,
        };
        end.gap_until(later)
    }

    /// All that the file lacks of a table that goes up to `end`.
    pub fn gaps_until(&self, end: Option<Position>) -> Vec<Gap> {
        let tail = end.and_then(|end| self.gap_until(&end));
        self.gaps.iter().copied().chain(tail).collect()
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
