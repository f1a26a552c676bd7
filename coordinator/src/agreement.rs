//! Joins the sites' surveys into one model, and from it each node's configuration.

use crate::plan::Plan;
use dnewton_model::{Agreed, Result, Survey};
use dnewton_proto::control::Sampling;
use dnewton_solver::config::Config;
use dnewton_solver::elimination::Layout;
use dnewton_solver::method::{Algorithm, Method, Mixing, Step};
use dnewton_solver::network::{PRACTICAL_ROUNDS, Prediction};
use dnewton_solver::shape::Shape;
use dnewton_solver::verdict::IMPLIED_MIXING;
use std::borrow::Cow;

/// A run that needs more rounds than this hears of a faster mixing.
const SLOW_ROUNDS: u64 = 1000;

#[derive(Clone, Debug)]
pub struct Agreement {
    pub agreed: Agreed,
    pub shape: Shape,
    /// The scenario's, with the mixing chosen if it leaves that open.
    pub method: Method,
    pub configs: Vec<Config>,
    /// Where the nodes eliminate along the tree.
    pub layout: Option<Layout>,
    /// For one problem, and for the whole run where that solves no more.
    pub prediction: Prediction,
    pub whole_run: Option<Prediction>,
    pub sampling: Sampling,
}

impl Agreement {
    /// `surveys` is in the order of the plan's nodes. After a loss or an upgrade, each node goes on
    /// from its own x.
    pub fn new(plan: &Plan, surveys: &[&Survey], run: u64, first_round: u64) -> Result<Self> {
        let (scenario, problem) = (&plan.scenario, &plan.scenario.problem);
        let mut agreed = problem.agree(&plan.names, surveys)?;
        agreed.starts_differ |= plan.membership.epoch > 0 || first_round > 0;
        agreed.notices.splice(0..0, plan.notices.iter().cloned());
        let shape = problem.shape(&agreed)?;
        let (method, reason) = plan.network.choose(&scenario.method, &shape);
        agreed.notices.extend(reason);
        let layout = problem.lay_out(&agreed, method.mixing, &plan.network.graph)?;
        let (network, prediction) = match &layout {
            Some(layout) => (&plan.network.along(&layout.trees), layout.predict()),
            None => (&plan.network, plan.network.predict(&method, &shape)),
        };
        let whole_run = Some(prediction).filter(|_| problem.repeated_problem().is_none());
        let stride = whole_run.map_or(u64::MAX, |whole| {
            whole.rounds.unwrap_or(PRACTICAL_ROUNDS) / 100
        });
        let place = |config| Config {
            membership: plan.membership.clone(),
            run,
            first_round,
            ..config
        };
        let configs = network
            .configure(&method, &shape, scenario.seed)
            .into_iter();
        Ok(Self {
            configs: configs.map(place).collect(),
            sampling: scenario
                .log_every
                .map_or(Sampling::Widening(stride), Sampling::Every),
            agreed,
            shape,
            method,
            layout,
            prediction,
            whole_run,
        })
    }

    /// The model as one node is told it.
    pub fn agreed_at(&self, node: usize) -> Cow<'_, Agreed> {
        self.agreed.at(self.layout.as_ref(), node)
    }

    /// What a user should hear before a slow run begins.
    pub fn advice(&self, plan: &Plan) -> Option<String> {
        let method = &self.method;
        if method.is_mixing_implied && method.tolerance > 0.0 {
            return Some(IMPLIED_MIXING.to_owned());
        }
        let Some(rounds) = self.prediction.rounds else {
            return Some(format!(
                "the guaranteed schedule needs over {PRACTICAL_ROUNDS} rounds, \
                 which is impractical: use step = \"adaptive\""
            ));
        };
        let is_free =
            method.algorithm == Algorithm::NEWTON && method.tolerance > 0.0 && rounds > SLOW_ROUNDS;
        let faster = match method.mixing {
            Mixing::Neighbors if is_free => Mixing::Momentum,
            Mixing::Momentum if is_free => Mixing::Exact,
            _ => return None,
        };
        let advised = Method {
            mixing: faster,
            step: Step::Adaptive,
            beta: None,
            discover: false,
            ..*method
        };
        plan.network.check(&advised).ok()?;
        let fewer = plan
            .network
            .predict(&advised, &self.shape)
            .rounds
            .filter(|fewer| rounds > 3 * fewer)?;
        let mut changes = format!("--set method.mixing={}", faster.name());
        for (key, is_set) in [
            ("beta", method.beta.is_some()),
            ("step", method.step != Step::Adaptive),
        ] {
            if is_set {
                changes += &format!(" --set method.{key}=");
            }
        }
        Some(format!(
            "expect about {rounds} rounds. `{changes}` would need about {fewer}, {} times fewer",
            rounds / fewer
        ))
    }
}
