//! What every kind's recipe is given, and the steps that several of them share.

use super::findings::{self, Answer, Dispersion, finite};
use super::site::Site;
use crate::{Agreed, Findings};
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, all_finite, difference, largest};
use dnewton_solver::commit::{History, Position, TableId};
use dnewton_solver::config::Config;
use dnewton_solver::constraints::Quadratic;
use dnewton_solver::error_scale::relative_change;
use dnewton_solver::method::{Algorithm, Method, Mixing};
use dnewton_solver::outcome::{Ending, Minimum};
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Steps;
use dnewton_solver::{Evaluation, Objective, Shared};
use std::sync::Arc;

/// Where a node stood when it lost a neighbour, or when another release stored it.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Resumption {
    /// Each parameter's name and value. Empty for a fresh start.
    pub x: Vec<(String, f64)>,
}

#[derive(Clone)]
pub struct Run<'a> {
    pub steps: Steps,
    pub site: &'a Site,
    pub agreed: &'a Agreed,
    pub method: Method,
    pub config: &'a Config,
    /// This node's commits so far, where its driver keeps them.
    pub history: Option<&'a dyn History>,
    pub shape: &'a Arc<Shape>,
    pub resumption: &'a Resumption,
    /// What the recipe last committed.
    pub carried: &'a [u8],
}

/// A converged minimum as all nodes know it, to the bit.
pub struct Settled {
    pub x: Vec<f64>,
    pub information: Option<Symmetric>,
    pub accuracy: f64,
}

impl Run<'_> {
    /// The start of a table of estimates that begins in this epoch.
    pub fn new_table(&self) -> Position {
        Position::start_of(TableId {
            run: self.config.run,
            epoch: self.config.membership.epoch,
        })
    }

    /// The paper's recursion as printed, with nothing before its first round.
    pub fn is_as_printed(&self) -> bool {
        !self.method.is_guarded()
    }

    /// Its recursion or its case study, which end with their last round and each node's own x.
    fn is_papers_experiment(&self) -> bool {
        self.is_as_printed() || self.site.settings.traits.drawn_nodes.is_some()
    }

    pub fn is_pooled(&self, minimum: &Minimum) -> bool {
        self.method.mixing == Mixing::Exact || minimum.has_fallen_back
    }

    /// The scenario's start, or else `own`, or else zeros. A resumed node goes on from its x.
    pub fn start(&self, own: Option<Vec<f64>>) -> Vec<f64> {
        let mut start = self
            .site
            .settings
            .common
            .start
            .clone()
            .or(own)
            .unwrap_or_else(|| vec![0.0; self.agreed.names.len()]);
        for (start, name) in start.iter_mut().zip(&self.agreed.names) {
            *start = self
                .resumption
                .x
                .iter()
                .find(|entry| entry.0 == *name)
                .map_or(*start, |entry| entry.1);
        }
        start
    }

    /// For a side calculation with parameters of its own.
    pub fn side_shape(&self, dimension: usize) -> Shape {
        Shape {
            may_fail_alone: self.shape.may_fail_alone,
            ..Shape::numbered(dimension)
        }
    }

    pub fn with_ridge(&self, objective: Box<dyn Objective>) -> Box<dyn Objective> {
        self.site
            .ridge(self.agreed, self.steps.nodes)
            .around(objective)
    }

    /// Whether a failure is worth further steps. It is not if the user limited the rounds.
    pub fn may_diagnose(&self) -> bool {
        self.method.tolerance > 0.0 && self.method.max_rounds.is_none()
    }

    /// The first node's x, at every node.
    pub async fn common_x(&self, minimum: &Minimum) -> Vec<f64> {
        if self.is_pooled(minimum) {
            minimum.x.clone()
        } else {
            self.steps.broadcast(0, minimum.x.clone()).await
        }
    }

    /// The same for a batch.
    pub async fn make_common(&self, minima: &mut [Minimum]) {
        if minima.iter().all(|minimum| self.is_pooled(minimum)) {
            return;
        }
        let own: Vec<Vec<f64>> = minima.iter().map(|minimum| minimum.x.clone()).collect();
        for (minimum, x) in minima.iter_mut().zip(self.steps.broadcast(0, own).await) {
            minimum.x = x;
        }
    }

    /// The paper's recursion leaves each node within the tolerance of the minimum. One pooled
    /// Newton step from there brings all to one x, and gives the exact Hessian. It is also a check:
    /// if it is long, `exact` mixing goes on and replaces `minimum`. `None` if that has not converged.
    pub async fn settle(
        &self,
        minimum: &mut Minimum,
        objective: Box<dyn Objective>,
        shape: &Arc<Shape>,
    ) -> Option<Settled> {
        let residual = minimum.progress.residual;
        let as_it_is = |minimum: &Minimum, accuracy| {
            minimum.is_converged().then(|| Settled {
                x: minimum.x.clone(),
                information: minimum.information.clone(),
                accuracy,
            })
        };
        if self.is_pooled(minimum) || !minimum.is_converged() {
            // `exact` has taken one more Newton step after its last residual.
            return as_it_is(minimum, residual * residual);
        } else if self.is_papers_experiment() || self.method.algorithm != Algorithm::NEWTON {
            return as_it_is(minimum, residual);
        }
        let (x, mut objective) = (self.common_x(minimum).await, objective);
        let pooled = self.pool(objective.as_mut(), &x, shape).await;
        let next = newton_step(&x, &pooled, shape).filter(|next| all_finite(next));
        let is_short = |next: &Vec<f64>| {
            relative_change(
                &x,
                &pooled,
                shape,
                next.iter().zip(&x).map(|(next, x)| next - x),
            ) <= (100.0 * self.method.tolerance).max(1e-5)
        };
        if let Some(next) = next.filter(is_short)
            && (shape.is_convex
                || self
                    .keeps_curvature(objective.as_mut(), [&x, &next], &pooled, shape)
                    .await)
        {
            return Some(Settled {
                x: next,
                information: Some(pooled.information().clone()),
                accuracy: residual * residual,
            });
        }
        let shape = Arc::new(Shape {
            can_change_basis: false,
            starts_differ: false,
            ..Shape::clone(shape)
        });
        *minimum = self.steps.fall_back(Task::boxed(objective, x, shape)).await;
        as_it_is(minimum, minimum.progress.residual.powi(2))
    }

    /// On the way to an inflection each step halves the curvature, however short the step is.
    async fn keeps_curvature(
        &self,
        objective: &mut dyn Objective,
        [x, next]: [&[f64]; 2],
        at_x: &Evaluation,
        shape: &Shape,
    ) -> bool {
        let step = difference(next, x);
        let at_next = self.pool(objective, next, shape).await;
        at_next.hessian.quadratic_form(&step) >= 0.75 * at_x.hessian.quadratic_form(&step)
    }

    pub async fn sum_array<const N: usize>(&self, own: [f64; N]) -> [f64; N] {
        self.steps
            .sum(own.to_vec())
            .await
            .try_into()
            .unwrap_or([f64::NAN; N])
    }

    /// The sum of all nodes' functions at `x`.
    pub async fn pool(
        &self,
        objective: &mut dyn Objective,
        x: &[f64],
        shape: &Shape,
    ) -> Evaluation {
        let mut at_x = shape.evaluation();
        if at_x.compute(objective, x).is_err() {
            at_x.value = f64::NAN;
        }
        let own = at_x
            .parts()
            .flatten()
            .chain([&at_x.value])
            .copied()
            .collect();
        let mut total = self.steps.sum(own).await;
        at_x.value = total.pop().unwrap_or(f64::NAN);
        at_x.read_parts(&total);
        at_x
    }

    pub fn l1_penalty(&self, x: &[f64]) -> f64 {
        self.shape
            .constraints
            .as_ref()
            .map_or(0.0, |constraints| constraints.penalty(x))
    }

    /// For a run that takes no further step: the coordinator adds up the nodes' values.
    pub fn unsummed(&self, value: f64, x: &[f64]) -> Findings {
        let share = value + self.l1_penalty(x) / self.steps.nodes as f64;
        Findings {
            objective_share: finite(share).filter(|_| !self.site.settings.is_masked()),
            ..Findings::default()
        }
    }

    pub fn dispersion(&self) -> Dispersion {
        if self.shape.is_least_squares {
            Dispersion::FromObjective
        } else {
            Dispersion::One
        }
    }

    /// Adds the covariance, as the inverse of the information.
    pub fn with_errors(&self, findings: Findings, settled: &Settled) -> Findings {
        let held = findings::held(self.shape.constraints.as_ref(), &settled.x);
        Findings {
            covariance: settled
                .information
                .as_ref()
                .and_then(|information| findings::invert(information, &held)),
            dispersion: self.dispersion(),
            accuracy: settled.accuracy,
            held,
            ..findings
        }
    }

    /// The plainest recipe: minimise, and add up the value and the rows.
    pub async fn minimize_once(
        &self,
        objective: Box<dyn Objective>,
        own_start: Option<Vec<f64>>,
        rows: usize,
    ) -> Answer {
        let mut objective = Shared::new(self.with_ridge(objective));
        let start = self.start(own_start);
        let mut minimum = self
            .steps
            .minimize(Task::new(
                objective.clone(),
                start.clone(),
                self.shape.clone(),
            ))
            .await;
        let Some(settled) = self
            .settle(&mut minimum, Box::new(objective.clone()), self.shape)
            .await
        else {
            let findings = self.unsummed(value_at(&mut objective, &minimum.x), &minimum.x);
            if self.may_diagnose()
                && !self.is_as_printed()
                && self.is_unbounded(&minimum, &start, &mut objective).await
            {
                minimum.ending = Ending::Unbounded;
            }
            return Answer {
                verdict: minimum.verdict(&self.method, self.shape),
                x: minimum.x,
                findings,
            };
        };
        let value = value_at(&mut objective, &settled.x);

        let findings = if self.is_papers_experiment()
            && self.agreed.groups.is_empty()
            && !self.site.settings.is_masked()
        {
            self.unsummed(value, &settled.x)
        } else {
            let total = self.steps.sum(vec![value, rows as f64]).await;
            Findings {
                objective: finite(total[0] + self.l1_penalty(&settled.x)),
                rows: Some(total[1] as usize),
                ..Findings::default()
            }
        };
        let findings = self.with_errors(findings, &settled);
        Answer {
            verdict: minimum.verdict(&self.method, self.shape),
            x: settled.x,
            findings,
        }
    }

    /// Whether the function falls ever faster along the way that x has taken, or along its main axis.
    async fn is_unbounded(
        &self,
        minimum: &Minimum,
        start: &[f64],
        objective: &mut dyn Objective,
    ) -> bool {
        const LENGTHS: [f64; 7] = [1.0, 1e2, 1e4, 1e8, 1e16, 1e32, 1e64];
        const FLOOR: f64 = -1e280;
        if self.site.settings.is_masked() {
            return false;
        }
        let (start, x) = &self
            .steps
            .broadcast(0, (start.to_vec(), minimum.x.clone()))
            .await;
        let travelled = largest(x.iter().zip(start).map(|(x, start)| (x - start).abs()));
        let mut values = Vec::new();
        for least_share in [0.0, 1.0] {
            for length in LENGTHS {
                let reach = length * travelled.clamp(1.0, 1e6);
                let moved = |(x, start): (&f64, &f64)| match (x - start) / travelled {
                    share if share.abs() >= least_share => start + reach * share,
                    _ => *start,
                };
                let mut point: Vec<f64> = x.iter().zip(start).map(moved).collect();
                self.shape
                    .constraints
                    .iter()
                    .for_each(|constraints| constraints.clamp(&mut point));
                let value = if all_finite(&point) {
                    value_at(objective, &point)
                } else {
                    f64::NAN
                };
                values.push(if value < FLOOR {
                    FLOOR
                } else {
                    value + self.l1_penalty(&point) / self.steps.nodes as f64
                });
            }
        }
        let falls = |run: &[f64]| {
            run[2] <= FLOOR
                || (run[1] < run[0] && run[1] - run[2] >= run[0] - run[1] && all_finite(run))
        };
        self.steps
            .sum(values)
            .await
            .chunks(LENGTHS.len())
            .any(|ray| ray[2..].windows(3).all(falls))
    }
}

fn newton_step(x: &[f64], pooled: &Evaluation, shape: &Shape) -> Option<Vec<f64>> {
    let mut next = pooled.is_finite().then(|| x.to_vec())?;
    if let Some(constraints) = &shape.constraints {
        constraints.minimize(
            &Quadratic {
                curvature: &pooled.hessian,
                gradient: &pooled.gradient,
                around: x,
                share: 1.0,
            },
            &mut next,
        );
    } else {
        let mut step = pooled.gradient.clone();
        Cholesky::of(&pooled.hessian)?.solve(&mut step);
        add_scaled(&mut next, -1.0, &step);
    }
    Some(next)
}

/// NaN where the objective fails.
pub fn value_at(objective: &mut dyn Objective, x: &[f64]) -> f64 {
    let mut at_x = Evaluation::new(x.len());
    at_x.compute_gradient(objective, x)
        .map_or(f64::NAN, |()| at_x.value)
}
