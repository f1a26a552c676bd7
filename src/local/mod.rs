//! A scenario with its whole table at hand, split among the nodes.

pub mod in_process;
pub mod launcher;
pub mod study;

use crate::process::cores;
use dnewton_coordinator::agreement::Agreement;
use dnewton_coordinator::folder::Anchor;
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::{Nodes, Scenario, Source};
use dnewton_model::shares::Whole;
use dnewton_model::{Function, Input, Participant, SiteOptions, Survey};
use dnewton_proto::Failure;
use dnewton_solver::error::NodeError;
use dnewton_solver::method::Step;
use dnewton_table::{Error, Table};
use std::sync::Arc;

#[derive(Clone)]
pub struct Local {
    pub plan: Plan,
    /// Each node's rows. `None` where the scenario has no `data`.
    pub shares: Vec<Option<Table>>,
    /// The external program.
    pub command: Vec<String>,
    /// The spectral radius at `step = "optimal"`, once that is worked out.
    pub optimal_rate: Option<f64>,
}

/// The same, with every site surveyed in this process.
pub struct Surveyed<'a> {
    pub plan: &'a Plan,
    pub sites: Vec<Arc<Participant>>,
    pub surveys: Vec<Survey>,
    pub agreement: Agreement,
}

fn read_whole(scenario: &Scenario) -> Result<Option<Whole>, Error> {
    let Some(path) = &scenario.data else {
        return Ok(None);
    };
    let listed = if let Some(Nodes::Names(names)) = &scenario.nodes {
        &names[..]
    } else {
        &[]
    };
    Whole::new(
        &scenario.problem.settings,
        Table::read(path, &scenario.problem.hints(None, cores())?)?,
        listed,
    )
    .map(Some)
}

/// The table is opened only for its node names, where nothing else gives them.
pub fn plan_without_rows(scenario: Scenario) -> Result<Plan, Error> {
    let lacks_names = scenario.nodes.is_none()
        && scenario.keys.is_empty()
        && matches!(scenario.source, Source::Topology(_));
    let whole = if lacks_names && scenario.data.as_ref().is_some_and(|path| path.exists()) {
        read_whole(&scenario)?
    } else {
        None
    };
    Plan::new(scenario, whole.and_then(|whole| whole.names()).as_deref())
}

impl Local {
    pub fn load(scenario: Scenario, command: &[String]) -> Result<Self, Error> {
        let whole = read_whole(&scenario)?;
        let mut plan = Plan::new(scenario, whole.as_ref().and_then(Whole::names).as_deref())?;
        plan.notices
            .extend(whole.as_ref().and_then(|whole| whole.notice.clone()));
        let shares = match whole {
            Some(whole) => whole
                .deal(&plan.scenario.problem.settings, &plan.names)?
                .into_iter()
                .map(Some)
                .collect(),
            None => vec![None; plan.names.len()],
        };
        Ok(Self {
            plan,
            shares,
            command: command.to_vec(),
            optimal_rate: None,
        })
    }

    /// Works out `step = "optimal"`, if the scenario asks for it.
    pub fn resolve_step(mut self) -> Result<Self, Failure> {
        if self.plan.scenario.wants_optimal {
            let surveyed = self.survey()?;
            let (step, rate) = surveyed
                .linearise()?
                .optimum(self.plan.network.spectrum.lambda2);
            drop(surveyed);
            self.plan.scenario.method.step = Step::Fixed(step);
            self.optimal_rate = Some(rate);
            self.plan.notices.push(format!(
                "the optimal step is {step:.4e}, with a rate of {rate:.6}. It is an analysis: it \
                 took every node's Hessian at the solution, which only data on one machine allows"
            ));
        }
        Ok(self)
    }

    fn site(
        &self,
        index: usize,
        share: Option<Table>,
        keeps_rows: bool,
    ) -> Result<Participant, Error> {
        let Plan {
            scenario, names, ..
        } = &self.plan;
        let options = SiteOptions {
            name: names[index].clone(),
            index,
            seed: scenario.seed,
            threads: cores(),
            keeps_rows,
            memory: dnewton_agent::memory::limit(),
            ..SiteOptions::default()
        };
        Participant::new(
            scenario.problem.clone(),
            options,
            share.map_or(Input::None, Input::Table),
            Function::of(self.command.clone()),
        )
    }

    /// The sites keep their rows, and can be run many times.
    pub fn survey(&self) -> Result<Surveyed<'_>, Failure> {
        self.survey_shares(self.shares.clone(), true)
    }

    pub fn survey_shares(
        &self,
        shares: Vec<Option<Table>>,
        keeps_rows: bool,
    ) -> Result<Surveyed<'_>, Failure> {
        let (mut sites, mut surveys) = (Vec::new(), Vec::new());
        for (index, share) in shares.into_iter().enumerate() {
            let unfit = |error| Failure::unfit(&self.plan.names[index], error);
            let site = self.site(index, share, keeps_rows).map_err(unfit)?;
            surveys.push(site.survey().map_err(unfit)?.0);
            sites.push(Arc::new(site));
        }
        let agreement = Agreement::new(
            &self.plan,
            &surveys.iter().collect::<Vec<_>>(),
            self.plan.fingerprint(),
            0,
        )?;
        Ok(Surveyed {
            plan: &self.plan,
            agreement,
            sites,
            surveys,
        })
    }

    /// Each node's anchors, for the report's map.
    pub fn anchors(&self) -> Vec<Anchor> {
        let Plan {
            scenario, names, ..
        } = &self.plan;
        let of_node = |(index, node): (usize, &String)| {
            let points =
                scenario
                    .problem
                    .anchors(node, index, scenario.seed, self.shares[index].as_ref());
            points
                .into_iter()
                .map(|[x, y]| Anchor {
                    node: node.clone(),
                    x,
                    y,
                })
                .collect::<Vec<_>>()
        };
        names.iter().enumerate().flat_map(of_node).collect()
    }
}

impl Surveyed<'_> {
    pub fn blame(&self, (node, error): (usize, NodeError)) -> Failure {
        Failure::of_solver(&self.plan.names[node], &error, |peer| {
            self.plan.names[peer].clone()
        })
    }
}
