//! The closing step after a recursion.
//!
//! A recursion leaves each node within the tolerance of the minimum. The controller then takes one
//! pooled Newton step from there. That brings all nodes to one x, gives the exact Hessian, and puts the
//! answer to the same tests that `exact` mixing applies.

use crate::algebra::Symmetric;
use crate::dense::{DenseNewton, Next};
use crate::method::{Method, Mixing};
use crate::objective::{Evaluation, Objective, Shared};
use crate::outcome::{Ending, Minimum};
use crate::shape::{Shape, Task};
use crate::steps::Steps;
use std::sync::Arc;

/// A recursion only estimates its error. The closing step may be this multiple of the tolerance, and
/// in any case this long, since it leaves about the square of its length.
const ESTIMATE_MARGIN: f64 = 100.0;
const ALWAYS_SHORT: f64 = 1e-5;
/// How often a recursion that the user has chosen begins again from an answer that did not bear checking.
const MAX_RESTARTS: usize = 2;

/// A converged minimum as all nodes know it, to the bit.
#[derive(Clone)]
pub struct Settled {
    pub x: Vec<f64>,
    pub information: Option<Symmetric>,
    /// The relative error of x.
    pub accuracy: f64,
}

enum Check {
    Passed(Vec<f64>, Symmetric),
    Failed(Ending),
    /// The function goes on falling, and has been followed to this point.
    Unfinished(Vec<f64>),
}

impl Minimum {
    /// Whether all nodes hold the same bits.
    pub fn is_pooled(&self, method: &Method) -> bool {
        method.mixing_behind(self.has_fallen_back) == Mixing::Exact
    }

    /// With no closing step. `None` unless it has converged.
    pub fn as_settled(&self, method: &Method) -> Option<Settled> {
        let residual = self.progress.residual;
        self.is_converged().then(|| Settled {
            x: self.x.clone(),
            information: self.information.clone(),
            // `exact` has taken one more Newton step after its last residual.
            accuracy: if self.is_pooled(method) {
                residual * residual
            } else {
                residual
            },
        })
    }
}

impl Steps {
    /// The sum of all nodes' functions at `x`, without the L1 penalty.
    pub async fn pooled(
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
        let mut total = self.sum(own).await;
        at_x.value = total.pop().unwrap_or(f64::NAN);
        at_x.read_parts(&total);
        at_x
    }

    /// Takes the closing step, where `minimum` is a recursion's. If it does not bear checking, the run
    /// goes on and replaces it: by `exact` mixing if it may fall back, and else by the same recursion.
    pub async fn settle(
        &self,
        minimum: &mut Minimum,
        objective: Shared,
        shape: &Shape,
        method: &Method,
    ) -> Option<Settled> {
        let shape = Arc::new(Shape {
            can_change_basis: false,
            starts_differ: false,
            ..shape.clone()
        });
        for restarts in 0.. {
            if minimum.is_pooled(method) || !minimum.is_converged() {
                break;
            }
            let x: Vec<f64> = self.broadcast(0, minimum.x.clone()).await;
            let is_out_of_rounds = method
                .max_rounds
                .is_some_and(|limit| minimum.progress.round >= limit);
            let task = |x| Task::new(objective.clone(), x, shape.clone());
            match self
                .check(x.clone(), objective.clone(), &shape, method)
                .await
            {
                Check::Passed(x, information) => {
                    return Some(Settled {
                        x,
                        information: Some(information),
                        accuracy: minimum.progress.residual.powi(2),
                    });
                }
                _ if method.may_fall_back => *minimum = self.fall_back(task(x)).await,
                Check::Failed(ending) => minimum.ending = ending,
                Check::Unfinished(_) if is_out_of_rounds => minimum.ending = Ending::MaxRounds,
                Check::Unfinished(_) if restarts == MAX_RESTARTS => {
                    minimum.ending = Ending::Unconfirmed
                }
                Check::Unfinished(further) => *minimum = self.minimize(task(further)).await,
            }
        }
        minimum.as_settled(method)
    }

    /// Every node runs the controller on the same sums, for as long as it needs no real step.
    async fn check(
        &self,
        mut x: Vec<f64>,
        mut objective: Shared,
        shape: &Shape,
        method: &Method,
    ) -> Check {
        let method = &Method {
            tolerance: (ESTIMATE_MARGIN * method.tolerance).max(ALWAYS_SHORT),
            ..*method
        };
        let mut at_x = self.pooled(&mut objective, &x, shape).await;
        if !at_x.is_finite() {
            return Check::Unfinished(x);
        }
        let mut newton = DenseNewton::new(&x, &at_x, shape, method);
        loop {
            match newton.advance(at_x.is_finite().then_some(&at_x), &mut x, shape, method) {
                Next::Probe => at_x = self.pooled(&mut objective, &x, shape).await,
                Next::End(Ending::Converged) => {
                    return Check::Passed(x, newton.information().clone());
                }
                Next::End(ending) => return Check::Failed(ending),
                Next::Trial => {
                    newton.cut_short(&mut x, shape);
                    return Check::Unfinished(x);
                }
            }
        }
    }
}

/// NaN where the objective fails.
pub fn value_at(objective: &mut dyn Objective, x: &[f64]) -> f64 {
    let mut at_x = Evaluation::new(x.len());
    at_x.compute_gradient(objective, x)
        .map_or(f64::NAN, |()| at_x.value)
}
