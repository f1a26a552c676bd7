//! Several problems' recursions in the same messages. Each has its own part, and its own vote.

use super::{Estimates, Tracking, Turn};
use crate::method::{Method, Step};
use crate::node::config::Setting;
use crate::node::message::{Inbox, Note};
use crate::node::tree::Wire;
use crate::node::{LocalSpectrum, Minimum, NodeError, Progress, outside_domain};
use crate::shape::Task;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Lane {
    task: usize,
    tracking: Tracking,
    /// Its part of the message.
    values: Vec<f64>,
    progress: Progress,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::node) struct Batch {
    method: Method,
    /// The problems that have not ended.
    lanes: Vec<Lane>,
}

impl Batch {
    pub fn new(
        method: Method,
        spectrum: LocalSpectrum,
        tasks: &mut [Task],
        round: u64,
        wire: &mut Wire,
    ) -> Result<Self, NodeError> {
        let mut lanes = Vec::new();
        for (task, Task { objective, start, shape }) in tasks.iter_mut().enumerate() {
            let mut local = shape.evaluation();
            local.compute(objective.as_mut(), start).map_err(NodeError::Objective)?;
            let is_defined = local.is_finite();
            if !is_defined && !wire.config.has_groups {
                return Err(outside_domain(shape, start));
            } else if !is_defined {
                local.clear();
            }
            check_start_bound(&method, &local.gradient)?;
            let (mut values, mut progress) = (Vec::new(), Progress { round, ..Progress::START });
            let setting = &Setting::new(wire.config, method, shape);
            let turn = &mut Turn {
                setting,
                objective: objective.as_mut(),
                values: &mut values,
                progress: &mut progress,
            };
            let mut tracking = Tracking::new(spectrum, start.clone(), local, turn);
            if !is_defined {
                tracking.freeze(round);
            }
            lanes.push(Lane { task, tracking, values, progress });
        }
        let batch = Self { method, lanes };
        batch.post(wire);
        Ok(batch)
    }

    /// Returns whether every task has its entry in `minima`.
    pub fn advance(
        &mut self,
        inbox: Inbox,
        wire: &mut Wire,
        tasks: &mut [Task],
        progress: &mut Progress,
        minima: &mut [Option<Minimum>],
    ) -> Result<bool, NodeError> {
        let mut offset = 0;
        for (place, Lane { task, tracking, values, progress: own }) in self.lanes.iter_mut().enumerate() {
            for vote in inbox.all().filter_map(|message| message.note.votes().get(place)) {
                tracking.vote.merge(vote);
            }
            let Task { objective, shape, .. } = &mut tasks[*task];
            let (part, setting) = (inbox.from(offset), &Setting::new(wire.config, self.method, shape));
            offset += values.len();
            let turn = &mut Turn { setting, objective: objective.as_mut(), values, progress: own };
            if let Some(ending) = tracking.advance(part, turn)? {
                minima[*task] = Some(tracking.minimum(ending, turn));
            }
            if place == 0 || own.residual > progress.residual {
                *progress = *own;
            }
        }
        self.lanes.retain(|lane| minima[lane.task].is_none());
        if !self.lanes.is_empty() {
            self.post(wire);
        }
        Ok(self.lanes.is_empty())
    }

    fn post(&self, wire: &mut Wire) {
        let message = &mut wire.post.message;
        message.values.clear();
        for lane in &self.lanes {
            message.values.extend_from_slice(&lane.values);
        }
        message.note = match &self.lanes[..] {
            [only] => Note::Vote(only.tracking.vote),
            lanes => Note::Votes(lanes.iter().map(|lane| lane.tracking.vote).collect()),
        };
        wire.post.exchange_with_all(wire.config);
    }

    pub fn first_x(&self) -> Option<&[f64]> {
        self.lanes.first().filter(|lane| lane.task == 0).map(|lane| &lane.tracking.x[..])
    }

    pub fn first_estimates(&self, tasks: &[Task]) -> Option<Estimates<'_>> {
        let lane = self.lanes.first()?;
        Estimates::of(&lane.values, &tasks[lane.task].shape, self.method.algorithm)
    }

    pub fn restore(&mut self, tasks: &[Task]) {
        for lane in &mut self.lanes {
            lane.tracking.restore(&tasks[lane.task].shape);
        }
    }
}

fn check_start_bound(method: &Method, gradient: &[f64]) -> Result<(), NodeError> {
    let slope = crate::algebra::norm(gradient);
    match method.step {
        Step::Guaranteed(bounds) if slope > bounds.start => Err(NodeError::BadStart(format!(
            "the gradient at the start has length {slope:.4e}, so `start_bound` = {} is no bound: raise it",
            bounds.start
        ))),
        _ => Ok(()),
    }
}
