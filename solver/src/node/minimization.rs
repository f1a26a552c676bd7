//! The *minimize* step: a batch of tasks under the scenario's mixing, and the change to `exact`
//! for those on which the paper's recursion makes no headway.

use crate::collective::{Inbox, Wire};
use crate::config::{Config, LocalSpectrum};
use crate::error::NodeError;
use crate::exact::Exact;
use crate::method::{Method, Mixing};
use crate::outcome::{Ending, Minimum, Point, Progress};
use crate::recursion::{Batch, Discovery, Trackers};
use crate::shape::Task;
use crate::steps::Purpose;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Phase {
    Discovering(Discovery),
    Recursing(Batch),
    Exact(Exact),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Minimization {
    method: Method,
    phase: Phase,
    minima: Vec<Option<Minimum>>,
    /// The tasks that went on with `exact`.
    fallen_back: Vec<usize>,
    pub purpose: Purpose,
    first_round: u64,
    pub progress: Progress,
}

impl Minimization {
    /// `max_rounds` in `method` counts from round 0.
    pub fn new(
        method: Method,
        purpose: Purpose,
        round: u64,
        spectrum: Option<LocalSpectrum>,
        tasks: &mut [Task],
        wire: &mut Wire,
    ) -> Result<Self, NodeError> {
        tasks.iter().try_for_each(check_dimension)?;
        let method = match purpose {
            Purpose::Answer => method,
            Purpose::Aside => Method::with_mixing(Mixing::Exact),
            Purpose::Fallback => Method {
                mixing: Mixing::Exact,
                ..method
            },
        };
        let phase = match spectrum {
            _ if method.mixing == Mixing::Exact => {
                Phase::Exact(Exact::new(method, (0..tasks.len()).collect(), tasks, wire))
            }
            Some(spectrum) => Phase::Recursing(Batch::new(method, spectrum, tasks, round, wire)?),
            None => Phase::Discovering(Discovery::new(wire.config, wire.post)),
        };
        let progress = Progress {
            round,
            ..Progress::START
        };
        Ok(Self {
            method,
            phase,
            minima: vec![None; tasks.len()],
            fallen_back: Vec::new(),
            purpose,
            first_round: round,
            progress,
        })
    }

    /// Sets `spectrum` once it has been discovered.
    pub fn advance(
        &mut self,
        inbox: Inbox,
        wire: &mut Wire,
        tasks: &mut [Task],
        spectrum: &mut Option<LocalSpectrum>,
    ) -> Result<Option<Vec<Minimum>>, NodeError> {
        let is_over = match &mut self.phase {
            Phase::Exact(exact) => {
                exact.advance(inbox, wire, tasks, &mut self.progress, &mut self.minima)?
            }
            Phase::Recursing(batch) => {
                batch.advance(inbox, wire, tasks, &mut self.progress, &mut self.minima)?
                    && !self.fall_back(tasks, wire)
            }
            Phase::Discovering(discovery) => {
                self.progress.round += 1;
                if self
                    .method
                    .max_rounds
                    .is_some_and(|limit| self.progress.round >= limit)
                {
                    let at_start = |task: &Task| {
                        Minimum::new(Ending::MaxRounds, task.start.clone(), self.progress)
                    };
                    return Ok(Some(tasks.iter().map(at_start).collect()));
                }
                *spectrum = discovery.advance(inbox, wire.config, wire.post);
                if let Some(spectrum) = *spectrum {
                    self.phase = Phase::Recursing(Batch::new(
                        self.method,
                        spectrum,
                        tasks,
                        self.progress.round,
                        wire,
                    )?);
                }
                false
            }
        };
        if !is_over {
            return Ok(None);
        }
        let mut minima: Vec<Minimum> = self.minima.drain(..).flatten().collect();
        for &task in &self.fallen_back {
            minima[task].has_fallen_back = true;
        }
        Ok(Some(minima))
    }

    /// `exact` begins at the start again, since x may have strayed far from it.
    fn fall_back(&mut self, tasks: &[Task], wire: &mut Wire) -> bool {
        if !self.method.may_fall_back {
            return false;
        }
        let has_failed = |minimum: &mut Minimum| {
            !matches!(minimum.ending, Ending::Converged | Ending::IllConditioned)
        };
        for (task, minimum) in self.minima.iter_mut().enumerate() {
            if minimum.take_if(has_failed).is_some() {
                self.fallen_back.push(task);
            }
        }
        if self.fallen_back.is_empty() {
            return false;
        }
        let method = Method {
            mixing: Mixing::Exact,
            ..self.method
        };
        let exact = Exact::new(method, self.fallen_back.clone(), tasks, wire);
        self.phase = Phase::Exact(exact);
        true
    }

    pub fn has_fallen_back(&self) -> bool {
        self.purpose == Purpose::Fallback || !self.fallen_back.is_empty()
    }

    pub fn rounds(&self) -> u64 {
        self.progress.round - self.first_round
    }

    /// The first task's x.
    pub fn x<'a>(&'a self, tasks: &'a [Task]) -> &'a [f64] {
        let moving = match &self.phase {
            Phase::Discovering(_) => None,
            Phase::Recursing(batch) => batch.first_x(),
            Phase::Exact(exact) => exact.first_x(tasks),
        };
        moving
            .or_else(|| Some(&self.minima.first()?.as_ref()?.x[..]))
            .unwrap_or(&tasks[0].start)
    }

    pub fn first_point(&self) -> Option<Point> {
        match &self.phase {
            Phase::Discovering(_) => None,
            Phase::Recursing(batch) => batch.first_point(),
            Phase::Exact(exact) => exact.first_point.clone(),
        }
    }

    pub fn trackers(&self, config: &Config, tasks: &[Task]) -> Option<Trackers<'_>> {
        let Phase::Recursing(batch) = &self.phase else {
            return None;
        };
        batch.first_trackers(config, tasks)
    }

    /// Makes again the working storage that a checkpoint leaves out.
    pub fn restore(&mut self, tasks: &[Task]) {
        if let Phase::Recursing(batch) = &mut self.phase {
            batch.restore(tasks);
        }
    }
}

fn check_dimension(task: &Task) -> Result<(), NodeError> {
    let (takes, given, due) = (
        task.objective.dimension(),
        task.start.len(),
        task.shape.dimension(),
    );
    if takes == due && given == due {
        return Ok(());
    }
    Err(NodeError::BadStart(format!(
        "the function takes {takes} parameters and the start has {given}, \
         where the run has {due}: make them agree"
    )))
}
