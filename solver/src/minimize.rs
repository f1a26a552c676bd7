//! The library's entry point: minimise a sum of [`Objective`]s over a simulated network.

use crate::config::Config;
use crate::elimination::{Elimination, Goal, Layout, Limits, SparseTask};
use crate::error::NodeError;
use crate::graph::Graph;
use crate::method::{Choices, Method, Mixing};
use crate::network::Network;
use crate::node::Equipment;
use crate::node::Starter;
use crate::objective::Shared;
use crate::outcome::Outcome;
use crate::shape::{Shape, Task};
use crate::simulation::Simulation;
use crate::sparse_objective::SparseObjective;
use crate::{Evaluation, Objective, Status};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// Bad input, or an [`Objective`] that failed. Not converging is a [`Status`], not an error.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
        }
    }
}

/// Start from [`Options::default`] and change what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Whether a link `(from, to)` carries messages one way only. Default: false.
    pub directed: bool,
    /// Sum over trees in place of averaging with neighbours. Default: false.
    pub exact_mixing: bool,
    /// The relative error at which to stop. Default: 1e-8.
    pub tolerance: f64,
    /// Given, the paper's recursion runs for at most so many rounds. By default the nodes average
    /// with momentum, and sum over trees if that makes no headway.
    pub max_rounds: Option<u64>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            directed: false,
            exact_mixing: false,
            tolerance: Method::default().tolerance,
            max_rounds: None,
        }
    }
}

impl Options {
    fn method(&self, mixing: Option<Mixing>) -> Method {
        let choices = Choices {
            mixing,
            tolerance: Some(self.tolerance),
            max_rounds: self.max_rounds,
            ..Choices::default()
        };
        choices.resolve(None)
    }
}

/// Where the first node stopped. All nodes stop in the same round.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    pub status: Status,
    /// The reason for the status, with a remedy where there is one.
    pub message: String,
    pub rounds: u64,
    pub x: Vec<f64>,
    /// The sum of the objectives.
    pub value: f64,
}

fn network(
    nodes: usize,
    parameters: usize,
    links: &[(usize, usize)],
    options: &Options,
) -> Result<Network, Error> {
    if nodes == 0 || parameters == 0 || !(0.0..1.0).contains(&options.tolerance) {
        return Err(Error::new(
            "give at least one objective, one parameter, and a tolerance from 0 to below 1",
        ));
    }
    if let Some(link) = links.iter().find(|(from, to)| *from.max(to) >= nodes) {
        return Err(Error::new(format!(
            "the link {link:?} names a node beyond the {nodes} objectives"
        )));
    }
    let graph = Graph::new(nodes, links.iter().copied(), options.directed);
    Network::from_graph(&graph).map_err(|_| {
        Error::new(format!(
            "the links must join all nodes, and leave the parts {:?}",
            graph.parts()
        ))
    })
}

fn blame((node, error): (usize, NodeError)) -> Error {
    Error::new(format!("node {node}: {error}"))
}

/// Minimises the sum of `objectives`, one per node, from `start`. `links` holds pairs of
/// indices into `objectives`, and must connect them all.
pub fn minimize(
    objectives: Vec<Box<dyn Objective>>,
    links: &[(usize, usize)],
    start: &[f64],
    options: &Options,
) -> Result<Solution, Error> {
    let network = network(objectives.len(), start.len(), links, options)?;
    let method = options.method(options.exact_mixing.then_some(Mixing::Exact));
    let shape = Arc::new(Shape::numbered(start.len()));
    let mut objectives: Vec<Shared> = objectives.into_iter().map(Shared::new).collect();
    let equip = |objective: &Shared| {
        let (objective, start, shape) = (objective.clone(), start.to_vec(), shape.clone());
        Equipment::new(Box::new(move |steps, _| {
            Box::pin(async move {
                let task = Task::new(objective.clone(), start.clone(), shape.clone());
                let mut minimum = steps.minimize(task).await;
                match steps
                    .settle(&mut minimum, objective.clone(), &shape, &method)
                    .await
                {
                    Some(settled) => minimum.x = settled.x,
                    None if method.may_diagnose => {
                        steps
                            .test_lower_bound(&mut minimum, &start, objective, &shape)
                            .await;
                    }
                    None => {}
                }
                Ok(Outcome::new(minimum.verdict(&method, &shape), minimum.x))
            })
        }))
    };

    let configs = network.configure(&method, &shape, 1);
    let mut simulation =
        Simulation::start(configs, objectives.iter().map(equip).collect()).map_err(blame)?;
    simulation.run().map_err(blame)?;
    let outcomes = simulation.nodes.iter().filter_map(|node| node.outcome());
    let (mut value, mut last) = (0.0, Evaluation::new(start.len()));
    for (objective, outcome) in objectives.iter_mut().zip(outcomes.clone()) {
        last.compute(objective, &outcome.x).map_err(Error::new)?;
        value += last.value;
    }
    let worst = outcomes.rev().max_by_key(|outcome| outcome.verdict.status);
    let worst = worst.ok_or_else(|| Error::new("no node finished"))?.clone();
    let verdict = worst.verdict;
    Ok(Solution {
        status: verdict.status,
        message: verdict.message,
        rounds: verdict.progress.round,
        x: worst.x,
        value,
    })
}

/// The same for functions that each touch few parameters, by elimination along a tree of `links`.
/// `start` names every parameter, and gives the order of the solution's `x`.
pub fn minimize_sparse(
    objectives: Vec<Box<dyn SparseObjective>>,
    links: &[(usize, usize)],
    start: &[(String, f64)],
    options: &Options,
) -> Result<Solution, Error> {
    let network = network(objectives.len(), start.len(), links, options)?;
    let layout = Layout::new(&network.graph, &touched(&objectives, start)?)
        .ok_or_else(|| Error::new("the links that go both ways must join all nodes"))?;
    let method = options.method(Some(Mixing::Exact));
    let configs = network
        .along(&layout.trees)
        .configure(&method, &Shape::default(), 1);
    let equip = |(config, mut objective): (Config, Box<dyn SparseObjective>)| {
        let (cuts, known) = layout.at(config.index);
        let (names, start) = known
            .iter()
            .map(|&parameter| start[parameter].clone())
            .unzip();
        let starter: Starter = Box::new(move |steps, _| {
            Box::pin(async move {
                let shape = &Shape::named(names);
                let task = SparseTask::new(&mut *objective, shape, start, Goal::Minimum);
                let ended = Elimination::new(&cuts, &config, Limits::default())
                    .minimize(&steps, task)
                    .await;
                // The value rides behind x.
                Ok(Outcome::new(
                    ended.verdict,
                    [ended.x, vec![ended.value]].concat(),
                ))
            })
        });
        Equipment::new(starter)
    };
    let equipment = configs.iter().cloned().zip(objectives).map(equip).collect();
    let mut simulation = Simulation::start(configs, equipment).map_err(blame)?;
    simulation.run().map_err(blame)?;
    let mut x = vec![0.0; start.len()];
    for (node, touched) in simulation.nodes.iter().zip(&layout.touched) {
        for (&parameter, value) in touched.iter().zip(node.x()) {
            x[parameter] = value;
        }
    }
    let first = simulation.nodes[0]
        .outcome()
        .ok_or_else(|| Error::new("no node finished"))?;
    Ok(Solution {
        status: first.verdict.status,
        message: first.verdict.message.clone(),
        rounds: first.verdict.progress.round,
        x,
        value: first.x[first.x.len() - 1],
    })
}

/// The places in `start` of each objective's parameters.
fn touched(
    objectives: &[Box<dyn SparseObjective>],
    start: &[(String, f64)],
) -> Result<Vec<Vec<usize>>, Error> {
    let places: HashMap<&String, usize> = start.iter().map(|entry| &entry.0).zip(0..).collect();
    let mut touched = Vec::new();
    for (node, objective) in objectives.iter().enumerate() {
        let mut seen = HashSet::new();
        let place = |name: &String| match places.get(name) {
            Some(&place) if seen.insert(place) => Ok(place),
            Some(_) => Err(Error::new(format!("node {node} names `{name}` twice"))),
            None => Err(Error::new(format!(
                "node {node} names `{name}`, which has no start"
            ))),
        };
        touched.push(
            objective
                .parameters()
                .iter()
                .map(place)
                .collect::<Result<Vec<_>, _>>()?,
        );
    }
    let measured: HashSet<usize> = touched.iter().flatten().copied().collect();
    match (0..start.len()).find(|place| !measured.contains(place)) {
        Some(place) => Err(Error::new(format!(
            "no node touches `{}`, or it has two starts",
            start[place].0
        ))),
        None => Ok(touched),
    }
}
