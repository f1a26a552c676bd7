//! The log-rank test, whose sums add up over strata.

use crate::survival::counts::{Counts, Member, Tally};
use crate::survival::grid::distinct;
use dnewton_interface::inference::Test;
use dnewton_solver::Symmetric;
use dnewton_solver::steps::Steps;

pub(super) struct LogRank {
    /// Each group's events, less those that chance would give it.
    excess: Vec<f64>,
    covariance: Symmetric,
}

impl LogRank {
    pub fn new(groups: usize) -> Self {
        Self {
            excess: vec![0.0; groups],
            covariance: Symmetric::zeros(groups),
        }
    }

    /// For strata that each lie within one node, so that no count need leave it.
    pub async fn within_nodes(steps: &Steps, members: &mut [Member], groups: usize) -> Self {
        let mut own = Self::new(groups);
        members.sort_by_key(|member| member.stratum);
        for stratum in members.chunk_by(|a, b| a.stratum == b.stratum) {
            let times = distinct(stratum.iter().map(|member| member.exit));
            let tally = Tally {
                times: &times,
                cells: groups,
                causes: 1,
            };
            own.add_stratum(&tally.accumulate(&tally.of(stratum, |member| (member.group, 1.0))));
        }
        let mut excess = steps
            .sum([&own.excess, own.covariance.packed()].concat())
            .await;
        Self {
            covariance: Symmetric::from_packed(groups, &excess.split_off(groups)),
            excess,
        }
    }

    pub fn add_stratum(&mut self, groups: &[Vec<Counts>]) {
        for time in 0..groups.first().map_or(0, Vec::len) {
            let now = || groups.iter().map(|counts| &counts[time]);
            let at_risk: f64 = now().map(|counts| counts.at_risk).sum();
            let events: f64 = now().map(Counts::all_events).sum();
            if events == 0.0 || at_risk < 2.0 {
                continue;
            }
            let shares: Vec<f64> = now().map(|counts| counts.at_risk / at_risk).collect();
            let variance = events * (at_risk - events) / (at_risk - 1.0);
            self.covariance.add_outer(-variance, &shares);
            for (group, (counts, share)) in now().zip(shares).enumerate() {
                self.excess[group] += counts.all_events() - events * share;
                self.covariance[(group, group)] += variance * share;
            }
        }
    }

    /// `None` unless two groups are at risk together at some event.
    pub fn test(&self) -> Option<Test> {
        // The excesses of a connected set add up to zero, so one group of each tells nothing new.
        let groups = self.excess.len();
        let mut compared = Vec::new();
        for first in 0..groups {
            let mut reached = vec![first];
            while let Some(group) = reached.pop() {
                for other in first + 1..groups {
                    if self.covariance[(group, other)] < 0.0
                        && other != group
                        && !compared.contains(&other)
                    {
                        compared.push(other);
                        reached.push(other);
                    }
                }
            }
        }
        compared.sort_unstable();
        let excess: Vec<f64> = compared.iter().map(|&group| self.excess[group]).collect();
        Test::of_zero(&excess, &self.covariance.among(&compared))
    }
}
