//! Standard error. An agent queues its lines, so that a reader who stalls cannot stop its heartbeat.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Beyond this the oldest lines make room, since the last ones say how the run ended.
const MAX_QUEUED_BYTES: usize = 8 << 20;
/// At the end, a reader that takes no line for this long is given up.
const PATIENCE: Duration = Duration::from_secs(1);

struct Queue {
    lines: VecDeque<Vec<u8>>,
    bytes: usize,
    dropped: usize,
    is_writing: bool,
}

/// `None` while lines are written at once.
static QUEUE: Mutex<Option<Queue>> = Mutex::new(None);
static CHANGED: Condvar = Condvar::new();

fn lock() -> MutexGuard<'static, Option<Queue>> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Each write must be whole lines.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut guard = lock();
        let Some(queue) = guard.as_mut() else {
            drop(guard);
            return io::stderr().write_all(line).map(|()| line.len());
        };
        queue.lines.push_back(line.to_vec());
        queue.bytes += line.len();
        while queue.bytes > MAX_QUEUED_BYTES && queue.take().is_some() {
            queue.dropped += 1;
        }
        CHANGED.notify_all();
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Queue {
    fn take(&mut self) -> Option<Vec<u8>> {
        self.lines
            .pop_front()
            .inspect(|line| self.bytes -= line.len())
    }
}

pub fn queue_from_now_on() {
    *lock() = Some(Queue {
        lines: VecDeque::new(),
        bytes: 0,
        dropped: 0,
        is_writing: false,
    });
    std::thread::spawn(|| {
        loop {
            let (line, dropped) = next_line();
            let _ = io::stderr().write_all(&line);
            if dropped > 0 {
                tracing::warn!(
                    event = "notice",
                    "{dropped} lines of this log were dropped while stderr was full"
                );
            }
        }
    });
}

/// Waits for one. Also gives the count of those that were dropped before it.
fn next_line() -> (Vec<u8>, usize) {
    let mut guard = lock();
    loop {
        if let Some(queue) = guard.as_mut() {
            let line = queue.take();
            queue.is_writing = line.is_some();
            CHANGED.notify_all();
            if let Some(line) = line {
                return (line, std::mem::take(&mut queue.dropped));
            }
        }
        guard = CHANGED.wait(guard).unwrap_or_else(PoisonError::into_inner);
    }
}

/// Returns once all is written, or the reader has stalled.
pub fn drain() {
    let mut guard = lock();
    while guard
        .as_ref()
        .is_some_and(|queue| queue.is_writing || !queue.lines.is_empty())
    {
        let waited;
        (guard, waited) = CHANGED
            .wait_timeout(guard, PATIENCE)
            .unwrap_or_else(PoisonError::into_inner);
        if waited.timed_out() {
            return;
        }
    }
}
