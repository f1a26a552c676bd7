//! What a track carries from one window to the next.

use super::tag::Tag;
use super::timed::Timed;
use crate::located::AnchorFit;
use crate::residuals::Residuals;
use dnewton_interface::recipe::Run;
use dnewton_interface::series;
use dnewton_interface::tally::Tally;
use dnewton_table::names::list;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

pub(super) type State = series::State<Shared, Own>;

/// What all nodes know alike.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Shared {
    pub doubts_unit: bool,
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

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Own {
    /// This node's latest reading from each of its anchors, of each tag that is watched.
    pub held: BTreeMap<Vec<String>, Vec<Timed>>,
    pub residuals: Residuals,
}

impl Shared {
    /// What in the finished track points to a wrong clock, input or unit of time.
    pub fn doubts(&self, nodes: &[String], fits: &[AnchorFit], run: &Run<'_>) -> Vec<String> {
        let (
            Self {
                unplaced, starts, ..
            },
            positions,
        ) = (self, self.tally.done);
        let mut doubts = Vec::new();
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
        if !unused.is_empty() && !fits.is_empty() && (*unplaced > 0 || run.site.is_live) {
            // An anchor that starts afresh in a later epoch has forgotten its earlier readings.
            let since = match run.config.membership.epoch {
                0 => "",
                _ => " since its agent last started",
            };
            doubts.push(format!(
                "no reading of {} was used{since}: check the input and the clock there",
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
