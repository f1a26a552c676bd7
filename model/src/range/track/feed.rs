//! One node's readings by window, from a recording or as they come.

use super::losses::{Loss, Losses};
use super::{Parser, Timed, Track};
use crate::range::readings::Layout;
use crate::range::{RangeKind, RangeModel};
use crate::{Error, Live, Problem, Result, shares};
use dnewton_table::{Stream, Table};
use std::collections::BTreeMap;
use std::io::{BufRead, Read};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Input that is this many windows ahead of the track waits in its pipe.
const WINDOWS_AHEAD: usize = 256;
const LONGEST_LINE: u64 = 1 << 16;

pub(super) enum Next {
    /// The first window that has rows and is closed.
    Window(i64),
    /// The same, but further ahead than the time that has passed can explain.
    Leap(i64),
    Quiet,
    Ended,
}

#[derive(Default)]
struct Queue {
    windows: BTreeMap<i64, Vec<Timed>>,
    /// Rows for this window or an earlier one come too late.
    taken: Option<i64>,
    last_taken: Option<Instant>,
    last_arrival: Option<Instant>,
    is_live: bool,
    has_ended: bool,
    losses: Losses,
}

#[derive(Clone, Default)]
pub(crate) struct Feed(Arc<(Mutex<Queue>, Condvar)>);

impl Feed {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn recorded(track: &Track, parser: &Parser, table: &Table) -> Result<Self> {
        let mut queue = Queue { has_ended: true, ..Queue::default() };
        for row in table.rows() {
            if let Some(timed) = parser.parse(row)? {
                queue.windows.entry(track.window(timed.time)).or_default().push(timed);
            }
        }
        Ok(Self(Arc::new((Mutex::new(queue), Condvar::new()))))
    }

    /// Waits for the header, and reads on in another thread. There is no header if the input is empty.
    pub(crate) fn listen(problem: &Problem, node: &str, live: Live) -> Result<(Option<Table>, Self)> {
        let not_live = || {
            Error::new("`--data -` reads rows as they come, which only `[track]` can use")
                .remedy("give a file")
        };
        let model = problem
            .traits
            .is_series
            .then(|| RangeModel::read(&mut (*problem.document).clone(), &problem.common, RangeKind::Plain))
            .ok_or_else(not_live)??;
        let (track, feed) = (model.track.clone().ok_or_else(not_live)?, Self::default());
        let Live { mut lines, hints, complain } = live;
        feed.queue().is_live = true;
        let mut lines = std::iter::from_fn(move || {
            let mut line = Vec::new();
            let length = lines.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line).ok()?;
            (length > 0).then(|| String::from_utf8_lossy(&line).into_owned())
        });
        let Some(header) = lines.find(|line| !line.trim().is_empty() && !line.starts_with('#')) else {
            feed.queue().has_ended = true;
            return Ok((None, feed));
        };
        let mut stream = Stream::new("stdin", &header, &hints)?;
        let header = stream.header();
        let parser = Parser::new(&track, Layout::new(&model, node, &header)?, problem.by(), &header)?;
        let (names, node, writer) = (shares::node_column(problem, &header)?, node.to_owned(), feed.clone());
        std::thread::spawn(move || {
            for line in lines {
                let own_reading = |table: Table| match (table.rows().next(), names) {
                    (Some(row), Some(column)) if !shares::names_node(row, column, &node)? => Ok(None),
                    (row, _) => row.map(|row| parser.parse(row)).transpose(),
                };
                match stream.read(&line).and_then(own_reading) {
                    Ok(Some(Some(timed))) => writer.push(&track, timed),
                    Ok(Some(None)) => writer.queue().losses[Loss::Unusable as usize] += 1,
                    Ok(None) => {}
                    Err(error) => {
                        writer.queue().losses[Loss::Unreadable as usize] += 1;
                        complain(error);
                    }
                }
            }
            writer.queue().has_ended = true;
            writer.0.1.notify_all();
        });
        Ok((Some(header), feed))
    }

    fn push(&self, track: &Track, timed: Timed) {
        let window = track.window(timed.time);
        let mut queue = self
            .0
            .1
            .wait_while(self.queue(), |queue| queue.windows.len() > WINDOWS_AHEAD)
            .unwrap_or_else(PoisonError::into_inner);
        queue.last_arrival = Some(Instant::now());
        if Some(window) <= queue.taken {
            queue.losses[Loss::Late as usize] += 1;
        } else {
            let ahead = queue.windows.split_off(&window.saturating_add(track.memory() as i64));
            queue.losses[Loss::Ahead as usize] += ahead.values().map(Vec::len).sum::<usize>();
            queue.windows.entry(window).or_default().push(timed);
            self.0.1.notify_all();
        }
    }

    /// Waits until the first window after `done` is closed: by a later row, by the end of the input,
    /// or by `grace` since the last row. A node that has been quiet for longer waits only `idle`.
    pub(super) fn next(&self, done: Option<i64>, track: &Track, idle: Duration) -> Next {
        let (mut queue, asked) = (self.queue(), Instant::now());
        let was_full = queue.windows.len() > WINDOWS_AHEAD;
        while let Some(first) = queue.windows.first_entry().filter(|first| Some(*first.key()) <= done) {
            let (window, rows) = first.remove_entry();
            // A recording is read from its beginning again after a restart or a loss.
            if queue.is_live && Some(window) > queue.taken {
                queue.losses[Loss::Late as usize] += rows.len();
            }
        }
        queue.taken = queue.taken.max(done);
        if was_full {
            queue.last_arrival = Some(asked);
            self.0.1.notify_all();
        }
        loop {
            let first = queue.windows.keys().next().copied();
            let deadline = (*queue.last_arrival.get_or_insert(asked) + track.grace).max(if first.is_none() {
                asked + idle
            } else {
                asked
            });
            let left = deadline.saturating_duration_since(Instant::now());
            if queue.has_ended || queue.windows.len() > 1 || left.is_zero() {
                // A recording must give the same steps whenever it is read.
                let passed = queue
                    .last_taken
                    .filter(|_| queue.is_live)
                    .map_or(f64::INFINITY, |taken| taken.elapsed().as_secs_f64());
                let is_leap = |window: i64| {
                    done.is_some_and(|done| {
                        (window - done) as f64 > track.memory() + 2.0 * passed / track.period
                    })
                };
                return match first {
                    Some(window) if is_leap(window) => Next::Leap(window),
                    Some(window) => Next::Window(window),
                    None if queue.has_ended => Next::Ended,
                    None => Next::Quiet,
                };
            }
            queue = self.0.1.wait_timeout(queue, left).unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// The rows stay until the window is done, in case a lost node makes the others repeat it.
    pub(super) fn take(&self, window: i64) -> Vec<Timed> {
        let mut queue = self.queue();
        queue.taken = queue.taken.max(Some(window));
        queue.last_taken = Some(Instant::now());
        queue.windows.get(&window).cloned().unwrap_or_default()
    }

    pub(super) fn losses(&self) -> Losses {
        self.queue().losses
    }
}
