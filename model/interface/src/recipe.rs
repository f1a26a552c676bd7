//! What every kind's recipe is given, and the steps that several of them share.

use super::findings::{self, Answer, Dispersion, finite};
use super::site::{Site, SiteOptions};
use super::yields::Yield;
use crate::{Agreed, Findings};
pub use dnewton_solver::closing::{Settled, value_at};
use dnewton_solver::commit::{History, Position, TableId};
use dnewton_solver::config::Config;
use dnewton_solver::method::{Algorithm, Method};
use dnewton_solver::outcome::{Ending, Minimum};
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Steps;
use dnewton_solver::{Objective, Shared};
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
        minimum.is_pooled(&self.method)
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

    /// Takes the closing step, which may replace `minimum`. `None` if that has not converged.
    pub async fn settle(
        &self,
        minimum: &mut Minimum,
        objective: Box<dyn Objective>,
        shape: &Arc<Shape>,
    ) -> Option<Settled> {
        if self.is_papers_experiment() || self.method.algorithm != Algorithm::NEWTON {
            return minimum.as_settled(&self.method);
        }
        let objective = Shared::new(objective);
        self.steps
            .settle(minimum, objective, shape, &self.method)
            .await
    }

    pub async fn sum_array<const N: usize>(&self, own: [f64; N]) -> [f64; N] {
        self.steps
            .sum(own.to_vec())
            .await
            .try_into()
            .unwrap_or([f64::NAN; N])
    }

    /// In a local run with one answer, only the first node's is shown, unless that node may be lost.
    pub fn needs_covariance(&self) -> bool {
        let SiteOptions {
            is_guarded,
            keeps_rows,
            ..
        } = self.site.options;
        self.steps.index == 0 || is_guarded || keeps_rows || self.site.settings.yields != Yield::One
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
        self.minimize_with_ending(objective, own_start, rows)
            .await
            .0
    }

    /// The same, for a kind that has more to say of a failure. Each node gets the first one's
    /// ending, or [`Ending::MaxRounds`] where the method allows no diagnosis.
    pub async fn minimize_with_ending(
        &self,
        objective: Box<dyn Objective>,
        own_start: Option<Vec<f64>>,
        rows: usize,
    ) -> (Answer, Ending) {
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
            let mut ending = Ending::MaxRounds;
            if self.method.may_diagnose && !self.is_as_printed() {
                // Masks cannot hold the values that a function takes so far out.
                if !self.site.settings.is_masked() {
                    self.steps
                        .test_lower_bound(&mut minimum, &start, objective, self.shape)
                        .await;
                }
                ending = self.steps.broadcast(0, minimum.ending.clone()).await;
            }
            let answer = Answer {
                verdict: minimum.verdict(&self.method, self.shape),
                x: minimum.x,
                findings,
            };
            return (answer, ending);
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
        let answer = Answer {
            verdict: minimum.verdict(&self.method, self.shape),
            x: settled.x,
            findings,
        };
        (answer, Ending::Converged)
    }
}
