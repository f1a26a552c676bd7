//! Chooses the next window: the earliest that any node has closed, unless most clocks say otherwise.

use super::losses;
use super::timeline::Timeline;
use super::timing::{Timestamped, Timing};
use super::windows::{Patience, SharedWindows, Vote};
use crate::function::lock;
use crate::recipe::Run;
use dnewton_solver::collective::SparseSum;
use dnewton_solver::steps::Pending;

/// Sums by key, which only the nodes that have the window add to.
type Blocks = Vec<(u64, Vec<f64>)>;

/// The block that counts the nodes for which the window is no leap, and the rows of unknown subjects.
const WINDOW: u64 = 0;

pub struct Chosen<R> {
    pub number: i64,
    /// This node's, with the track's own times.
    pub rows: Vec<R>,
    /// The totals of the kind's blocks, in the order of their keys.
    pub blocks: Blocks,
    is_in_step: bool,
    has_strangers: bool,
}

/// What a series follows, as `by` tells them apart. The sweep that chooses a window also carries the
/// kind's first sums on them.
pub trait Subjects<R> {
    /// This node's blocks, with ascending keys from 1, and its count of rows of unknown subjects.
    fn blocks(&self, window: i64, rows: &[R]) -> (Blocks, usize);

    /// Makes the subjects of every node's rows known. The sweep is then made again.
    fn admit<'a>(&'a mut self, run: &'a Run<'_>, chosen: &'a Chosen<R>) -> Pending<'a, ()>;
}

pub struct Clocks<'a, R> {
    run: &'a Run<'a>,
    windows: SharedWindows<R>,
    timing: &'a Timing,
    /// So many nodes can speak for all clocks, even where they are no majority.
    quorum: usize,
    patience: Patience,
}

impl<'a, R: Timestamped> Clocks<'a, R> {
    pub fn new(
        run: &'a Run<'a>,
        windows: SharedWindows<R>,
        timing: &'a Timing,
        quorum: usize,
    ) -> Self {
        Self {
            run,
            windows,
            timing,
            quorum,
            patience: Patience::Usual,
        }
    }

    /// For the log of a live node: how far the track misses one of its readings.
    pub fn note_miss(&self, miss: f64, noise: f64) {
        if self.run.site.is_live {
            lock(&self.windows).health.note_miss(miss, noise);
        }
    }

    /// For this node's own log.
    pub fn tell(&self, news: String) {
        lock(&self.windows).health.news.push(news);
    }

    /// At the end: who was away, and which rows were dropped. `nodes` is empty where they are too
    /// many to name.
    pub async fn notices(&self, timeline: &Timeline, nodes: &[String]) -> Vec<String> {
        let own = lock(&self.windows).losses;
        let dropped = losses::notices(&self.run.steps, own, nodes, self.timing.wording).await;
        [timeline.attendance.notices(self.timing, nodes), dropped].concat()
    }

    /// Logs it now, and keeps it for the result.
    pub fn announce(&self, timeline: &mut Timeline, notice: String) {
        const KEPT: usize = 10;
        if timeline.notices.contains(&notice) {
            return;
        } else if self.run.steps.index == 0 {
            self.tell(notice.clone());
        }
        if timeline.notices.len() < KEPT {
            timeline.notices.push(notice);
        }
    }

    /// One sweep. It gives the earliest window on offer.
    async fn sweep(
        &self,
        timeline: &Timeline,
        subjects: &impl Subjects<R>,
        patience: Patience,
    ) -> (Option<Chosen<R>>, Vote) {
        lock(&self.windows).ask(timeline.done.map(|done| done - timeline.shift), patience);
        if self.run.site.is_live {
            self.run.steps.pause().await;
        }
        let (offer, vote) = lock(&self.windows).offer();
        let (mut own, mut rows) = (
            SparseSum {
                always: vote.numbers(),
                ..SparseSum::default()
            },
            Vec::new(),
        );
        if let Some(offer) = offer {
            let window = offer.window + timeline.shift;
            rows = offer.rows;
            for row in &mut rows {
                row.delay(timeline.shift as f64 * self.timing.period);
            }
            let (blocks, strangers) = subjects.blocks(window, &rows);
            own.rank = Some(-window);
            own.blocks
                .push((WINDOW, vec![f64::from(!offer.is_leap), strangers as f64]));
            own.blocks.extend(blocks);
        }
        let own_rank = own.rank;
        let total = self.run.steps.sparse_sum(own).await;
        if total.rank != own_rank {
            rows.clear();
        }
        let mut blocks = total.blocks;
        let counts = blocks
            .extract_if(.., |block| block.0 == WINDOW)
            .next()
            .unwrap_or_default()
            .1;
        let chosen = total.rank.map(|rank| Chosen {
            number: -rank,
            rows,
            blocks,
            is_in_step: counts.first() > Some(&0.0),
            has_strangers: counts.get(1) > Some(&0.0),
        });
        (chosen, Vote::from_numbers(&total.always))
    }

    /// Whether this many nodes can speak for all clocks.
    fn are_enough(&self, nodes: usize) -> bool {
        2 * nodes >= self.run.steps.nodes || nodes >= self.quorum
    }

    /// The times of a track never fall, so it goes on from where it was.
    async fn follow_step_back(&self, timeline: &mut Timeline) {
        let own = lock(&self.windows).first_behind();
        let mut firsts: Vec<i64> = self
            .run
            .steps
            .gather(own)
            .await
            .into_iter()
            .flatten()
            .collect();
        firsts.sort_unstable();
        let (Some(&first), Some(done)) = (firsts.get(firsts.len() / 2), timeline.done) else {
            return;
        };
        let step = (done + 1 - first - timeline.shift) as f64 * self.timing.period;
        timeline.shift = done + 1 - first;
        lock(&self.windows).step_back(first - 1);
        let ahead = timeline.shift as f64 * self.timing.period;
        let time = self.timing.end(done);
        self.announce(timeline, format!("the clocks stepped back by {step:.1} s at the time {time}. The track goes on, with times that are {ahead:.1} s ahead of theirs"));
    }

    /// Returns whether the track was ahead of the clocks, and has given that up for a window that leaps.
    fn follow_leap(&self, timeline: &mut Timeline, window: i64) -> bool {
        let (Some(done), timing) = (timeline.done, self.timing) else {
            return false;
        };
        let (gap, time) = (window - done - 1, timing.end(done));
        self.announce(
            timeline,
            format!(
                "the time leaps ahead by {:.1} s after {time}, and the track follows",
                gap as f64 * timing.period
            ),
        );
        let given_up = timeline.shift.min(gap);
        timeline.shift -= given_up;
        given_up > 0
    }

    /// `None` once all input has ended.
    pub async fn next(
        &mut self,
        timeline: &mut Timeline,
        subjects: &mut impl Subjects<R>,
    ) -> Option<Chosen<R>> {
        let (mut patience, mut has_asked_again) = (self.patience, false);
        loop {
            let (chosen, vote) = self.sweep(timeline, subjects, patience).await;
            let is_in_step = chosen.as_ref().is_some_and(|chosen| chosen.is_in_step);
            if 2 * vote.behind > self.run.steps.nodes
                || (vote.offering == 0 && vote.behind >= self.quorum)
            {
                // What the clocks gave before their step comes first.
                if vote.offering < vote.behind {
                    self.follow_step_back(timeline).await;
                    patience = Patience::Usual;
                    continue;
                }
            }
            // One wrong clock must not carry the track off while the others are quiet.
            let is_due = is_in_step || vote.quiet == 0 || self.are_enough(vote.offering);
            let Some(chosen) = chosen.filter(|_| is_due) else {
                if vote.quiet == 0 {
                    return None;
                }
                lock(&self.windows).drop_stale();
                (patience, has_asked_again) = (Patience::Idle, false);
                continue;
            };
            let is_hurried = vote.overdue > 0 && vote.overdue >= vote.punctual;
            patience = if is_hurried {
                Patience::Hurried
            } else {
                Patience::Usual
            };
            if chosen.has_strangers {
                subjects.admit(self.run, &chosen).await;
                continue;
            } else if vote.quiet > 0 && !std::mem::replace(&mut has_asked_again, true) {
                // A quiet node answered at once, and may have had a row while the others waited.
                continue;
            } else if !is_in_step && self.follow_leap(timeline, chosen.number) {
                continue;
            }
            let mut windows = lock(&self.windows);
            windows.take(chosen.number - timeline.shift);
            if vote.punctual > vote.overdue {
                windows.drop_stale();
            }
            self.patience = patience;
            return Some(chosen);
        }
    }
}
