//! What a series carries from one window to the next, and across the loss of a node.

use super::timeline::Timeline;
use super::timing::Timing;
use crate::recipe::Run;
use dnewton_solver::commit::{Commit, Estimate, Position};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct State<Shared, Own> {
    pub timeline: Timeline,
    /// The kind's part of what all nodes know alike. A node that has been away takes it from the others.
    pub shared: Shared,
    /// What only this node knows.
    pub own: Own,
    /// The epoch in which all nodes last held the same `timeline` and `shared`.
    epoch: u32,
}

impl<Shared, Own> State<Shared, Own>
where
    Shared: Clone + Default + Serialize + DeserializeOwned + Sync,
    Own: Default + Serialize + DeserializeOwned + Sync,
{
    /// Where the track goes on: at its start, after a restart, or in a new epoch.
    pub async fn resume(run: &Run<'_>, timing: &Timing) -> Self {
        let carried: Option<Self> = run.steps.read_carried(run.carried).await;
        let mut state = match carried {
            Some(state) if state.epoch == run.config.membership.epoch => return state,
            Some(state) => state,
            None => Self {
                timeline: Timeline::new(run.new_table()),
                shared: Shared::default(),
                own: Own::default(),
                epoch: 0,
            },
        };
        let missed = if run.config.membership.epoch > 0 {
            state.catch_up(run, timing).await
        } else {
            Vec::new()
        };
        state.epoch = run.config.membership.epoch;
        let Timeline {
            attendance, done, ..
        } = &mut state.timeline;
        attendance.note(&run.config.membership.nodes, *done);
        let opening = Position::start_of(state.timeline.position.table).commit(Vec::new());
        run.steps
            .commit(&state, [vec![opening], missed].concat())
            .await;
        state
    }

    /// Hands out a window's estimates. A restart goes on from here.
    pub async fn commit(&mut self, run: &Run<'_>, window: i64, estimates: Vec<Estimate>) {
        self.timeline.done = Some(window);
        let commit = self.timeline.position.commit(estimates);
        run.steps.commit(self, vec![commit]).await;
    }

    /// A loss can leave the survivors a window apart, and one that returns many. All go on from the
    /// furthest. Returns the commits that the hindmost has missed. A newcomer has missed none.
    async fn catch_up(&mut self, run: &Run<'_>, timing: &Timing) -> Vec<Commit> {
        let progress = self.timeline.done.unwrap_or(i64::MIN);
        let is_newcomer = run.carried.is_empty();
        let lag = if is_newcomer { i64::MIN } else { !progress };
        let hindmost = run.steps.maximum(lag, self.timeline.position).await;
        let mut missed = run
            .history
            .map(|history| history.after(hindmost))
            .unwrap_or_default();
        // The log can be ahead of a restored state, and a replay must send the same bytes.
        missed.retain(|commit| !self.timeline.position.is_before(&commit.end()));
        let (timeline, shared, missed) = run
            .steps
            .maximum(
                progress,
                (self.timeline.clone(), self.shared.clone(), missed),
            )
            .await;
        let (own, chosen) = (self.timeline.position, timeline.position.table);
        (self.timeline, self.shared) = (timeline, shared);
        // Nodes that were cut off may have begun a track of their own. A new table then follows both.
        let is_rival = !is_newcomer
            && own.table != chosen
            && (own.rows > 0 || own.table.epoch >= chosen.epoch);
        let has_rival = run.steps.maximum(i64::from(is_rival), is_rival).await;
        if self.timeline.done.is_some() && !has_rival {
            return missed;
        }
        let merged = format!(
            "some {}s began a track of their own while they were apart from the others. The rows from \
             before they met again were moved aside, to the files estimates.previous*.csv",
            timing.wording.node
        );
        if self.timeline.done.is_some() && !self.timeline.notices.contains(&merged) {
            self.timeline.notices.push(merged);
        }
        self.timeline.position = run.new_table();
        Vec::new()
    }
}
