//! Takes commits as they come, and holds them in memory while the disk has no room for them.

use super::aside;
use super::table::TableFile;
use dnewton_model::EstimateColumns;
use dnewton_solver::commit::{Commit, Gap, Position};
use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};

/// So much may be written before [`EstimatesFile::synced`] goes to the disk.
const UNSYNCED_BYTES: u64 = 1 << 18;
/// About as many as a live track's agents keep. Later rows become a gap.
const MAX_HELD_ROWS: usize = 500_000;

/// Commits that could not be written yet, each once and in order.
struct Held {
    columns: EstimateColumns,
    commits: VecDeque<Commit>,
    rows: usize,
    end: Option<Position>,
    error: io::Error,
}

impl Held {
    fn push(&mut self, commit: &Commit) {
        if self.rows < MAX_HELD_ROWS && commit.add_to(&mut self.end).is_some() {
            self.rows += commit.estimates.len();
            self.commits.push_back(commit.clone());
        }
    }
}

pub struct EstimatesFile {
    folder: PathBuf,
    /// `None` before the first commit.
    table: Option<TableFile>,
    held: Option<Held>,
    /// The end of what is surely on the disk, and the file's length up to there.
    synced: Option<(Position, u64)>,
}

impl EstimatesFile {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            table: None,
            held: None,
            synced: None,
        }
    }

    /// After a failed write, commits are held until [`Self::retry`] succeeds.
    pub fn add(&mut self, columns: &EstimateColumns, commit: &Commit) {
        if self.held.is_none() {
            self.held = self.write(columns, commit).err().map(|error| Held {
                columns: columns.clone(),
                commits: VecDeque::new(),
                rows: 0,
                end: None,
                error,
            });
        }
        self.held.iter_mut().for_each(|held| held.push(commit));
    }

    /// Writes what is held. The error says why some of it still is.
    pub fn retry(&mut self) -> Result<(), &io::Error> {
        let Some(mut held) = self.held.take() else {
            return Ok(());
        };
        while let Some(commit) = held.commits.front() {
            if let Err(error) = self.write(&held.columns, commit) {
                return Err(&self.held.insert(Held { error, ..held }).error);
            }
            held.rows -= commit.estimates.len();
            held.commits.pop_front();
        }
        Ok(())
    }

    fn write(&mut self, columns: &EstimateColumns, commit: &Commit) -> io::Result<()> {
        let id = commit.after.table;
        if self.table.is_none() {
            self.table = TableFile::resume(&self.folder, columns, id)?;
        }
        let table = match &mut self.table {
            Some(table) if table.position.table == id => table,
            Some(table) if table.position.table.epoch > id.epoch => return Ok(()),
            _ => {
                (self.table, self.synced) = (None, None);
                self.table
                    .insert(TableFile::create(&self.folder, columns, id)?)
            }
        };
        table.append(columns, commit)
    }

    /// For a file that this run has not written: its rows must not pass for this run's.
    pub fn set_aside(&self) -> io::Result<()> {
        match (&self.table, &self.held) {
            (None, None) => aside::set_aside(&self.folder),
            _ => Ok(()),
        }
    }

    /// The end of the rows that are surely on the disk.
    pub fn synced(&mut self) -> Option<Position> {
        let table = self.table.as_ref()?;
        let synced_length = self.synced.map_or(0, |(_, length)| length);
        if table.length > synced_length + UNSYNCED_BYTES && table.sync().is_ok() {
            self.synced = Some((table.position, table.length));
        }
        self.synced.map(|(position, _)| position)
    }

    /// The rows that the file lacks of a table that goes up to `end`, and why it cannot be written.
    pub fn close(&mut self, end: Option<Position>) -> (Vec<Gap>, Option<io::Error>) {
        let _ = self.retry();
        let unsynced = self.table.as_ref().and_then(|table| table.sync().err());
        let is_current =
            |table: &&TableFile| end.is_none_or(|end| end.table == table.position.table);
        let gaps = match self.table.as_ref().filter(is_current) {
            Some(table) => table.gaps_until(end),
            None => {
                Vec::from_iter(end.and_then(|end| Position::start_of(end.table).gap_until(&end)))
            }
        };
        (gaps, self.held.take().map(|held| held.error).or(unsynced))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimates::FILE;
    use dnewton_solver::Status;
    use dnewton_solver::commit::{Estimate, TableId};
    use std::fs;

    fn columns() -> EstimateColumns {
        EstimateColumns {
            names: ["tag", "time", "status", "message"]
                .map(String::from)
                .into(),
            parameters: 0,
            derived: 0,
            time: Some(1),
        }
    }

    /// Three windows of two tags. Each message holds a line break, so that a row is not a line.
    fn commits(run: u64) -> [Commit; 3] {
        let mut position = Position::start_of(TableId { run, epoch: 0 });
        [1.0, 2.0, 3.0].map(|time| {
            let row = |tag: &str| Estimate {
                labels: vec![tag.to_owned()],
                time: Some(time),
                status: Status::Converged,
                x: Vec::new(),
                std_err: Vec::new(),
                derived: Vec::new(),
                message: format!("run\n{run}"),
            };
            position.commit(["=p", "q"].map(row).into())
        })
    }

    /// As one process would. Returns the count of missing rows.
    fn keep(folder: &Path, commits: &[Commit]) -> u64 {
        let mut file = EstimatesFile::new(folder);
        commits
            .iter()
            .for_each(|commit| file.add(&columns(), commit));
        let (gaps, error) = file.close(commits.last().map(Commit::end));
        assert!(error.is_none(), "{error:?}");
        gaps.iter().map(|gap| gap.rows).sum()
    }

    fn text(run: u64) -> String {
        let window = |time| {
            format!("'=p,{time}.0,converged,\"run\n{run}\"\nq,{time}.0,converged,\"run\n{run}\"\n")
        };
        format!(
            "tag,time,status,message\n{}",
            [1, 2, 3].map(window).concat()
        )
    }

    #[test]
    fn a_file_torn_at_any_byte_is_made_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        keep(folder.path(), &commits(1));
        for length in 0..=text(1).len() {
            fs::write(&path, &text(1)[..length]).unwrap();
            assert_eq!(keep(folder.path(), &commits(1)), 0);
            assert_eq!(fs::read_to_string(&path).unwrap(), text(1), "{length}");
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2, "{length}");
        }
    }

    #[test]
    fn rows_that_cannot_be_had_again_stay_and_the_rest_of_their_window_is_a_gap() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        keep(folder.path(), &commits(1));
        let lost = "q,2.0,converged,\"run\n1\"\n";
        fs::write(&path, &text(1)[..text(1).find(lost).unwrap() + 5]).unwrap();
        for _ in 0..2 {
            assert_eq!(keep(folder.path(), &commits(1)[2..]), 1);
            assert_eq!(
                fs::read_to_string(&path).unwrap(),
                text(1).replace(lost, "")
            );
        }
    }

    #[test]
    fn the_rows_of_every_earlier_table_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        keep(folder.path(), &[commits(1), commits(2)].concat());
        keep(folder.path(), &commits(3));
        keep(folder.path(), &commits(4));
        for (name, run) in [
            (".previous.1", 1),
            (".previous.2", 2),
            (".previous", 3),
            ("", 4),
        ] {
            let path = folder.path().join(format!("estimates{name}.csv"));
            assert_eq!(fs::read_to_string(path).unwrap(), text(run));
        }
    }

    #[test]
    fn rows_behind_a_damaged_line_are_moved_aside() {
        let folder = tempfile::tempdir().unwrap();
        keep(folder.path(), &commits(1));
        let damaged = text(1).replace("q,1.0,", "q;1.0;");
        fs::write(folder.path().join(FILE), &damaged).unwrap();
        keep(folder.path(), &commits(1));
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!(read(FILE), text(1));
        assert!(read("estimates.previous.csv").ends_with(&damaged[damaged.find("q;").unwrap()..]));
    }
}
