//! `exact` mixing: sums flow up an in-tree to one root, and its next x flows down an out-tree.
//! That is Newton's method on the pooled function, at one round per hop. The idea is that of
//! DAN (Zhang, You and Başar). The problems of a batch share the messages.
//!
//! Upwards, each problem has a count of nodes at which it is not finite, its value and its
//! derivatives, or its gradient alone. Downwards it has its x, and at its end its information.

use crate::Evaluation;
use crate::algebra::{Symmetric, all_finite, triangle_len};
use crate::collective::{Addend, Ended, Inbox, Note, Wire};
use crate::config::Setting;
use crate::dense::{DenseNewton, Next, Wanted};
use crate::error::{NodeError, outside_domain};
use crate::method::{Algorithm, Method};
use crate::outcome::{Ending, Minimum, Point, Progress};
use crate::shape::{Shape, Task};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Phase {
    AveragingStarts(Addend),
    AwaitingPoints,
    /// A phase of its own, so that x is on its way to the children before the work begins.
    Evaluating,
    Summing(Addend),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Exact {
    method: Method,
    phase: Phase,
    /// The tasks that have not ended, and their x one after the other.
    active: Vec<usize>,
    points: Vec<f64>,
    /// Those among them of which this sweep wants no Hessian.
    gradients_only: Vec<usize>,
    /// Only the root has these, one per active task.
    newtons: Vec<Option<Box<DenseNewton>>>,
    is_at_start: bool,
    /// The first task's latest evaluation.
    pub first_point: Option<Point>,
}

fn block_len(shape: &Shape, wanted: Wanted) -> usize {
    2 + match wanted {
        Wanted::Gradient => shape.dimension(),
        Wanted::Hessian => shape.derivatives_len(Algorithm::NEWTON),
    }
}

fn wanted(gradients_only: &[usize], task: usize) -> Wanted {
    if gradients_only.contains(&task) {
        Wanted::Gradient
    } else {
        Wanted::Hessian
    }
}

/// Reuses `evaluation`'s storage where the last task had the same shape.
fn reshape(evaluation: &mut Evaluation, shape: &Shape) {
    if evaluation.gradient.len() != shape.dimension()
        || evaluation.gauss_newton.is_some() != shape.has_gauss_newton
    {
        *evaluation = shape.evaluation();
    }
}

impl Exact {
    /// `max_rounds` in `method` counts from round 0.
    pub fn new(method: Method, active: Vec<usize>, tasks: &[Task], wire: &mut Wire) -> Self {
        let points: Vec<f64> = active
            .iter()
            .flat_map(|&task| &tasks[task].start)
            .copied()
            .collect();
        let starts_differ = active.iter().any(|&task| tasks[task].shape.starts_differ);
        let phase = if starts_differ {
            let share = 1.0 / wire.config.nodes() as f64;
            Phase::AveragingStarts(wire.begin_sum(points.iter().map(|x| x * share).collect()))
        } else {
            wire.post.await_from([], None);
            Phase::Evaluating
        };
        Self {
            method,
            phase,
            newtons: vec![
                None;
                if wire.config.tree.sum_to.is_none() {
                    active.len()
                } else {
                    0
                }
            ],
            active,
            points,
            gradients_only: Vec::new(),
            is_at_start: !starts_differ,
            first_point: None,
        }
    }

    pub fn first_x(&self, tasks: &[Task]) -> Option<&[f64]> {
        (self.active.first() == Some(&0)).then(|| &self.points[..tasks[0].shape.dimension()])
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
        match std::mem::replace(&mut self.phase, Phase::AwaitingPoints) {
            Phase::Evaluating => {
                let own = self.evaluate(tasks, wire)?;
                self.phase = Phase::Summing(wire.begin_sum(own));
                return Ok(false);
            }
            Phase::AveragingStarts(own) => {
                let Some(mean) = wire.add_up(own, inbox)? else {
                    return Ok(false);
                };
                progress.round += wire.config.tree.sweep_rounds();
                wire.post.message.values = mean;
                wire.post.message.note = Note::Points(*progress, Vec::new(), Vec::new());
                wire.send_down();
            }
            Phase::Summing(own) => {
                let Some(total) = wire.add_up(own, inbox)? else {
                    return Ok(false);
                };
                self.decide(&total, tasks, wire, *progress)?;
                wire.send_down();
            }
            Phase::AwaitingPoints => wire.pass_down(inbox),
        }
        self.phase = Phase::Evaluating;
        self.take_points(wire, tasks, progress, minima)
            .ok_or(NodeError::Malformed)?;
        Ok(self.active.is_empty())
    }

    fn evaluate(&mut self, tasks: &mut [Task], wire: &Wire) -> Result<Vec<f64>, NodeError> {
        let mut own = Vec::with_capacity(
            self.active
                .iter()
                .map(|&task| block_len(&tasks[task].shape, wanted(&self.gradients_only, task)))
                .sum(),
        );
        let (mut points, mut at_x) = (&self.points[..], Evaluation::new(0));
        for &task in &self.active {
            let Task {
                objective, shape, ..
            } = &mut tasks[task];
            let x = points.split_off(..shape.dimension()).unwrap_or_default();
            reshape(&mut at_x, shape);
            let wanted = wanted(&self.gradients_only, task);
            let computed = match wanted {
                Wanted::Gradient => at_x.compute_gradient(objective.as_mut(), x),
                Wanted::Hessian => at_x.compute(objective.as_mut(), x),
            };
            computed.map_err(NodeError::Objective)?;
            if task == 0 {
                let (x, value) = (x.to_vec(), at_x.value);
                self.first_point = Some(Point { x, value });
            }
            let start = own.len();
            own.extend([0.0, at_x.value]);
            let parts = if wanted == Wanted::Gradient {
                1
            } else {
                usize::MAX
            };
            at_x.parts()
                .take(parts)
                .for_each(|part| own.extend_from_slice(part));
            if wire.fits(&own[start..]) {
                continue;
            } else if self.is_at_start && !shape.may_fail_alone {
                return Err(if wire.masks.is_some() && at_x.is_finite() {
                    NodeError::BeyondMasks
                } else {
                    outside_domain(shape, x)
                });
            }
            own[start..].fill(0.0);
            own[start] = 1.0;
        }
        self.is_at_start = false;
        Ok(own)
    }

    /// The root's turn: for each task, choose the next x or stop. Posts the message.
    fn decide(
        &mut self,
        mut total: &[f64],
        tasks: &[Task],
        wire: &mut Wire,
        mut progress: Progress,
    ) -> Result<(), NodeError> {
        let sweep = wire.config.tree.sweep_rounds();
        progress.round += sweep;
        let is_last = (self.method.max_rounds).is_some_and(|limit| progress.round + sweep > limit);
        let (mut points, mut pooled) = (&mut self.points[..], Evaluation::new(0));
        let (mut ended, mut information, mut worst) = (
            Vec::new(),
            Vec::new(),
            Progress {
                residual: 0.0,
                ..progress
            },
        );
        let mut gradients_only = Vec::new();
        for (&task, newton) in self.active.iter().zip(&mut self.newtons) {
            let setting = &Setting::new(wire.config, self.method, &tasks[task].shape);
            let block = total
                .split_off(..block_len(setting.shape, wanted(&self.gradients_only, task)))
                .unwrap_or_default();
            let x = points
                .split_off_mut(..setting.shape.dimension())
                .unwrap_or_default();
            reshape(&mut pooled, setting.shape);
            pooled.read_parts(&block[2..]);
            pooled.value = block[1]
                + setting
                    .shape
                    .constraints
                    .as_ref()
                    .map_or(0.0, |constraints| constraints.penalty(x));
            let is_defined = block[0] == 0.0;
            let mut own = progress;
            let ending = match newton {
                None if !is_defined && setting.shape.may_fail_alone => Some(Ending::OutsideDomain),
                None if !is_defined => {
                    let message = "the mean of the nodes' starts is outside the function's \
                                   domain: choose one `start` for all";
                    return Err(NodeError::BadStart(message.to_owned()));
                }
                None if wire.masks.is_some() && is_below_masks(&pooled.hessian) => {
                    return Err(NodeError::BeyondMasks);
                }
                _ => {
                    let Setting { shape, method, .. } = setting;
                    let newton = newton.get_or_insert_with(|| {
                        Box::new(DenseNewton::new(x, &pooled, shape, method))
                    });
                    let ending =
                        match newton.advance(is_defined.then_some(&pooled), x, shape, method) {
                            Next::End(ending) => Some(ending),
                            Next::Trial | Next::Probe => {
                                is_last.then(|| newton.cut_short(x, shape))
                            }
                        };
                    own = newton.progress(own.round);
                    ending
                }
            };
            if ending.is_none()
                && newton
                    .as_ref()
                    .is_some_and(|newton| newton.wanted() == Wanted::Gradient)
            {
                gradients_only.push(task);
            }
            if own.residual >= worst.residual {
                worst = own;
            }
            if let Some(ending) = ending {
                if let (Ending::Converged, Some(newton)) = (&ending, newton.take()) {
                    information.extend_from_slice(newton.information().packed());
                }
                ended.push(Ended {
                    task,
                    ending,
                    progress: own,
                });
            }
        }
        debug_assert!(all_finite(&self.points));
        wire.post.message.values = [&self.points[..], &information].concat();
        wire.post.message.note = Note::Points(worst, ended, gradients_only);
        Ok(())
    }

    /// Reads the root's message, which this node has just posted. `None` if it is malformed.
    fn take_points(
        &mut self,
        wire: &Wire,
        tasks: &[Task],
        progress: &mut Progress,
        minima: &mut [Option<Minimum>],
    ) -> Option<()> {
        let Note::Points(latest, ended, gradients_only) = &wire.post.message.note else {
            return None;
        };
        *progress = *latest;
        self.gradients_only.clone_from(gradients_only);
        let (mut points, mut information) = wire
            .post
            .message
            .values
            .split_at_checked(self.points.len())?;
        let mut ended = ended.iter().peekable();
        self.points.clear();
        for &task in &self.active {
            let order = tasks[task].shape.dimension();
            let x = points.split_off(..order)?;
            let Some(Ended {
                ending, progress, ..
            }) = ended.next_if(|ended| ended.task == task)
            else {
                self.points.extend_from_slice(x);
                continue;
            };
            let mut minimum = Minimum::new(ending.clone(), x.to_vec(), *progress);
            if minimum.is_converged() {
                minimum.information = Some(Symmetric::from_packed(
                    order,
                    information.split_off(..triangle_len(order))?,
                ));
            }
            minima[task] = Some(minimum);
        }
        let mut goes_on = self.active.iter().map(|&task| minima[task].is_none());
        self.newtons.retain(|_| goes_on.next() == Some(true));
        self.active.retain(|&task| minima[task].is_none());
        Some(())
    }
}

fn is_below_masks(hessian: &Symmetric) -> bool {
    (0..hessian.order()).any(|k| {
        (f64::MIN_POSITIVE..crate::collective::masks::SMALLEST).contains(&hessian[(k, k)].abs())
    })
}
