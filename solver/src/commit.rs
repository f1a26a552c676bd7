//! The estimates of a run that has many, and the one rule by which each is kept exactly once.
//!
//! A recipe hands out its estimates in commits, each of which says where in its table it follows
//! on. A commit may come again: after a restart, from another node, or on a new connection. Whoever
//! keeps estimates holds a [`Position`], and takes only what lies beyond it.

use crate::outcome::Status;
use serde::{Deserialize, Serialize};

/// The answer to one of a run's many problems.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub labels: Vec<String>,
    /// It never falls from one estimate to the next, and those of one time share a commit.
    pub time: Option<f64>,
    pub status: Status,
    /// Empty where there is no answer, and NaN in what the data do not determine.
    pub x: Vec<f64>,
    pub std_err: Vec<Option<f64>>,
    /// Further figures, such as intervals. The model names their columns.
    pub derived: Vec<Option<f64>>,
    /// Why it failed, or what to mind.
    pub message: String,
}

impl Estimate {
    pub fn value(&self, parameter: usize) -> Option<f64> {
        self.x
            .get(parameter)
            .copied()
            .filter(|value| !value.is_nan())
    }
}

/// A table of estimates is known by the run and the epoch in which it began.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableId {
    pub run: u64,
    pub epoch: u32,
}

/// The end of a table so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub table: TableId,
    pub rows: u64,
    /// The last row's time, if rows have one.
    pub time: Option<f64>,
}

/// A table's first commit is empty, so that the table replaces an earlier one even if no row follows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Commit {
    pub after: Position,
    pub estimates: Vec<Estimate>,
}

/// Rows that never came.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub rows: u64,
    /// The first of them, counting from 1 among all of the run's.
    pub first_row: u64,
    /// Where rows have a time: they lie after the one, up to and including the other.
    pub after_time: Option<f64>,
    pub until_time: Option<f64>,
}

/// What a commit adds to a table.
pub struct Addition<'a> {
    /// It begins another table, and the rows so far are void.
    pub replaces: bool,
    pub gap: Option<Gap>,
    pub estimates: &'a [Estimate],
}

/// A node's own commits, for the nodes that a loss has left behind.
pub trait History: Send + Sync {
    /// Those that end after `position`.
    fn after(&self, position: Position) -> Vec<Commit>;
}

impl Position {
    pub fn start_of(table: TableId) -> Self {
        Self {
            table,
            rows: 0,
            time: None,
        }
    }

    /// For the recipe: appends `estimates` to the table.
    pub fn commit(&mut self, estimates: Vec<Estimate>) -> Commit {
        let commit = Commit {
            after: *self,
            estimates,
        };
        *self = commit.end();
        commit
    }

    /// Times decide where there are any. Survivors that repeat a lost node's last window may find
    /// fewer tags in it, so their counts of rows can differ from that node's.
    pub fn is_before(&self, other: &Self) -> bool {
        match (self.time, other.time) {
            (None, None) => self.rows < other.rows,
            (own, others) => own < others,
        }
    }

    /// The rows from here up to `later`, if there are any.
    pub fn gap_until(&self, later: &Self) -> Option<Gap> {
        self.is_before(later).then(|| Gap {
            rows: later.rows.saturating_sub(self.rows).max(1),
            first_row: self.rows + 1,
            after_time: self.time,
            until_time: later.time,
        })
    }
}

impl Commit {
    pub fn end(&self) -> Position {
        let time = self
            .estimates
            .last()
            .map_or(self.after.time, |last| last.time);
        Position {
            rows: self.after.rows + self.estimates.len() as u64,
            time,
            ..self.after
        }
    }

    /// Moves `position` past this commit. `None` if the commit holds nothing new.
    pub fn add_to(&self, position: &mut Option<Position>) -> Option<Addition<'_>> {
        let table = self.after.table;
        let same_table = match *position {
            Some(known) if known.table == table => Some(known),
            Some(known) if known.table.epoch > table.epoch => return None,
            _ => None,
        };
        let (known, end) = (same_table.unwrap_or(Position::start_of(table)), self.end());
        if same_table.is_some() && !known.is_before(&end) {
            return None;
        }
        let repeated = match end.time {
            Some(_) => self
                .estimates
                .partition_point(|estimate| estimate.time <= known.time),
            None => known.rows.saturating_sub(self.after.rows) as usize,
        };
        *position = Some(end);
        Some(Addition {
            replaces: same_table.is_none(),
            gap: known.gap_until(&self.after),
            estimates: &self.estimates[repeated..],
        })
    }
}

impl Gap {
    /// Makes a run's status and message tell of its gaps, if it has any. The file of a run that broke
    /// off is known to be unfinished.
    pub fn amend(gaps: &[Self], status: &mut Status, message: &mut String) {
        if gaps.is_empty() || *status >= Status::Failed {
            return;
        }
        let which: Vec<String> = gaps.iter().map(Self::to_string).collect();
        *status = Status::Incomplete;
        *message += &format!(
            ". But estimates.csv lacks {}. With `--state`, the same command fills them in. On live \
             input they are gone: keep the coordinator up, with one `--out`",
            which.join(", and ")
        );
    }
}

impl std::fmt::Display for Gap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.after_time, self.until_time) {
            (Some(after), Some(until)) => {
                write!(
                    f,
                    "{} rows after the time {after}, up to {until}",
                    self.rows
                )
            }
            (None, Some(until)) => write!(f, "{} rows up to the time {until}", self.rows),
            (_, None) => write!(f, "{} rows from row {} on", self.rows, self.first_row),
        }
    }
}
