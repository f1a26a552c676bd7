//! `exact` mixing: sums flow up an in-tree to one root, and its next x flows down an out-tree.
//! That is Newton's method on the pooled function, at one round per hop. The idea is that of
//! DAN (Zhang, You and Başar).

mod damped;
mod trust;

use super::message::{Inbox, Post};
use super::{Ending, NodeError, Note, TreePlace, Turn, Verdict};
use crate::Evaluation;
use crate::algebra::{add_scaled, all_finite, scale};
use damped::DampedNewton;
use serde::{Deserialize, Serialize};

/// The limit where the user gives none. The hardest NIST starts need several hundred.
const AMPLE_SWEEPS: u64 = 5000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Phase {
    AveragingStarts,
    AwaitingPoint,
    /// A phase of its own, so that x is on its way to the children before the work begins.
    Evaluating,
    Summing,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Exact {
    place: TreePlace,
    phase: Phase,
    x: Vec<f64>,
    sum: Evaluation,
    child: Evaluation,
    /// Only the root has one, once the start is agreed.
    newton: Option<DampedNewton>,
}

impl Exact {
    pub fn new(place: TreePlace, x: Vec<f64>, local: Evaluation, turn: &mut Turn) -> Self {
        let phase = if turn.config.shape.starts_differ { Phase::AveragingStarts } else { Phase::Summing };
        let exact = Self { place, phase, x, child: local.clone(), sum: local, newton: None };
        exact.name_awaited(turn.post);
        exact
    }

    pub fn x(&self) -> &[f64] {
        &self.x
    }

    pub fn name_awaited(&self, post: &mut Post) {
        post.awaited.clear();
        post.awaited_len = self.x.len();
        match self.phase {
            Phase::AveragingStarts => post.awaited.extend(&self.place.sums_from),
            Phase::AwaitingPoint => post.awaited.extend(self.place.point_from),
            Phase::Evaluating => {}
            Phase::Summing => {
                post.awaited.extend(&self.place.sums_from);
                post.awaited_len = 1 + self.sum.parts().map(<[f64]>::len).sum::<usize>();
            }
        }
    }

    pub fn advance(&mut self, inbox: Inbox, turn: &mut Turn) -> Result<Option<Verdict>, NodeError> {
        turn.post.recipients.clear();
        Ok(match self.phase {
            Phase::AveragingStarts => self.average_starts(inbox, turn),
            Phase::AwaitingPoint => {
                let slot = turn.post.awaited[0];
                let message = inbox.get(slot);
                self.x.copy_from_slice(&message.values);
                if !matches!(message.note, Note::Point(_) | Note::Verdict(_)) {
                    return Err(NodeError::OutOfStep { slot });
                }
                self.send_down(message.note.clone(), turn)
            }
            Phase::Evaluating => {
                turn.evaluate(&self.x, &mut self.sum)?;
                self.phase = Phase::Summing;
                None
            }
            Phase::Summing => self.add_up(inbox, turn)?,
        })
    }

    fn average_starts(&mut self, inbox: Inbox, turn: &mut Turn) -> Option<Verdict> {
        let values = &mut turn.post.message.values;
        values.clone_from(&self.x);
        scale(values, 1.0 / turn.config.nodes as f64);
        for &slot in &self.place.sums_from {
            add_scaled(values, 1.0, &inbox.get(slot).values);
        }
        if self.place.sum_to.is_some() {
            self.send_up(Note::None, turn);
            return None;
        }
        self.x.copy_from_slice(values);
        turn.progress.round += self.sweep_rounds();
        self.send_down(Note::Point(*turn.progress), turn)
    }

    fn add_up(&mut self, inbox: Inbox, turn: &mut Turn) -> Result<Option<Verdict>, NodeError> {
        let mut is_defined = true;
        for message in self.place.sums_from.iter().map(|&slot| inbox.get(slot)) {
            is_defined &= message.note != Note::OutOfDomain;
            self.child.value = message.values[0];
            self.child.read_parts(&message.values[1..]);
            self.sum.add(&self.child);
        }
        is_defined &= self.sum.is_finite();
        if self.place.sum_to.is_none() {
            return self.decide(is_defined, turn);
        }
        if !is_defined {
            self.sum.clear();
        }
        let values = &mut turn.post.message.values;
        values.clear();
        values.push(self.sum.value);
        self.sum.parts().for_each(|part| values.extend_from_slice(part));
        self.send_up(if is_defined { Note::None } else { Note::OutOfDomain }, turn);
        Ok(None)
    }

    /// The root's turn: choose the next x, or stop.
    fn decide(&mut self, is_defined: bool, turn: &mut Turn) -> Result<Option<Verdict>, NodeError> {
        let (config, sweep) = (turn.config, self.sweep_rounds());
        turn.progress.round += sweep;
        let newton = match &mut self.newton {
            Some(newton) => newton,
            None if is_defined => self.newton.insert(DampedNewton::new(&self.x, &self.sum)),
            None => {
                let message = "the mean of the nodes' starts is outside the function's domain: choose one `start` for all";
                return Err(NodeError::BadStart(message.to_owned()));
            }
        };
        let mut ending = newton.advance(is_defined.then_some(&self.sum), &mut self.x, config, turn.progress);
        let limit = config.method.max_rounds.unwrap_or(AMPLE_SWEEPS * sweep);
        if ending.is_none() && !all_finite(&self.x) {
            ending = Some(Ending::Overflow { round: turn.progress.round });
            self.x.copy_from_slice(newton.best());
        } else if ending.is_none() && turn.progress.round + sweep > limit {
            let is_users_limit = config.method.max_rounds.is_some() || config.method.tolerance == 0.0;
            ending = Some(newton.explain(config).filter(|_| !is_users_limit).unwrap_or(Ending::MaxRounds));
            self.x.copy_from_slice(newton.best());
        }
        let note = match ending {
            Some(ending) => Note::Verdict(Box::new(ending.verdict(*turn.progress, config))),
            None => Note::Point(*turn.progress),
        };
        Ok(self.send_down(note, turn))
    }

    /// The hops up and down again. A lone node counts one round per iteration.
    fn sweep_rounds(&self) -> u64 {
        (self.place.depths.0 + self.place.depths.1).max(1)
    }

    fn send_up(&mut self, note: Note, turn: &mut Turn) {
        turn.post.message.note = note;
        turn.post.recipients.extend(self.place.sum_to);
        self.phase = Phase::AwaitingPoint;
    }

    fn send_down(&mut self, note: Note, turn: &mut Turn) -> Option<Verdict> {
        self.phase = Phase::Evaluating;
        turn.post.recipients.extend(&self.place.points_to);
        turn.post.message.values.clone_from(&self.x);
        turn.post.message.note = note;
        match &turn.post.message.note {
            Note::Verdict(verdict) => return Some(Verdict::clone(verdict)),
            Note::Point(progress) => *turn.progress = *progress,
            _ => {}
        }
        None
    }
}
