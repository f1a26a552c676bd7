//! One node's readings by window, from a recording or as they come. It reads no clock and never waits.

use super::losses::{Dropped, Losses};
use super::settings::Track;
use super::timed::{Parser, Timed};
use crate::Result;
use crate::interface::feed::{Feed, Live};
use crate::interface::settings::Settings;
use crate::interface::shares;
use crate::interface::site::Site;
use crate::locating::readings::Layout;
use crate::locating::settings::RangeModel;
use dnewton_table::{Stream, Table};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Input that is this many windows ahead of the track waits in its pipe.
const WINDOWS_AHEAD: usize = 256;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Next {
    /// The first window that has rows and is closed.
    Window(i64),
    /// The same, but further ahead than the time that has passed can explain.
    Leap(i64),
    Quiet,
    Ended,
}

/// The recipe's request for the window after `done`.
#[derive(Clone, Copy, Default)]
struct Question {
    done: Option<i64>,
    /// How long a node that has long been quiet waits for a row.
    idle: Duration,
    /// When the agent first looked.
    since: Option<Duration>,
    /// The queue was full, so rows may be waiting in the pipe however long none has come.
    was_full: bool,
    answer: Option<Next>,
}

#[derive(Default)]
struct Queue {
    windows: BTreeMap<i64, Vec<Timed>>,
    question: Question,
    /// Rows for this window or an earlier one come too late.
    taken: Option<i64>,
    /// The agent's clock when it last looked. A recording has none, so that it gives the same steps
    /// whenever it is read.
    now: Option<Duration>,
    last_taken: Option<Duration>,
    last_arrival: Option<Duration>,
    has_ended: bool,
    losses: Losses,
}

impl Queue {
    fn first_window(&self, track: &Track) -> Next {
        let Some(&window) = self.windows.keys().next() else {
            return if self.has_ended {
                Next::Ended
            } else {
                Next::Quiet
            };
        };
        let passed = self
            .now
            .zip(self.last_taken)
            .map(|(now, taken)| (now - taken).as_secs_f64());
        let explained = track.memory() + 2.0 * passed.unwrap_or(f64::INFINITY) / track.period;
        let is_leap = self
            .question
            .done
            .is_some_and(|done| (window - done) as f64 > explained);
        if is_leap {
            Next::Leap(window)
        } else {
            Next::Window(window)
        }
    }
}

#[derive(Clone)]
pub(super) struct Windows {
    track: Track,
    queue: Arc<Mutex<Queue>>,
}

impl Windows {
    fn new(track: &Track, queue: Queue) -> Self {
        Self {
            track: track.clone(),
            queue: Arc::new(Mutex::new(queue)),
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn recorded(track: &Track, parser: &Parser, table: &Table) -> Result<Self> {
        let mut queue = Queue {
            has_ended: true,
            ..Queue::default()
        };
        for row in table.rows() {
            if let Some(timed) = parser.parse(row)? {
                queue
                    .windows
                    .entry(track.window(timed.time))
                    .or_default()
                    .push(timed);
            }
        }
        Ok(Self::new(track, queue))
    }

    /// Forgets the windows up to `done`, and asks for the next. On live input the recipe then pauses.
    pub fn ask(&self, done: Option<i64>, idle: Duration) {
        let mut queue = self.queue();
        let was_full = queue.windows.len() > WINDOWS_AHEAD;
        while let Some(first) = queue
            .windows
            .first_entry()
            .filter(|first| Some(*first.key()) <= done)
        {
            let (window, rows) = first.remove_entry();
            // A recording is read from its beginning again after a restart or a loss.
            if queue.now.is_some() && Some(window) > queue.taken {
                queue.losses[Dropped::Late as usize] += rows.len();
            }
        }
        queue.taken = queue.taken.max(done);
        queue.question = Question {
            done,
            idle,
            was_full,
            ..Question::default()
        };
    }

    pub fn answer(&self) -> Next {
        let queue = self.queue();
        queue
            .question
            .answer
            .unwrap_or_else(|| queue.first_window(&self.track))
    }

    /// The rows stay until the window is done, in case a lost node makes the others repeat it.
    pub fn take(&self, window: i64) -> Vec<Timed> {
        let mut queue = self.queue();
        queue.taken = queue.taken.max(Some(window));
        queue.last_taken = queue.now;
        queue.windows.get(&window).cloned().unwrap_or_default()
    }

    pub fn losses(&self) -> Losses {
        self.queue().losses
    }

    fn push(&self, timed: Timed, now: Duration) {
        let window = self.track.window(timed.time);
        let mut queue = self.queue();
        queue.last_arrival = Some(now);
        if Some(window) <= queue.taken {
            queue.losses[Dropped::Late as usize] += 1;
            return;
        }
        let ahead = queue
            .windows
            .split_off(&window.saturating_add(self.track.memory() as i64));
        queue.losses[Dropped::Ahead as usize] += ahead.values().map(Vec::len).sum::<usize>();
        queue.windows.entry(window).or_default().push(timed);
    }
}

/// How the lines after the header are read.
struct Lines {
    stream: Mutex<Stream>,
    parser: Parser,
    node: String,
    node_column: Option<usize>,
}

enum Line {
    Reading(Timed),
    Unusable,
    /// Blank, or another node's.
    Skipped,
}

impl Lines {
    fn read(&self, line: &str) -> Result<Line> {
        let table = self
            .stream
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .read(line)?;
        let Some(row) = table.rows().next() else {
            return Ok(Line::Skipped);
        };
        if let Some(column) = self.node_column
            && !shares::names_node(row, column, &self.node)?
        {
            return Ok(Line::Skipped);
        }
        Ok(self
            .parser
            .parse(row)?
            .map_or(Line::Unusable, Line::Reading))
    }
}

pub(in crate::locating) struct LiveWindows {
    pub(super) windows: Windows,
    /// `None` if the input was empty.
    lines: Option<Lines>,
}

impl LiveWindows {
    pub fn open(
        model: &RangeModel,
        track: &Track,
        settings: &Settings,
        node: &str,
        live: Live,
    ) -> Result<(Option<Table>, Self)> {
        let windows = Windows::new(track, Queue::default());
        let is_header = |line: &String| !line.trim().is_empty() && !line.starts_with('#');
        let Some(header) = Iterator::find(&mut &mut *live.lines, is_header) else {
            return Ok((
                None,
                Self {
                    windows,
                    lines: None,
                },
            ));
        };
        let stream = Stream::new("stdin", &header, &live.hints)?;
        let header = stream.header();
        let lines = Lines {
            parser: Parser::new(
                track,
                Layout::new(model, node, &header)?,
                settings.by(),
                &header,
            )?,
            node_column: shares::node_column(settings, &header)?,
            node: node.to_owned(),
            stream: Mutex::new(stream),
        };
        Ok((
            Some(header),
            Self {
                windows,
                lines: Some(lines),
            },
        ))
    }
}

impl Feed for LiveWindows {
    fn push(&self, line: &str, now: Duration) -> Result<()> {
        let Some(lines) = &self.lines else {
            return Ok(());
        };
        let count = |cause: Dropped| self.windows.queue().losses[cause as usize] += 1;
        match lines
            .read(line)
            .inspect_err(|_| count(Dropped::Unreadable))?
        {
            Line::Reading(timed) => self.windows.push(timed, now),
            Line::Unusable => count(Dropped::Unusable),
            Line::Skipped => {}
        }
        Ok(())
    }

    fn close(&self) {
        self.windows.queue().has_ended = true;
    }

    fn is_full(&self) -> bool {
        self.windows.queue().windows.len() > WINDOWS_AHEAD
    }

    /// A window is closed by a later row, by the end of the input, or by `grace` since the last row.
    fn wait_until(&self, now: Duration) -> Option<Duration> {
        let (mut queue, track) = (self.windows.queue(), &self.windows.track);
        queue.now = Some(now);
        if std::mem::take(&mut queue.question.was_full) {
            queue.last_arrival = Some(now);
        }
        let asked = *queue.question.since.get_or_insert(now);
        let least_wait = if queue.windows.is_empty() {
            queue.question.idle
        } else {
            Duration::ZERO
        };
        let deadline =
            (*queue.last_arrival.get_or_insert(asked) + track.grace).max(asked + least_wait);
        if !queue.has_ended && queue.windows.len() <= 1 && now < deadline {
            return Some(deadline);
        }
        queue.question.answer = Some(queue.first_window(track));
        None
    }
}

pub(in crate::locating) fn count_timed(
    track: &Track,
    site: &Site,
    layout: &Layout,
    table: &Table,
) -> Result<usize> {
    let parser = Parser::new(track, layout.clone(), site.settings.by(), table)?;
    table.rows().try_fold(0, |count, row| {
        Ok(count + usize::from(parser.parse(row)?.is_some()))
    })
}
