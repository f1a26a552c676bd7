//! When to take a checkpoint. It is encoded and written on another thread, while the rounds go on.

use super::disk::{Draft, SharedDisk};
use super::news::News;
use crate::exchange::Exchange;
use dnewton_solver::outcome::Progress;
use dnewton_table::Result;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::UnboundedSender;

/// The wait between checkpoints grows with the run, since each one flushes the disk twice.
const PERIODS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(3);
/// Neighbours keep about three times this much for a replay.
const BYTES_BETWEEN: usize = 4 << 20;

struct Flight {
    consumed: Vec<u64>,
    progress: Progress,
    copies: usize,
    is_last: bool,
}

pub(super) struct Saver {
    disk: SharedDisk,
    flight: Option<Flight>,
    created: Instant,
    began: Instant,
    has_advanced: bool,
    has_first: bool,
    has_last: bool,
}

impl Saver {
    pub fn new(disk: SharedDisk, is_resumed: bool) -> Self {
        Self {
            disk,
            flight: None,
            created: Instant::now(),
            began: Instant::now(),
            has_advanced: false,
            has_first: is_resumed,
            has_last: false,
        }
    }

    /// Nothing may be sent yet, because a restart could not reproduce it.
    pub fn is_before_first(&self) -> bool {
        !self.has_first
    }

    pub fn has_saved_last(&self) -> bool {
        self.has_last
    }

    /// The rounds must wait for the disk, or the neighbours' buffers would grow without bound.
    pub fn is_behind(&self, exchange: &Exchange) -> bool {
        self.flight.is_some() && exchange.bytes_consumed >= BYTES_BETWEEN
    }

    pub fn note_advance(&mut self) {
        self.has_advanced = true;
    }

    pub fn is_due(&self, exchange: &Exchange, is_over: bool) -> bool {
        let is_stale = || {
            let period = (self.began - self.created).clamp(*PERIODS.start(), *PERIODS.end());
            exchange.bytes_consumed >= BYTES_BETWEEN
                || (self.has_advanced && self.began.elapsed() >= period)
        };
        self.flight.is_none() && !self.has_last && (is_over || !self.has_first || is_stale())
    }

    /// The first and the last checkpoint go into both files, so that neither can be fallen behind.
    pub fn begin(&mut self, draft: Draft, is_last: bool, news: UnboundedSender<News>) {
        let copies = if is_last || !self.has_first { 2 } else { 1 };
        let (consumed, progress) = (
            draft.body.exchange.consumed.clone(),
            draft.body.node.progress(),
        );
        self.flight = Some(Flight {
            consumed,
            progress,
            copies,
            is_last,
        });
        self.began = Instant::now();
        self.has_advanced = false;
        let disk = self.disk.clone();
        tokio::task::spawn_blocking(move || {
            news.send(News::Saved(draft.write(&disk, copies))).is_ok()
        });
    }

    /// Returns the progress that is now safe.
    pub fn landed(&mut self, exchange: &mut Exchange) -> Option<Progress> {
        let flight = self.flight.take()?;
        (0..flight.copies).for_each(|_| exchange.cover(&flight.consumed));
        self.has_first = true;
        self.has_last = flight.is_last;
        Some(flight.progress)
    }

    pub fn write_now(&self, draft: Draft) -> Result<()> {
        draft.write(&self.disk, 1)
    }
}
