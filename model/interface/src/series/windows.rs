//! One node's readings by window, from a recording or as they come. It reads no clock and never waits.
//!
//! Windows are numbered by the node's own clock here. Only all nodes together can tell whose clock is
//! wrong, so each says how it stands in a [`Vote`], and the majority decides.

use super::health::{Health, Trouble};
use super::losses::{Dropped, Losses};
use super::timing::{LONGEST_WAIT, Timestamped, Timing};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Input that is this many windows ahead of the track waits in its pipe.
const WINDOWS_AHEAD: usize = 256;
/// While no node has input, the longest pause between two looks.
const IDLE: Duration = Duration::from_millis(8);
/// A node that keeps up has at most the window that it offers, and the one that closed it.
const NO_BACKLOG: usize = 2;

/// How long a node may wait before it answers.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Patience {
    /// Until its first window is closed.
    #[default]
    Usual,
    /// The same, and a moment even if it has long been quiet.
    Idle,
    /// Not for its window to close, since most nodes have later ones waiting.
    Hurried,
}

/// One node's counts are 0 or 1, and add up over the nodes.
#[derive(Clone, Copy, Default)]
pub(super) struct Vote {
    pub offering: usize,
    /// It has no window, and its input goes on.
    pub quiet: usize,
    /// Its windows pile up.
    pub overdue: usize,
    /// It has recent rows, and no backlog.
    pub punctual: usize,
    /// Its latest row was for a window long done.
    pub behind: usize,
}

impl Vote {
    pub fn numbers(self) -> Vec<f64> {
        [
            self.offering,
            self.quiet,
            self.overdue,
            self.punctual,
            self.behind,
        ]
        .map(|count| count as f64)
        .into()
    }

    pub fn from_numbers(numbers: &[f64]) -> Self {
        let [offering, quiet, overdue, punctual, behind] =
            std::array::from_fn(|k| numbers.get(k).map_or(0, |&count| count as usize));
        Self {
            offering,
            quiet,
            overdue,
            punctual,
            behind,
        }
    }
}

/// A node's first window.
pub(super) struct Offer<R> {
    pub window: i64,
    pub rows: Vec<R>,
    /// It lies further ahead than the time that has passed can explain.
    pub is_leap: bool,
}

struct Slot<R> {
    rows: Vec<R>,
    /// When its first row came.
    opened: Duration,
}

/// Live input comes on one thread, and the recipe runs on another.
pub type SharedWindows<R> = Arc<Mutex<Windows<R>>>;

pub struct Windows<R> {
    timing: Timing,
    windows: BTreeMap<i64, Slot<R>>,
    /// The latest rows, while those are for windows long done. They count if most clocks have stepped back.
    behind: BTreeMap<i64, Slot<R>>,
    /// Rows for this window or an earlier one come too late.
    done: Option<i64>,
    patience: Patience,
    /// When the agent first looked since the last question.
    asked: Option<Duration>,
    /// The queue was full, so rows may be waiting in the pipe however long none has come.
    was_full: bool,
    /// The agent's clock when it last looked. A recording has none, so that it gives the same steps
    /// whenever it is read.
    now: Option<Duration>,
    last_taken: Option<Duration>,
    last_row: Option<Duration>,
    last_timely_row: Option<Duration>,
    late_in_a_row: usize,
    pub(super) has_ended: bool,
    pub(super) losses: Losses,
    pub(super) health: Health,
}

fn add<R>(slots: &mut BTreeMap<i64, Slot<R>>, window: i64, row: R, now: Duration) {
    slots
        .entry(window)
        .or_insert(Slot {
            rows: Vec::new(),
            opened: now,
        })
        .rows
        .push(row);
}

fn count<R>(slots: &BTreeMap<i64, Slot<R>>) -> usize {
    slots.values().map(|slot| slot.rows.len()).sum()
}

impl<R: Timestamped> Windows<R> {
    pub(super) fn new(timing: &Timing, node: &str) -> Self {
        Self {
            timing: timing.clone(),
            windows: BTreeMap::new(),
            behind: BTreeMap::new(),
            done: None,
            patience: Patience::Usual,
            asked: None,
            was_full: false,
            now: None,
            last_taken: None,
            last_row: None,
            last_timely_row: None,
            late_in_a_row: 0,
            has_ended: false,
            losses: Losses::default(),
            health: Health::new(node, timing.wording),
        }
    }

    pub fn recorded(timing: &Timing, rows: Vec<R>) -> Self {
        let mut recording = Self {
            has_ended: true,
            ..Self::new(timing, "")
        };
        for row in rows {
            add(
                &mut recording.windows,
                timing.window(row.time()),
                row,
                Duration::ZERO,
            );
        }
        recording
    }

    fn period(&self) -> Duration {
        Duration::from_secs_f64(self.timing.period.min(LONGEST_WAIT))
    }

    fn seconds(&self, windows: i64) -> f64 {
        windows as f64 * self.timing.period
    }

    fn age(&self, moment: Duration) -> Duration {
        self.now.unwrap_or_default().saturating_sub(moment)
    }

    pub(super) fn is_full(&self) -> bool {
        self.windows.len() > WINDOWS_AHEAD
    }

    pub(super) fn push(&mut self, row: R, now: Duration) {
        let window = self.timing.window(row.time());
        self.last_row = Some(now);
        self.health.end(Trouble::Silent);
        if let Some(lag) = self.done.map(|done| done - window).filter(|&lag| lag >= 0) {
            return self.push_late(window, lag, row, now);
        }
        self.last_timely_row = Some(now);
        self.late_in_a_row = 0;
        self.behind.clear();
        let ahead = self
            .windows
            .split_off(&window.saturating_add(self.timing.leap()));
        self.losses[Dropped::Ahead as usize] += count(&ahead);
        add(&mut self.windows, window, row, now);
    }

    fn push_late(&mut self, window: i64, lag: i64, row: R, now: Duration) {
        self.losses[Dropped::Late as usize] += 1;
        self.late_in_a_row += 1;
        if self.late_in_a_row >= 3 {
            self.health.begin(Trouble::Late, self.seconds(lag + 1));
        }
        let delay = (self.timing.grace.as_secs_f64() / self.timing.period).clamp(2.0, 20.0);
        if lag as f64 > delay {
            add(&mut self.behind, window, row, now);
            let oldest = now.saturating_sub(2 * self.timing.grace);
            self.behind
                .retain(|&other, slot| other == window || slot.opened >= oldest);
            if self.behind.len() > WINDOWS_AHEAD {
                self.behind.pop_first();
            }
        }
    }

    /// Forgets the windows up to `done`, and asks for the next. On live input the recipe then pauses.
    pub(super) fn ask(&mut self, done: Option<i64>, patience: Patience) {
        self.was_full = self.is_full();
        while let Some(first) = self
            .windows
            .first_entry()
            .filter(|first| Some(*first.key()) <= done)
        {
            let (window, slot) = first.remove_entry();
            // A recording is read from its beginning again after a restart or a loss.
            if self.last_taken.is_some() && Some(window) > self.done {
                self.losses[Dropped::Late as usize] += slot.rows.len();
            }
        }
        (self.done, self.patience, self.asked) = (done, patience, None);
    }

    /// A window is closed by a later row, by the end of the input, or by `grace` since its last row.
    /// Rows that come late close none, and a clock that stands still keeps none open for long.
    pub(super) fn wait_until(&mut self, now: Duration) -> Option<Duration> {
        self.now = Some(now);
        if std::mem::take(&mut self.was_full) {
            self.last_timely_row = Some(now);
        }
        let asked = *self.asked.get_or_insert(now);
        self.last_row.get_or_insert(now);
        let mut deadline = *self.last_timely_row.get_or_insert(asked) + self.timing.grace;
        if self.patience == Patience::Hurried || !self.behind.is_empty() {
            deadline = asked;
        }
        match self.windows.values().next() {
            Some(first) => {
                deadline = deadline.min(first.opened + self.period() + self.timing.grace)
            }
            None if self.patience == Patience::Idle => deadline = deadline.max(asked + IDLE),
            None => {}
        }
        (!self.has_ended && self.windows.len() <= 1 && now < deadline).then_some(deadline)
    }

    fn is_leap(&self, window: i64) -> bool {
        let (Some(done), Some(taken)) = (self.done, self.last_taken) else {
            return self.now.is_some() && self.done.is_none();
        };
        let explained = 2.0 * self.age(taken).as_secs_f64() / self.timing.period;
        let margin = if self.health.has(Trouble::Ahead) {
            2
        } else {
            self.timing.leap()
        };
        (window - done - margin) as f64 > explained
    }

    /// The rows stay until the window is done, in case a change of members makes the nodes repeat it.
    pub(super) fn offer(&self) -> (Option<Offer<R>>, Vote) {
        let first = self.windows.first_key_value();
        let offer = first.map(|(&window, slot)| Offer {
            window,
            rows: slot.rows.clone(),
            is_leap: self.is_leap(window),
        });
        let grace = self.timing.grace;
        let has_backlog = self.windows.len() > NO_BACKLOG;
        let closed = self
            .windows
            .values()
            .nth(1)
            .map(|second| self.age(second.opened));
        let is_recent = self
            .last_timely_row
            .is_some_and(|row| self.age(row) <= 2 * grace);
        let vote = Vote {
            offering: usize::from(offer.is_some()),
            quiet: usize::from(offer.is_none() && !self.has_ended),
            overdue: usize::from(
                has_backlog && closed > Some(grace.saturating_sub(self.period()).max(grace / 2)),
            ),
            punctual: usize::from(offer.is_some() && is_recent && !has_backlog && !self.has_ended),
            behind: usize::from(!self.behind.is_empty()),
        };
        (offer, vote)
    }

    /// All nodes have chosen this window.
    pub(super) fn take(&mut self, window: i64) {
        self.done = self.done.max(Some(window));
        self.last_taken = self.now;
        if self.windows.contains_key(&window) {
            self.health.end(Trouble::Late);
            self.health.end(Trouble::Ahead);
        }
        let silence = self
            .last_row
            .map(|row| self.age(row))
            .filter(|_| self.windows.is_empty());
        if let Some(silence) = silence.filter(|&silence| silence > 5 * self.timing.grace) {
            self.health.begin(Trouble::Silent, silence.as_secs_f64());
        }
    }

    /// Most nodes keep up, so rows that have long been waiting here are from a clock that runs ahead.
    pub(super) fn drop_stale(&mut self) {
        let longest = 2 * self.timing.grace + self.period();
        while let Some((&window, slot)) = self.windows.first_key_value()
            && Some(window) > self.done
            && self.age(slot.opened) > longest
        {
            self.losses[Dropped::Ahead as usize] += slot.rows.len();
            self.windows.pop_first();
            if let (Some(done), Some((&latest, _))) = (self.done, self.windows.last_key_value()) {
                self.health
                    .begin(Trouble::Ahead, self.seconds(latest - done));
            }
        }
    }

    pub(super) fn first_behind(&self) -> Option<i64> {
        self.behind.keys().next().copied()
    }

    /// Most clocks have stepped back, so the track is now done up to this earlier window.
    pub(super) fn step_back(&mut self, done: i64) {
        let mut recovered = self.behind.split_off(&(done + 1));
        self.losses[Dropped::Late as usize] =
            self.losses[Dropped::Late as usize].saturating_sub(count(&recovered));
        if !recovered.is_empty() {
            self.losses[Dropped::Ahead as usize] += count(&std::mem::take(&mut self.windows));
            self.last_timely_row = self.last_row;
            self.behind.clear();
        }
        self.windows.append(&mut recovered);
        self.done = Some(done);
    }
}

#[cfg(test)]
mod tests {
    use super::super::timing::Wording;
    use super::*;
    use crate::document::Document;
    use dnewton_table::text::Text;

    /// A row that is nothing but its time.
    impl Timestamped for f64 {
        fn time(&self) -> f64 {
            *self
        }

        fn delay(&mut self, seconds: f64) {
            *self += seconds;
        }
    }

    const METERS: Wording = Wording {
        node: "meter",
        answers: "states",
        having_input: "report",
        unusable: "",
        suspects: "",
    };

    fn timing(keys: &str) -> Timing {
        let text = Text::decode("s.toml", format!("[track]\n{keys}").as_bytes()).unwrap();
        Timing::read(&Document::parse(&text, None).unwrap(), &METERS).unwrap()
    }

    fn offered(windows: &Windows<f64>) -> Option<(i64, Vec<f64>)> {
        windows.offer().0.map(|offer| (offer.window, offer.rows))
    }

    #[test]
    fn a_recording_comes_in_the_order_of_its_windows() {
        let mut windows = Windows::recorded(&timing("period = 0.1"), vec![0.3, 0.05, 0.39, 0.0]);
        assert_eq!(offered(&windows), Some((0, vec![0.05, 0.0])));
        windows.ask(Some(0), Patience::Usual);
        assert_eq!(offered(&windows), Some((3, vec![0.3, 0.39])));
        windows.ask(Some(3), Patience::Usual);
        assert_eq!((offered(&windows), windows.offer().1.quiet), (None, 0));
    }

    #[test]
    fn a_live_window_is_closed_by_a_later_row_or_by_its_grace() {
        let (mut windows, at) = (
            Windows::new(&timing("period = 1\ngrace = 2"), "a"),
            Duration::from_secs,
        );
        windows.push(0.5, at(10));
        assert_eq!(windows.wait_until(at(11)), Some(at(12)));
        assert_eq!(windows.wait_until(at(12)), None);
        windows.ask(None, Patience::Usual);
        windows.push(0.6, at(12));
        assert_eq!(windows.wait_until(at(12)), Some(at(13)));
        windows.push(1.5, at(12));
        assert_eq!(windows.wait_until(at(12)), None);
    }

    #[test]
    fn late_rows_are_counted_and_told_in_the_words_of_the_kind() {
        let mut windows = Windows::new(&timing("period = 1"), "a");
        windows.take(5);
        for time in [5.1, 5.2, 5.3, 6.0] {
            windows.push(time, Duration::ZERO);
        }
        assert_eq!(windows.losses[Dropped::Late as usize], 3);
        assert_eq!(offered(&windows), Some((6, vec![6.0])));
        assert!(windows.health.news[0].starts_with("the rows of meter `a` are 1.0 s behind"));
    }
}
