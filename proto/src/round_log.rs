//! Which of a node's rounds go into the log.

use crate::control::Sampling;
use crate::event::Event;
use dnewton_solver::node::Node;

#[derive(Clone)]
pub struct RoundLog {
    sampling: Sampling,
    last: Option<u64>,
    next: u64,
    has_fallback: bool,
}

impl RoundLog {
    pub fn new(sampling: Sampling) -> Self {
        Self {
            sampling,
            last: None,
            next: 1,
            has_fallback: false,
        }
    }

    /// The event that the node has fallen back, the first time that this is asked after it did.
    pub fn take_fallback(&mut self, node: &Node) -> Option<Event> {
        let is_new = node.has_fallen_back() && !std::mem::replace(&mut self.has_fallback, true);
        is_new.then(|| Event::fell_back(node.progress()))
    }

    /// Whether the caller must log the node's present round. The last round is always logged.
    pub fn take_round(&mut self, node: &Node) -> bool {
        let round = node.progress().round;
        let is_due = round >= self.next || (node.outcome().is_some() && self.last != Some(round));
        if is_due {
            self.last = Some(round);
            self.next = self.sampling.next_after(round);
        }
        is_due
    }

    /// Has the round after this one logged, unless the user chose the rounds.
    pub fn include_round_after(&mut self, round: u64) {
        if matches!(self.sampling, Sampling::Widening(_)) {
            self.next = self.next.min(round + 1);
        }
    }
}
