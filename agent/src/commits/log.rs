//! The log in memory. It holds each commit of the current table once, in order.

use bytes::Bytes;
use dnewton_model::EstimateColumns;
use dnewton_proto::codec;
use dnewton_solver::commit::{Commit, History, Position};
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

/// What one read returns, give or take a commit.
const BATCH_BYTES: usize = 1 << 20;

/// How much a log of endless input keeps, in bytes. Any other is no larger than its input, and keeps all.
#[derive(Clone, Copy)]
pub struct Backlog {
    /// Of what every reader has, for a file whose end turns out torn.
    pub confirmed: usize,
    pub unconfirmed: usize,
}

impl Backlog {
    pub const LIVE: Self = Self {
        confirmed: 1 << 20,
        unconfirmed: 64 << 20,
    };
}

/// The count of entries that a reader has passed, forgotten ones included.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Cursor(u64);

struct Entry {
    end: Position,
    encoded: Bytes,
}

#[derive(Default)]
struct Inner {
    entries: VecDeque<Entry>,
    forgotten: u64,
    bytes: usize,
    end: Option<Position>,
    /// The entries before this one come from an earlier process.
    first_fresh: Cursor,
    columns: Option<Arc<EstimateColumns>>,
    backlog: Option<Backlog>,
    /// How far the coordinator and each [`Reader`] have come.
    written: Option<Position>,
    readers: Vec<Cursor>,
    is_closed: bool,
}

impl Inner {
    fn last(&self) -> Cursor {
        Cursor(self.forgotten + self.entries.len() as u64)
    }

    fn read(&self, cursor: &mut Cursor) -> Vec<(Position, Bytes)> {
        cursor.0 = cursor.0.max(self.forgotten);
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES
            && let Some(entry) = self.entries.get((cursor.0 - self.forgotten) as usize)
        {
            batch.push((entry.end, entry.encoded.clone()));
            bytes += entry.encoded.len();
            cursor.0 += 1;
        }
        batch
    }

    fn forget_first(&mut self) {
        if let Some(entry) = self.entries.pop_front() {
            self.bytes -= entry.encoded.len();
            self.forgotten += 1;
        }
    }

    /// The last commit always stays, so that whoever reads on learns of the gap before it.
    fn trim(&mut self) {
        let Some(backlog) = self.backlog else { return };
        while self.entries.len() > 1 {
            let end = self.entries[0].end;
            let is_written = self
                .written
                .is_some_and(|written| written.table == end.table && !written.is_before(&end));
            let is_read = self.readers.iter().all(|cursor| cursor.0 > self.forgotten);
            let limit = if is_written && is_read {
                backlog.confirmed
            } else {
                backlog.unconfirmed
            };
            if self.bytes <= limit {
                return;
            }
            self.forget_first();
        }
    }
}

#[derive(Clone, Default)]
pub struct Log {
    inner: Arc<Mutex<Inner>>,
    has_grown: Arc<Condvar>,
}

impl Log {
    fn inner(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For each epoch, before its first commit.
    pub fn begin(&self, columns: EstimateColumns, backlog: Option<Backlog>) {
        let mut inner = self.inner();
        inner.columns = Some(Arc::new(columns));
        inner.backlog = backlog;
        self.has_grown.notify_all();
    }

    /// A commit that a replay makes again is left out.
    pub fn append(&self, commit: &Commit) {
        let mut inner = self.inner();
        let Some(addition) = commit.add_to(&mut inner.end) else {
            return;
        };
        while addition.replaces && !inner.entries.is_empty() {
            inner.forget_first();
        }
        let encoded = Bytes::copy_from_slice(&codec::encode(commit));
        inner.bytes += encoded.len();
        inner.entries.push_back(Entry {
            end: commit.end(),
            encoded,
        });
        inner.trim();
        self.has_grown.notify_all();
    }

    /// Marks all entries so far as an earlier process's, and returns their end.
    pub(super) fn mark_restored(&self) -> Cursor {
        let mut inner = self.inner();
        inner.first_fresh = inner.last();
        inner.first_fresh
    }

    pub fn end(&self) -> Option<Position> {
        self.inner().end
    }

    /// The next encoded commits, each with its end. Empty if there are none yet.
    pub fn read(&self, cursor: &mut Cursor) -> Vec<(Position, Bytes)> {
        self.inner().read(cursor)
    }

    /// The coordinator has the rows up to here on its disk.
    pub fn note_written(&self, position: Position) {
        self.inner().written = Some(position);
    }

    /// A reader for a thread of its own, so that a slow disk or a full pipe holds up no round.
    pub fn reader(&self) -> Reader {
        let mut inner = self.inner();
        inner.readers.push(Cursor::default());
        Reader {
            log: self.clone(),
            number: inner.readers.len() - 1,
            cursor: Cursor::default(),
        }
    }

    /// Lets the readers end, once they have read all.
    pub fn close(&self) {
        self.inner().is_closed = true;
        self.has_grown.notify_all();
    }
}

impl History for Log {
    fn after(&self, position: Position) -> Vec<Commit> {
        let inner = self.inner();
        let later = inner
            .entries
            .iter()
            .filter(|entry| position.is_before(&entry.end));
        later
            .filter_map(|entry| codec::decode(&entry.encoded).ok())
            .collect()
    }
}

pub struct Reader {
    log: Log,
    number: usize,
    cursor: Cursor,
}

pub struct Batch {
    pub columns: Arc<EstimateColumns>,
    pub commits: Vec<Commit>,
    /// How many of the first commits come from an earlier process.
    pub restored: usize,
}

impl Iterator for Reader {
    type Item = Batch;

    /// Waits for commits. Asking for more confirms those before.
    fn next(&mut self) -> Option<Batch> {
        let mut inner = self.log.inner();
        inner.readers[self.number] = self.cursor;
        let is_idle = |inner: &mut Inner| inner.columns.is_none() || self.cursor == inner.last();
        let woken = self
            .log
            .has_grown
            .wait_while(inner, |inner| is_idle(inner) && !inner.is_closed);
        let inner = woken.unwrap_or_else(PoisonError::into_inner);
        let restored = inner
            .first_fresh
            .0
            .saturating_sub(self.cursor.0.max(inner.forgotten)) as usize;
        let (columns, entries) = (inner.columns.clone()?, inner.read(&mut self.cursor));
        drop(inner);
        let commits: Vec<Commit> = entries
            .iter()
            .filter_map(|(_, encoded)| codec::decode(encoded).ok())
            .collect();
        (!commits.is_empty()).then_some(Batch {
            columns,
            restored: restored.min(commits.len()),
            commits,
        })
    }
}
