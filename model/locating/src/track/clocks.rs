//! Chooses the next window: the earliest that any node has closed, unless most clocks say otherwise.

use super::hearing::{Hearing, Window};
use super::state::Shared;
use super::tag::Tag;
use super::timed::Timed;
use super::windows::{Patience, Vote, Windows};
use dnewton_interface::function::lock;
use dnewton_interface::recipe::Run;
use dnewton_solver::collective::SparseSum;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

pub(super) struct Chosen {
    pub number: i64,
    /// This node's, with the track's own times.
    pub rows: Vec<Timed>,
    pub hearing: Hearing,
}

pub(super) struct Clocks<'a> {
    pub run: &'a Run<'a>,
    pub windows: Arc<Mutex<Windows>>,
    /// Any window, for what all have in common.
    pub pattern: Window<'a>,
    pub patience: Patience,
}

impl Clocks<'_> {
    /// Logs it now, and keeps it for the result.
    pub fn announce(&self, shared: &mut Shared, notice: String) {
        const KEPT: usize = 10;
        if shared.notices.contains(&notice) {
            return;
        } else if self.run.steps.index == 0 {
            lock(&self.windows).health.news.push(notice.clone());
        }
        if shared.notices.len() < KEPT {
            shared.notices.push(notice);
        }
    }

    /// One sweep. It gives the earliest window on offer.
    async fn sweep(&self, shared: &Shared, patience: Patience) -> (Option<Chosen>, Vote) {
        lock(&self.windows).ask(shared.done.map(|done| done - shared.shift), patience);
        if self.run.site.is_live() {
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
            let window = Window {
                number: offer.window + shared.shift,
                ..self.pattern
            };
            rows = offer.rows;
            for timed in &mut rows {
                timed.time += shared.shift as f64 * window.track.period;
            }
            (own.rank, own.blocks) = (
                Some(-window.number),
                window.blocks(&shared.tags, &rows, offer.is_leap),
            );
        }
        let own_rank = own.rank;
        let total = self.run.steps.sparse_sum(own).await;
        if total.rank != own_rank {
            rows.clear();
        }
        let chosen = total.rank.map(|rank| Chosen {
            number: -rank,
            rows,
            hearing: Hearing::new(total.blocks),
        });
        (chosen, Vote::from_numbers(&total.always))
    }

    /// Whether this many nodes can speak for all clocks.
    fn are_enough(&self, nodes: usize) -> bool {
        2 * nodes >= self.run.steps.nodes || nodes > self.pattern.axes
    }

    /// The times of a track never fall, so it goes on from where it was.
    async fn follow_step_back(&self, shared: &mut Shared) {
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
        let (Some(&first), Some(done)) = (firsts.get(firsts.len() / 2), shared.done) else {
            return;
        };
        let step = (done + 1 - first - shared.shift) as f64 * self.pattern.track.period;
        shared.shift = done + 1 - first;
        lock(&self.windows).step_back(first - 1);
        let ahead = shared.shift as f64 * self.pattern.track.period;
        let time = self.pattern.track.end(done);
        self.announce(shared, format!("the clocks stepped back by {step:.1} s at the time {time}. The track goes on, with times that are {ahead:.1} s ahead of theirs"));
    }

    /// Returns whether the track was ahead of the clocks, and has given that up for a window that leaps.
    fn follow_leap(&self, shared: &mut Shared, window: i64) -> bool {
        let (Some(done), track) = (shared.done, self.pattern.track) else {
            return false;
        };
        let (gap, time) = (window - done - 1, track.end(done));
        self.announce(
            shared,
            format!(
                "the time leaps ahead by {:.1} s after {time}, and the track follows",
                gap as f64 * track.period
            ),
        );
        let given_up = shared.shift.min(gap);
        shared.shift -= given_up;
        given_up > 0
    }

    async fn add_tags(&self, shared: &mut Shared, chosen: &Chosen) {
        let is_new = |label: &&Vec<String>| {
            shared
                .tags
                .binary_search_by(|tag| tag.label.cmp(label))
                .is_err()
        };
        let own: BTreeSet<Vec<String>> = chosen
            .rows
            .iter()
            .map(|timed| &timed.tag)
            .filter(is_new)
            .cloned()
            .collect();
        let labels: BTreeSet<Vec<String>> = self
            .run
            .steps
            .gather(own)
            .await
            .into_iter()
            .flatten()
            .collect();
        shared.tags.extend(
            labels
                .into_iter()
                .map(|label| Tag::new(label, chosen.number)),
        );
        shared.tags.sort_by(|a, b| a.label.cmp(&b.label));
    }

    /// `None` once all input has ended.
    pub async fn next(&mut self, shared: &mut Shared) -> Option<Chosen> {
        let (mut patience, mut has_asked_again) = (self.patience, false);
        loop {
            let (chosen, vote) = self.sweep(shared, patience).await;
            let is_in_step = chosen
                .as_ref()
                .is_some_and(|chosen| chosen.hearing.nodes_in_step > 0);
            if 2 * vote.behind > self.run.steps.nodes
                || (vote.offering == 0 && vote.behind > self.pattern.axes)
            {
                // What the clocks gave before their step comes first.
                if vote.offering < vote.behind {
                    self.follow_step_back(shared).await;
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
            if chosen.hearing.has_new_tag {
                self.add_tags(shared, &chosen).await;
                continue;
            } else if vote.quiet > 0 && !std::mem::replace(&mut has_asked_again, true) {
                // A quiet node answered at once, and may have had a row while the others waited.
                continue;
            } else if !is_in_step && self.follow_leap(shared, chosen.number) {
                continue;
            }
            let mut windows = lock(&self.windows);
            windows.take(chosen.number - shared.shift);
            if vote.punctual > vote.overdue {
                windows.drop_stale();
            }
            self.patience = patience;
            return Some(chosen);
        }
    }
}
