//! When to take a checkpoint. The writing happens on another thread, while the rounds go on.

use super::News;
use crate::checkpoint::Store;
use crate::exchange::Exchange;
use dnewton_solver::node::{Config, Progress};
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use tokio::sync::mpsc::UnboundedSender;

/// The wait between checkpoints grows with the run, since each one flushes the disk twice.
const PERIODS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(3);
/// Neighbours keep about three times this much for a replay.
const BYTES_BETWEEN: usize = 4 << 20;

pub(crate) type SharedStore = Arc<Mutex<Store>>;

struct Flight {
    consumed: Vec<u64>,
    progress: Progress,
    copies: usize,
    is_last: bool,
}

pub(super) struct Saver {
    store: SharedStore,
    flight: Option<Flight>,
    created: Instant,
    began: Instant,
    advances: usize,
    advances_between: usize,
    has_first: bool,
    has_last: bool,
}

impl Saver {
    pub fn new(store: SharedStore, config: &Config, is_resumed: bool) -> Self {
        let advances_between = (BYTES_BETWEEN / (8 * config.longest_message())).max(32);
        Self {
            store,
            flight: None,
            created: Instant::now(),
            began: Instant::now(),
            advances: 0,
            advances_between,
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
    pub fn is_behind(&self) -> bool {
        self.flight.is_some() && self.advances >= self.advances_between
    }

    pub fn count_advance(&mut self) {
        self.advances += 1;
    }

    pub fn is_due(&self, is_over: bool) -> bool {
        let is_stale = || {
            let period = (self.began - self.created).clamp(*PERIODS.start(), *PERIODS.end());
            self.advances >= self.advances_between || (self.advances > 0 && self.began.elapsed() >= period)
        };
        self.flight.is_none() && !self.has_last && (is_over || !self.has_first || is_stale())
    }

    /// The first and the last checkpoint go into both files, so that neither can be fallen behind.
    pub fn begin(
        &mut self,
        body: Vec<u8>,
        consumed: Vec<u64>,
        progress: Progress,
        is_last: bool,
        news: UnboundedSender<News>,
    ) {
        let copies = if is_last || !self.has_first { 2 } else { 1 };
        self.flight = Some(Flight { consumed, progress, copies, is_last });
        (self.began, self.advances) = (Instant::now(), 0);
        let store = self.store.clone();
        tokio::task::spawn_blocking(move || news.send(News::Saved(write(&store, &body, copies))).is_ok());
    }

    /// Returns the progress that is now safe.
    pub fn landed(&mut self, exchange: &mut Exchange) -> Option<Progress> {
        let flight = self.flight.take()?;
        (0..flight.copies).for_each(|_| exchange.cover(&flight.consumed));
        (self.has_first, self.has_last) = (true, flight.is_last);
        Some(flight.progress)
    }

    pub fn write_now(&self, body: &[u8]) -> Result<(), String> {
        write(&self.store, body, 1)
    }
}

fn write(store: &SharedStore, body: &[u8], copies: usize) -> Result<(), String> {
    let mut store = store.lock().unwrap_or_else(PoisonError::into_inner);
    (0..copies).try_for_each(|_| store.write(body))
}
