//! What a track carries from one window to the next, and across the loss of a node.

use super::attendance::Attendance;
use super::tag::Tag;
use super::timed::Timed;
use crate::anchors::Residuals;
use crate::located::AnchorFit;
use dnewton_interface::recipe::Run;
use dnewton_interface::tally::Tally;
use dnewton_solver::commit::{Commit, Position};
use dnewton_table::names::list;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const MERGED: &str = "some anchors began a track of their own while they were apart from the others. The rows from \
                      before they met again were moved aside, to the files estimates.previous*.csv";

/// What all nodes know alike.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Shared {
    /// The last window that was committed, and where that left the table of estimates.
    pub done: Option<i64>,
    pub position: Position,
    /// The windows by which the track is ahead of the clocks, since those have stepped back.
    pub shift: i64,
    /// Each doubt about clocks or units, once.
    pub notices: Vec<String>,
    pub doubts_unit: bool,
    pub attendance: Attendance,
    pub tags: Vec<Tag>,
    pub tally: Tally,
    pub readings: usize,
    /// Those among them of a tag whose track had not started.
    pub unplaced: usize,
    /// The positions that missed a reading by far.
    pub wild: usize,
    /// How often a track has started.
    pub starts: usize,
}

#[derive(Serialize, Deserialize)]
pub(super) struct State {
    pub shared: Shared,
    /// This node's latest reading from each of its anchors, of each tag that is watched.
    pub held: BTreeMap<Vec<String>, Vec<Timed>>,
    pub residuals: Residuals,
    /// The epoch in which all nodes last held the same `shared`.
    epoch: u32,
}

impl Shared {
    /// What in the finished track points to a wrong clock, input or unit of time.
    pub fn doubts(&self, nodes: &[String], fits: &[AnchorFit], is_live: bool) -> Vec<String> {
        let (
            Self {
                unplaced, starts, ..
            },
            positions,
        ) = (self, self.tally.done);
        let mut doubts = self.notices.clone();
        if *unplaced > 0 {
            doubts.push(format!(
                "{unplaced} readings gave no position, because too few anchors \
                 had heard their tag, or they disagreed"
            ));
        }
        let unused: Vec<&String> = nodes
            .iter()
            .filter(|node| fits.iter().all(|fit| fit.node != **node))
            .collect();
        // In a recording, a node with no rows has had its notice.
        if !unused.is_empty() && !fits.is_empty() && (*unplaced > 0 || is_live) {
            doubts.push(format!(
                "no reading of {} was used: check the input and the clock there",
                list(unused)
            ));
        }
        if positions > 2 && 2 * starts > positions {
            doubts.push(format!(
                "a track started afresh, at rest, for {starts} of the {positions} positions, so \
                 the velocities mean little: check that the times are in seconds, and check `by`"
            ));
        }
        doubts
    }
}

impl State {
    /// Where the track goes on: at its start, after a restart, or in a new epoch.
    pub async fn resume(run: &Run<'_>) -> Self {
        let carried: Option<Self> = run.steps.read_carried(run.carried).await;
        let mut state = match carried {
            Some(state) if state.epoch == run.config.membership.epoch => return state,
            Some(state) => state,
            None => Self::new(run.new_table()),
        };
        let missed = if run.config.membership.epoch > 0 {
            state.catch_up(run).await
        } else {
            Vec::new()
        };
        state.epoch = run.config.membership.epoch;
        let Shared {
            attendance, done, ..
        } = &mut state.shared;
        attendance.note(&run.config.membership.nodes, *done);
        let opening = Position::start_of(state.shared.position.table).commit(Vec::new());
        run.steps
            .commit(&state, [vec![opening], missed].concat())
            .await;
        state
    }

    fn new(position: Position) -> Self {
        let shared = Shared {
            done: None,
            position,
            tags: Vec::new(),
            shift: 0,
            doubts_unit: false,
            attendance: Attendance::default(),
            notices: Vec::new(),
            tally: Tally::default(),
            readings: 0,
            unplaced: 0,
            wild: 0,
            starts: 0,
        };
        Self {
            shared,
            held: BTreeMap::new(),
            residuals: Residuals::default(),
            epoch: 0,
        }
    }

    /// A loss can leave the survivors a window apart, and one that returns many. All go on from the
    /// furthest. Returns the commits that the hindmost has missed. A newcomer has missed none.
    async fn catch_up(&mut self, run: &Run<'_>) -> Vec<Commit> {
        let progress = self.shared.done.unwrap_or(i64::MIN);
        let is_newcomer = run.carried.is_empty();
        let lag = if is_newcomer { i64::MIN } else { !progress };
        let hindmost = run.steps.maximum(lag, self.shared.position).await;
        let mut missed = run
            .history
            .map(|history| history.after(hindmost))
            .unwrap_or_default();
        // The log can be ahead of a restored state, and a replay must send the same bytes.
        missed.retain(|commit| !self.shared.position.is_before(&commit.end()));
        let (shared, missed) = run
            .steps
            .maximum(progress, (self.shared.clone(), missed))
            .await;
        let (own, chosen) = (self.shared.position, shared.position.table);
        self.shared = shared;
        // Nodes that were cut off may have begun a track of their own. A new table then follows both.
        let is_rival = !is_newcomer
            && own.table != chosen
            && (own.rows > 0 || own.table.epoch >= chosen.epoch);
        let has_rival = run.steps.maximum(i64::from(is_rival), is_rival).await;
        if self.shared.done.is_some() && !has_rival {
            return missed;
        } else if self.shared.done.is_some()
            && !self.shared.notices.iter().any(|known| known == MERGED)
        {
            self.shared.notices.push(MERGED.to_owned());
        }
        self.shared.position = run.new_table();
        Vec::new()
    }
}
