//! What a receiver mixes in place of a message that its link has dropped.

use super::models::Layout;
use crate::algebra::add_scaled;
use serde::{Deserialize, Serialize};

/// One in-link's part of one problem.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Reception {
    /// The last message that arrived.
    last: Vec<f64>,
    /// The sum of all that has been mixed, held at the x of `last`.
    used: RunningSum,
    /// What to mix in this round.
    #[serde(skip)]
    pub current: Vec<f64>,
}

impl Reception {
    /// Uses the last message again, or the node's `own` values if none has come yet.
    pub fn hold_last(&mut self, arrived: Option<&[f64]>, own: &[f64]) {
        match arrived {
            Some(arrived) => arrived[..own.len()].clone_into(&mut self.last),
            None if self.last.len() != own.len() => own.clone_into(&mut self.last),
            None => {}
        }
        self.current.clone_from(&self.last);
    }

    /// The same, for messages that end in the sender's [`RunningSum`]. One that arrives makes up for
    /// all that was missed or used twice, so the mean over the nodes is restored.
    pub fn catch_up(&mut self, arrived: Option<&[f64]>, own: &[f64], layout: &mut Layout) {
        self.hold_last(arrived, own);
        self.used.add(&self.last, layout);
        if let Some(arrived) = arrived {
            let first = layout.first_averaged(own);
            let sent = &arrived[own.len()..][..own.len() - first];
            let pairs = self.used.0[first..].iter_mut().zip(sent);
            for (current, (used, &sent)) in self.current[first..].iter_mut().zip(pairs) {
                *current += sent - std::mem::replace(used, sent);
            }
        }
    }
}

/// A sum of messages. Models are summed at the x of the latest, so that no digits are lost to the
/// distance from the origin.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct RunningSum(Vec<f64>);

impl RunningSum {
    pub fn add(&mut self, message: &[f64], layout: &mut Layout) {
        if self.0.is_empty() {
            return self.0.extend_from_slice(message);
        }
        let first = layout.first_averaged(message);
        if first > 0 {
            layout.carry(&mut self.0, &message[..first]);
        }
        add_scaled(&mut self.0[first..], 1.0, &message[first..]);
    }

    /// What travels behind the latest message, which has the x.
    pub fn as_sent(&self, layout: &Layout) -> &[f64] {
        &self.0[layout.first_averaged(&self.0)..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The gradient at 0 and the curvature of a model `[x, g, h]`.
    fn coefficients(model: &[f64]) -> [f64; 2] {
        [model[1] - model[2] * model[0], model[2]]
    }

    #[test]
    fn after_any_losses_the_models_used_add_up_to_those_sent() {
        let messages = [
            [1.0, 2.0, 3.0],
            [4.0, -1.0, 2.0],
            [2.0, 5.0, 7.0],
            [-3.0, 1.0, 1.0],
        ];
        for dropped in 0..8 {
            let (layout, mut sum) = (&mut Layout::new(1), RunningSum::default());
            let (mut reception, mut owed) = (Reception::default(), [0.0; 2]);
            for (round, message) in messages.iter().enumerate() {
                sum.add(message, layout);
                let sent = [message, sum.as_sent(layout)].concat();
                let arrived = (dropped >> round & 1 == 0).then_some(&sent[..]);
                reception.catch_up(arrived, &[9.0, 8.0, 6.0], layout);
                add_scaled(&mut owed, 1.0, &coefficients(message));
                add_scaled(&mut owed, -1.0, &coefficients(&reception.current));
            }
            assert_eq!(owed, [0.0; 2], "{dropped:04b}");
        }
    }
}
