//! Several problems' recursions in the same messages. Each has its own part, and its own vote.

use super::lane::{Lane, Trackers};
use crate::collective::{Inbox, Note, Wire};
use crate::config::{Config, LocalSpectrum, Setting};
use crate::error::{NodeError, outside_domain};
use crate::method::{Method, Step};
use crate::outcome::{Minimum, Point, Progress};
use crate::shape::Task;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Batch {
    method: Method,
    /// The problems that have not ended, each with its place among the tasks.
    lanes: Vec<(usize, Lane)>,
    /// Where the first task ended.
    first_end: Option<Point>,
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
        for (
            task,
            Task {
                objective,
                start,
                shape,
            },
        ) in tasks.iter_mut().enumerate()
        {
            let mut local = shape.evaluation();
            local
                .compute(objective.as_mut(), start)
                .map_err(NodeError::Objective)?;
            let is_defined = local.is_finite();
            if !is_defined && !shape.may_fail_alone {
                return Err(outside_domain(shape, start));
            } else if !is_defined {
                local.clear();
            }
            check_start_bound(&method, &local.gradient)?;
            let setting = Setting::new(wire.config, method, shape);
            let mut lane = Lane::new(spectrum, start.clone(), local, round, &setting);
            if !is_defined {
                lane.freeze();
            }
            lanes.push((task, lane));
        }
        let batch = Self {
            method,
            lanes,
            first_end: None,
        };
        batch.post(wire);
        Ok(batch)
    }

    /// Returns whether every task has its entry in `minima`. `progress` becomes the worst lane's.
    pub fn advance(
        &mut self,
        inbox: Inbox,
        wire: &mut Wire,
        tasks: &mut [Task],
        progress: &mut Progress,
        minima: &mut [Option<Minimum>],
    ) -> Result<bool, NodeError> {
        let mut offset = 0;
        for (place, (task, lane)) in self.lanes.iter_mut().enumerate() {
            for vote in inbox
                .all()
                .filter_map(|message| message.note.votes().get(place))
            {
                lane.ballot.flooding.merge(vote);
            }
            let Task {
                objective, shape, ..
            } = &mut tasks[*task];
            let setting = Setting::new(wire.config, self.method, shape);
            let part = inbox.from(offset);
            offset += lane.posted_len();
            minima[*task] = lane.advance(part, &setting, objective.as_mut())?;
            if *task == 0 && minima[0].is_some() {
                self.first_end = Some(lane.point());
            }
            if place == 0 || lane.progress.residual > progress.residual {
                *progress = lane.progress;
            }
        }
        self.lanes.retain(|(task, _)| minima[*task].is_none());
        if !self.lanes.is_empty() {
            self.post(wire);
        }
        Ok(self.lanes.is_empty())
    }

    fn post(&self, wire: &mut Wire) {
        let message = &mut wire.post.message;
        message.values.clear();
        for (_, lane) in &self.lanes {
            lane.post(&mut message.values);
        }
        message.note = match &self.lanes[..] {
            [(_, only)] => Note::Vote(only.ballot.flooding),
            lanes => Note::Votes(lanes.iter().map(|(_, lane)| lane.ballot.flooding).collect()),
        };
        wire.post.exchange_with_all(wire.config);
    }

    pub fn first_x(&self) -> Option<&[f64]> {
        self.lanes
            .first()
            .filter(|(task, _)| *task == 0)
            .map(|(_, lane)| lane.x())
    }

    pub fn first_point(&self) -> Option<Point> {
        (self.first_end.clone()).or_else(|| Some(self.lanes.first()?.1.point()))
    }

    pub fn first_trackers(&self, config: &Config, tasks: &[Task]) -> Option<Trackers<'_>> {
        let (task, lane) = self.lanes.first()?;
        lane.trackers(&Setting::new(config, self.method, &tasks[*task].shape))
    }

    pub fn restore(&mut self, tasks: &[Task]) {
        for (task, lane) in &mut self.lanes {
            lane.restore(&tasks[*task].shape);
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
