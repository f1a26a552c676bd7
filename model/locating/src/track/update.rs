//! An iterated Kalman update as a sum of local functions.
//!
//! The unknowns are a tag's state at the window's end, and then when each of its pings left. Every node
//! takes the first Gauss–Newton steps from the same sums. Only an update that needs more is minimised.

use super::belief::Belief;
use crate::objective::{Reading, Sight};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::{Loss, Term};
use dnewton_solver::algebra::{
    Cholesky, Symmetric, add_scaled, difference, dot, norm, triangle_len,
};
use dnewton_solver::collective::SparseSum;
use dnewton_solver::controller::{is_no_worse, is_within};
use dnewton_solver::dense::newton_target;
use dnewton_solver::method::Mixing;
use dnewton_solver::outcome::Verdict;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use std::sync::Arc;

/// In standard errors: the most that an update may be off.
pub(super) const TOLERANCE: f64 = 0.1;
/// In standard deviations of a reading: a miss that noise cannot explain.
pub(super) const WILD: f64 = 10.0;
const OWN_STEPS: usize = 2;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub reading: Reading,
    /// Its time less the window's end.
    pub before: f64,
    /// The unknown that is added to the distance: the bias, or its ping's emission.
    pub offset: Option<usize>,
}

impl Sample {
    pub fn sight(&self, axes: usize, x: &[f64]) -> Sight {
        let mut position = [0.0; 3];
        for k in 0..axes {
            position[k] = x[k] + self.before * x[k + axes];
        }
        self.reading
            .sight(&position[..axes], self.offset.map_or(0.0, |k| x[k]))
    }
}

/// One node's readings of one tag in one window.
#[derive(Clone)]
pub(super) struct Samples {
    pub axes: usize,
    pub loss: Loss,
    /// The standard deviation of a bias that the readings may have.
    pub bias: f64,
    pub all: Vec<Sample>,
}

/// The sums of a pull that come before its gradient and its Hessian.
const VALUE: usize = 0;
const COUNT: usize = 1;
const WILD_COUNT: usize = 2;
const WEIGHT: usize = 3;
/// How fast the slopes change with the position, and the robust weights with the residual.
const BENDING: usize = 4;
const REWEIGHTING: usize = 5;
const HEAD: usize = 6;

impl Samples {
    /// How the readings pull at `x`. The reweighted JᵀJ stands for the Hessian: it is never indefinite, and gives the covariance.
    pub fn pull(&self, x: &[f64]) -> Vec<f64> {
        let mut pull = vec![0.0; HEAD + x.len() + triangle_len(x.len())];
        let (head, derivatives) = pull.split_at_mut(HEAD);
        let (gradient, hessian) = derivatives.split_at_mut(x.len());
        let mut slopes = vec![0.0; x.len()];
        for sample in &self.all {
            let (
                reading,
                Sight {
                    residual,
                    direction,
                    distance,
                },
            ) = (&sample.reading, sample.sight(self.axes, x));
            slopes.fill(0.0);
            for k in 0..self.axes {
                (slopes[k], slopes[k + self.axes]) = (direction[k], sample.before * direction[k]);
            }
            if let Some(k) = sample.offset {
                slopes[k] = 1.0;
            }
            let Term {
                value,
                weight: share,
                ..
            } = self.loss.at(residual, reading.scale);
            let weight = reading.weight() * share;
            head[VALUE] += reading.weight() * value;
            head[COUNT] += 1.0;
            head[WILD_COUNT] += f64::from(residual.abs() > WILD * (reading.noise + self.bias));
            head[WEIGHT] += weight;
            head[BENDING] += 1.0 / distance.max(reading.noise);
            if self.loss != Loss::Squared {
                head[REWEIGHTING] +=
                    (residual.abs() / reading.scale).clamp(0.2, 1.0) / reading.scale;
            }
            add_scaled(gradient, weight * residual, &slopes);
            for (i, slope) in slopes.iter().enumerate() {
                add_scaled(
                    &mut hessian[triangle_len(i)..triangle_len(i + 1)],
                    weight * slope,
                    &slopes,
                );
            }
        }
        pull
    }
}

#[derive(Clone)]
struct Prior {
    mean: Vec<f64>,
    information: Symmetric,
}

impl Prior {
    /// `pull` with this `share` of the prior.
    fn join(&self, share: f64, x: &[f64], pull: &[f64], out: &mut Evaluation) {
        let offset = difference(x, &self.mean);
        let mut slope = vec![0.0; offset.len()];
        self.information.multiply(&offset, &mut slope);
        out.read_parts(&pull[HEAD..]);
        out.value = pull[VALUE] + 0.5 * share * dot(&offset, &slope);
        add_scaled(&mut out.gradient, share, &slope);
        add_scaled(out.hessian.packed_mut(), share, self.information.packed());
    }
}

/// One node's function, for the solver.
struct Share {
    samples: Samples,
    prior: Prior,
    share: f64,
    dimension: usize,
}

impl Objective for Share {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.prior.join(self.share, x, &self.samples.pull(x), out);
        Ok(())
    }
}

pub(super) struct Posterior {
    pub information: Symmetric,
    /// The least loss, prior included.
    pub cost: f64,
    pub has_wild_reading: bool,
}

pub(super) struct Update {
    pub samples: Samples,
    pub x: Vec<f64>,
    /// The pooled pull at x, where it is known.
    pub pull: Option<Vec<f64>>,
    /// An error is the verdict of a minimisation that failed.
    pub end: Option<Result<Posterior, Verdict>>,
    prior: Prior,
    shape: Arc<Shape>,
    /// The lowest point so far, and its loss.
    best: Option<(Vec<f64>, f64)>,
}

impl Update {
    /// `None` if rounding has left the prior's covariance indefinite.
    pub fn new(
        prior: Belief,
        emissions: &[f64],
        samples: Samples,
        shape: &Arc<Shape>,
    ) -> Option<Self> {
        let information = Cholesky::of(&prior.covariance)?.inverse_matrix();
        let shape = match emissions.len() {
            0 => shape.clone(),
            pings => {
                Arc::new(Shape::clone(shape).extended(vec!["a time of emission".to_owned(); pings]))
            }
        };
        let x = [&prior.mean[..], emissions].concat();
        Some(Self {
            samples,
            x,
            pull: None,
            end: None,
            prior: Prior {
                mean: prior.mean,
                information,
            },
            shape,
            best: None,
        })
    }

    /// The pooled function at x, and where the Gauss–Newton step from there ends.
    fn propose(&self, pull: &[f64]) -> Option<(Evaluation, Vec<f64>)> {
        let mut pooled = Evaluation::new(self.x.len());
        self.prior.join(1.0, &self.x, pull, &mut pooled);
        let target = newton_target(&self.x, &pooled, self.shape.constraints.as_ref())?;
        pooled.is_finite().then_some((pooled, target))
    }

    /// What the next step would be at most, in standard errors. It comes from how far this one moves the slopes and the weights.
    fn error_after(&self, step: &[f64], pooled: &Evaluation, pull: &[f64]) -> f64 {
        let length = pooled.hessian.quadratic_form(step).sqrt();
        let of_readings =
            Symmetric::from_packed(step.len(), &pull[HEAD + step.len()..]).quadratic_form(step);
        let change_of_residuals = (of_readings.max(0.0) / pull[WEIGHT]).sqrt();
        let change = (norm(&step[..self.samples.axes]) * pull[BENDING]
            + change_of_residuals * pull[REWEIGHTING])
            / pull[COUNT];
        length.min((length + 1.0) * change)
    }

    fn conclude(&mut self, pooled: Evaluation, cost: f64, pull: &[f64]) {
        self.end = Some(Ok(Posterior {
            information: pooled.hessian,
            cost,
            has_wild_reading: pull[WILD_COUNT] > 0.0,
        }));
    }

    fn step(&mut self, may_end: bool) {
        let Some(pull) = self.pull.take() else {
            return;
        };
        let is_lower = |value: f64| {
            self.best
                .as_ref()
                .is_none_or(|best| is_no_worse(value, best.1))
        };
        let Some((pooled, target)) = self
            .propose(&pull)
            .filter(|(pooled, _)| is_lower(pooled.value))
        else {
            if let Some((x, _)) = &self.best {
                self.x.clone_from(x);
            }
            return;
        };
        let step = difference(&target, &self.x);
        self.best = Some((std::mem::replace(&mut self.x, target), pooled.value));
        if may_end && is_within(self.error_after(&step, &pooled, &pull), TOLERANCE) {
            let cost = pooled.value
                + dot(&pooled.gradient, &step)
                + 0.5 * pooled.hessian.quadratic_form(&step);
            self.conclude(pooled, cost, &pull);
        }
    }

    fn task(&self, nodes: usize) -> Task {
        let share = Share {
            samples: self.samples.clone(),
            prior: self.prior.clone(),
            share: 1.0 / nodes as f64,
            dimension: self.x.len(),
        };
        Task::new(share, self.x.clone(), self.shape.clone())
    }
}

/// One sweep for all updates that are open and lack their pull. It takes none if there are none.
async fn pool_pulls(run: &Run<'_>, updates: &mut [Update]) {
    let lacking = || {
        updates
            .iter()
            .enumerate()
            .filter(|(_, update)| update.end.is_none() && update.pull.is_none())
    };
    if lacking().next().is_none() {
        return;
    }
    let heard = lacking().filter(|(_, update)| !update.samples.all.is_empty());
    let blocks = heard
        .map(|(key, update)| (key as u64, update.samples.pull(&update.x)))
        .collect();
    for (key, pull) in run
        .steps
        .sparse_sum(SparseSum {
            rank: Some(0),
            blocks,
            always: Vec::new(),
        })
        .await
        .blocks
    {
        if let Some(update) = updates.get_mut(key as usize) {
            update.pull = Some(pull);
        }
    }
}

/// Gives an `end` to each update whose sums are finite.
pub(super) async fn solve(run: &Run<'_>, updates: &mut [Update]) {
    // Any other mixing has been asked for by name, and then gives every answer.
    let may_end = run.method.mixing == Mixing::Exact;
    for _ in 0..OWN_STEPS {
        pool_pulls(run, updates).await;
        for update in updates.iter_mut() {
            update.step(may_end);
        }
    }
    let open: Vec<usize> = (0..updates.len())
        .filter(|&k| updates[k].end.is_none())
        .collect();
    let mut minima = run
        .steps
        .minimize_all(
            open.iter()
                .map(|&k| updates[k].task(run.steps.nodes))
                .collect(),
        )
        .await;
    run.make_common(&mut minima).await;
    for (&k, minimum) in open.iter().zip(minima) {
        let update = &mut updates[k];
        if minimum.is_converged() {
            update.x = minimum.x;
        } else {
            update.end = Some(Err(minimum.verdict(&run.method, &update.shape)));
        }
    }
    pool_pulls(run, updates).await;
    for update in updates {
        if let Some(pull) = update.pull.take()
            && let Some((pooled, _)) = update.propose(&pull)
        {
            let cost = pooled.value;
            update.conclude(pooled, cost, &pull);
        }
    }
}
