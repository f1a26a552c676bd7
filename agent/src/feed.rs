//! Live input: a thread reads it, and the round loop waits for it. All of a track's clock is here.

use crate::journal::Journal;
use dnewton_model::Feed;
use dnewton_proto::event::{Event, Kind};
use dnewton_table::text::MAX_LINE_BYTES;
use dnewton_table::{Error, Result};
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::thread::Thread;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, Sleep};

pub type Lines = Box<dyn Iterator<Item = String> + Send>;

/// A line ends with LF, CR or both, and is passed on at once. Of one that is too long, just enough is
/// kept to show that.
fn lines(input: impl Read + Send + 'static) -> Lines {
    let (mut input, mut follows_return) = (BufReader::new(input), false);
    Box::new(std::iter::from_fn(move || {
        let mut line = Vec::new();
        loop {
            let bytes = match input.fill_buf() {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Ok([]) | Err(_) if line.is_empty() => return None,
                Ok([]) | Err(_) => break,
                Ok(bytes) => bytes,
            };
            if std::mem::take(&mut follows_return) && bytes[0] == b'\n' {
                input.consume(1);
                continue;
            }
            let end = bytes.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(bytes.len());
            line.extend(&bytes[..length.min(MAX_LINE_BYTES + 1 - line.len())]);
            follows_return = bytes.get(length) == Some(&b'\r');
            input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                break;
            }
        }
        Some(String::from_utf8_lossy(&line).into_owned())
    }))
}

pub(crate) fn stdin_lines() -> Lines {
    lines(std::io::stdin())
}

/// Whether it is a named pipe or a serial device, whose rows come as time goes by.
pub(crate) fn is_stream(path: &Path) -> bool {
    std::fs::metadata(path)
        .is_ok_and(|found| found.file_type().is_fifo() || found.file_type().is_char_device())
}

pub(crate) fn stream_lines(path: &Path) -> Result<Lines> {
    // A serial device must not become the agent's terminal, or its hanging up would be a signal.
    let opened = std::fs::File::options()
        .read(true)
        .custom_flags(libc::O_NOCTTY)
        .open(path);
    opened.map(lines).map_err(|error| {
        Error::new(format!("cannot read {}: {error}", path.display())).remedy("check `--data`")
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
    journal: Journal,
}

impl LiveInput {
    /// Reads on from where the header has been taken.
    pub fn start(feed: Arc<dyn Feed>, lines: Lines, journal: Journal) -> Self {
        let shared = Arc::new(Shared {
            feed,
            began: Instant::now(),
            waiter: Mutex::default(),
        });
        let (reading, complaints) = (shared.clone(), journal.clone());
        let reader = std::thread::spawn(move || {
            for line in reading.feed.first_row().into_iter().chain(lines) {
                let stamp = SystemTime::UNIX_EPOCH
                    .elapsed()
                    .unwrap_or_default()
                    .as_secs_f64();
                while reading.feed.is_full() {
                    std::thread::park();
                }
                if let Err(error) = reading.feed.push(&line, reading.began.elapsed(), stamp) {
                    complaints.complain(&error);
                }
                reading.wake();
            }
            reading.feed.close();
            reading.wake();
        });
        Self {
            shared,
            reader: reader.thread().clone(),
            journal,
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }
    }

    /// Ready once a paused recipe may go on.
    pub fn poll(&mut self, cx: &mut Context) -> Poll<()> {
        for news in self.shared.feed.take_news() {
            self.journal.log(Event::saying(Kind::Notice, news));
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_end_ends_one_line_even_across_two_reads() {
        let input = b"a\rb\r".chain(&b"\nc\n\nd\r\ne"[..]);
        assert_eq!(Vec::from_iter(lines(input)), ["a", "b", "c", "", "d", "e"]);
    }

    #[test]
    fn a_line_beyond_the_limit_stays_one_line() {
        let long = std::io::repeat(b'x').take(MAX_LINE_BYTES as u64 + 20_000);
        let lengths = lines(long.chain(&b"\nnext"[..])).map(|line| line.len());
        assert_eq!(Vec::from_iter(lengths), [MAX_LINE_BYTES + 1, 4]);
    }
}
