//! Which agent the estimates come from. Every member has them all, so any can stand in for another.

use super::Server;
use super::seat::Seat;
use bytes::Bytes;
use dnewton_proto::codec;
use dnewton_proto::control::ToAgent;
use dnewton_solver::commit::{Commit, Position};

impl Server<'_> {
    /// Asks the first of the oldest members, so that the rows have the same bits whatever befalls the others. If
    /// that one has finished and gone, the next will do.
    pub(super) fn choose_source(&mut self) {
        if self.assigned.is_none() {
            return;
        }
        let has_gone = |seat: &Seat| !seat.is_connected() && self.has_answered(seat);
        let present = self
            .plan
            .membership
            .nodes
            .iter()
            .copied()
            .filter(|&seat| !has_gone(&self.seats[seat]));
        let Some(source) = present.min_by_key(|&seat| self.seats[seat].member_since()) else {
            return;
        };
        self.source = Some(source);
        self.seats[source].ask_for_commits();
    }

    pub(super) fn on_commits(&mut self, seat: usize, commits: &[Bytes]) {
        if !self.plan.membership.nodes.contains(&seat) {
            return;
        }
        for commit in commits
            .iter()
            .filter_map(|encoded| codec::decode::<Commit>(encoded).ok())
        {
            self.seats[seat].delivered = Some(commit.end());
            self.watcher.commit(&commit);
        }
    }

    /// Lets the agents forget what is safely written.
    pub(super) fn confirm_written(&mut self) {
        let written = self.watcher.written();
        if let Some(position) = written.filter(|_| written != self.confirmed) {
            self.confirmed = written;
            self.members()
                .for_each(|seat| seat.send(ToAgent::Written(position)));
        }
    }

    /// Where the table ends, by the word of a member that has finished.
    pub(super) fn end_of_estimates(&self) -> Option<Position> {
        let mut seats = self
            .source
            .iter()
            .map(|&seat| &self.seats[seat])
            .chain(self.members());
        seats
            .find(|seat| self.has_answered(seat))
            .and_then(|seat| self.report(seat)?.committed)
    }

    /// Whether all estimates have come, or no more can.
    pub(super) fn has_collected(&self) -> bool {
        let Some(source) = self.source.map(|seat| &self.seats[seat]) else {
            return false;
        };
        let is_hopeless = source.silence > self.whole.scenario.faults.timeout;
        source.delivered == self.end_of_estimates() || is_hopeless
    }
}
