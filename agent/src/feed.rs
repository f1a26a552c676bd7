//! Live input: a thread reads it, and the round loop waits for it. All of a track's clock is here.

use crate::journal::Journal;
use dnewton_model::Feed;
use std::io::{BufRead, Read};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::thread::Thread;
use std::time::Duration;
use tokio::time::{Instant, Sleep};

const LONGEST_LINE: u64 = 1 << 16;

pub(crate) fn stdin_lines() -> impl Iterator<Item = String> + Send {
    std::iter::from_fn(|| {
        let mut line = Vec::new();
        let length = std::io::stdin()
            .lock()
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut line)
            .ok()?;
        (length > 0).then(|| String::from_utf8_lossy(&line).into_owned())
    })
}

/// What the reading thread and the round loop share.
struct Shared {
    feed: Arc<dyn Feed>,
    began: Instant,
    /// Set while the round loop waits for a line.
    waiter: Mutex<Option<Waker>>,
}

impl Shared {
    fn waiter(&self) -> MutexGuard<'_, Option<Waker>> {
        self.waiter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wake(&self) {
        if let Some(waiter) = self.waiter().take() {
            waiter.wake();
        }
    }
}

pub(crate) struct LiveInput {
    shared: Arc<Shared>,
    reader: Thread,
    timer: Pin<Box<Sleep>>,
}

impl LiveInput {
    /// Reads on from where the header has been taken.
    pub fn start(feed: Arc<dyn Feed>, journal: Journal) -> Self {
        let shared = Arc::new(Shared {
            feed,
            began: Instant::now(),
            waiter: Mutex::default(),
        });
        let reading = shared.clone();
        let reader = std::thread::spawn(move || {
            for line in stdin_lines() {
                while reading.feed.is_full() {
                    std::thread::park();
                }
                if let Err(error) = reading.feed.push(&line, reading.began.elapsed()) {
                    journal.complain(&error);
                }
                reading.wake();
            }
            reading.feed.close();
            reading.wake();
        });
        Self {
            shared,
            reader: reader.thread().clone(),
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }
    }

    /// Ready once a paused recipe may go on.
    pub fn poll(&mut self, cx: &mut Context) -> Poll<()> {
        // The recipe has made room just before it paused.
        self.reader.unpark();
        // Set first, or a line could come unnoticed between the look and the wait.
        *self.shared.waiter() = Some(cx.waker().clone());
        let Some(deadline) = self.shared.feed.wait_until(self.shared.began.elapsed()) else {
            *self.shared.waiter() = None;
            return Poll::Ready(());
        };
        self.timer.as_mut().reset(self.shared.began + deadline);
        if self.timer.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }
}
