//! The stretches of a track that lack a node which is back now. Those still away are in `left_out`.

use super::timing::Timing;
use dnewton_table::names::quote;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Nodes are known by their places in the scenario, and times by the last window that was done.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Attendance {
    present: Vec<usize>,
    left_after: BTreeMap<usize, Option<i64>>,
    absences: BTreeMap<usize, Absence>,
}

/// All of one node's, from the start of the first to the end of the last.
#[derive(Clone, Serialize, Deserialize)]
struct Absence {
    after: Option<i64>,
    until: i64,
    count: usize,
}

impl Attendance {
    /// At the start of each epoch.
    pub fn note(&mut self, members: &[usize], done: Option<i64>) {
        let earlier = std::mem::replace(&mut self.present, members.to_vec());
        for &node in earlier.iter().filter(|node| !members.contains(node)) {
            self.left_after.insert(node, done);
        }
        for &node in members.iter().filter(|node| !earlier.contains(node)) {
            let after = self.left_after.remove(&node).flatten();
            if let Some(until) = done.filter(|_| done > after) {
                let count = 0;
                let absence = self.absences.entry(node).or_insert(Absence {
                    after,
                    until,
                    count,
                });
                absence.until = until;
                absence.count += 1;
            }
        }
    }

    /// `names` are those of the members, or none where they are too many.
    pub fn notices(&self, timing: &Timing, names: &[String]) -> Vec<String> {
        let answers = timing.wording.answers;
        let notice = |(place, node): (usize, &usize)| {
            let absence = self.absences.get(node)?;
            let who = names.get(place).map_or_else(
                || format!("the scenario's node number {}", node + 1),
                |name| format!("{} {}", timing.wording.node, quote(name)),
            );
            let from = absence.after.map_or("the start".to_owned(), |after| {
                format!("the time {}", timing.end(after))
            });
            let until = timing.end(absence.until);
            Some(match absence.count {
                1 => format!(
                    "{who} was away from {from} to the time {until}, so those {answers} lack its readings"
                ),
                count => format!(
                    "{who} was away {count} times between {from} and the time {until}, so some of those {answers} lack its readings"
                ),
            })
        };
        self.present.iter().enumerate().filter_map(notice).collect()
    }
}
