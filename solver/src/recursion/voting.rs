//! The distributed stop. During one window the nodes flood the worst news of the window
//! before. A window is as long as the graph's diameter, so at its end they all hold the same vote.

use crate::collective::{Concern, Vote};
use serde::{Deserialize, Serialize};

const WARMING_UP: Vote = Vote {
    residual: 0.0,
    concern: Concern::WarmingUp,
};

/// What a node says of a window.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Recall {
    /// One round's residual can be small by chance.
    Worst,
    /// The residual spans many rounds already.
    Latest,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Ballot {
    recall: Recall,
    pub flooding: Vote,
    /// This node's worst news of the current window.
    news: Option<Vote>,
    /// The latest iteration's, for a window in which none ends.
    latest: Vote,
}

impl Ballot {
    /// The first vote carries the node's `stiffness`, since there is no residual yet.
    pub fn new(stiffness: f64, recall: Recall) -> Self {
        Self {
            recall,
            flooding: Vote {
                residual: stiffness,
                ..WARMING_UP
            },
            news: None,
            latest: WARMING_UP,
        }
    }

    /// Takes in the end of an iteration. One of the warm-up has no vote of its own.
    pub fn note(&mut self, vote: Option<Vote>) {
        self.latest = vote.unwrap_or(self.latest);
        if self.recall == Recall::Worst {
            self.news.get_or_insert(self.latest).merge(&self.latest);
        }
    }

    pub fn note_overflow(&mut self, round: u64) {
        let concern = Concern::Overflow {
            rounds_left: u64::MAX - round,
        };
        self.latest.merge(&Vote {
            residual: 0.0,
            concern,
        });
        self.news = Some(self.latest);
    }

    /// For trackers that start again.
    pub fn forget(&mut self) {
        self.latest = WARMING_UP;
        self.news = None;
    }

    pub fn open_window(&mut self) {
        self.flooding = self.news.take().unwrap_or(self.latest);
    }
}
