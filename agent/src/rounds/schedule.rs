//! When to take a checkpoint. The rounds go on while it is written.

use super::io::Saved;
use super::timeouts::CHECKPOINT_INTERVALS;
use crate::exchange::Exchange;
use dnewton_solver::outcome::Progress;
use std::time::Instant;

/// Neighbours keep about three times this much for a replay.
const BYTES_BETWEEN: usize = 4 << 20;

struct PendingWrite {
    consumed: Vec<u64>,
    progress: Progress,
    copies: usize,
    is_last: bool,
}

pub(super) struct Schedule {
    pending: Option<PendingWrite>,
    created: Instant,
    /// When the latest write began.
    latest: Instant,
    pub has_advanced: bool,
    /// Until then nothing may be sent, because a restart could not reproduce it.
    pub has_first: bool,
    pub has_last: bool,
}

impl Schedule {
    pub fn new(is_resumed: bool, now: Instant) -> Self {
        Self {
            pending: None,
            created: now,
            latest: now,
            has_advanced: false,
            has_first: is_resumed,
            has_last: false,
        }
    }

    /// The rounds must wait for the disk, or the neighbours' buffers would grow without bound.
    pub fn is_behind(&self, bytes_consumed: usize) -> bool {
        self.pending.is_some() && bytes_consumed >= BYTES_BETWEEN
    }

    pub fn is_due(&self, now: Instant, bytes_consumed: usize, is_over: bool) -> bool {
        let (shortest, longest) = CHECKPOINT_INTERVALS.into_inner();
        let is_stale = || {
            let interval = (self.latest - self.created).clamp(shortest, longest);
            bytes_consumed >= BYTES_BETWEEN || (self.has_advanced && now >= self.latest + interval)
        };
        self.pending.is_none() && !self.has_last && (is_over || !self.has_first || is_stale())
    }

    /// Returns the count of copies. The first and the last checkpoint go into both files, so that no
    /// damage can set a node back behind either.
    pub fn begin(&mut self, now: Instant, saved: &Saved, is_last: bool) -> usize {
        let copies = if is_last || !self.has_first { 2 } else { 1 };
        self.pending = Some(PendingWrite {
            consumed: saved.exchange.consumed.clone(),
            progress: saved.node.progress(),
            copies,
            is_last,
        });
        self.latest = now;
        self.has_advanced = false;
        copies
    }

    /// Returns the progress that is now safe.
    pub fn complete(&mut self, exchange: &mut Exchange) -> Option<Progress> {
        let write = self.pending.take()?;
        (0..write.copies).for_each(|_| exchange.cover(&write.consumed));
        self.has_first = true;
        self.has_last = write.is_last;
        Some(write.progress)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn a_checkpoint_is_due_at_both_ends_and_after_enough_time_or_bytes() {
        let start = Instant::now();
        let at = |seconds: f64| start + Duration::from_secs_f64(seconds);
        assert!(Schedule::new(false, start).is_due(start, 0, false));

        let mut schedule = Schedule::new(true, start);
        assert!(!schedule.is_due(at(100.0), 0, false), "nothing has changed");
        assert!(schedule.is_due(start, 0, true) && schedule.is_due(start, BYTES_BETWEEN, false));
        schedule.has_advanced = true;
        for (latest, next) in [(0.0, 1.0), (2.0, 4.0), (60.0, 63.0)] {
            schedule.latest = at(latest);
            assert!(!schedule.is_due(at(next - 0.01), 0, false));
            assert!(schedule.is_due(at(next), 0, false));
        }
    }
}
