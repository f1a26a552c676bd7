//! The library's entry point: minimise a sum of [`Objective`]s over a simulated network.

use crate::graph::Graph;
use crate::method::{Method, Mixing};
use crate::network::Network;
use crate::node::Equipment;
use crate::objective::Shared;
use crate::shape::{Shape, Task};
use crate::simulation::Simulation;
use crate::{Evaluation, Objective, Status};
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

/// Minimises the sum of `objectives`, one per node, from `start`. `links` holds pairs of
/// indices into `objectives`, and must connect them all.
pub fn minimize(
    objectives: Vec<Box<dyn Objective>>,
    links: &[(usize, usize)],
    start: &[f64],
    options: &Options,
) -> Result<Solution, Error> {
    let nodes = objectives.len();
    if nodes == 0 || start.is_empty() || !(0.0..1.0).contains(&options.tolerance) {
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
    let network = Network::from_graph(&graph).map_err(|_| {
        Error::new(format!(
            "the links must join all nodes, and leave the parts {:?}",
            graph.parts()
        ))
    })?;
    let chosen = match (options.exact_mixing, options.max_rounds) {
        (true, _) => Method {
            mixing: Mixing::Exact,
            ..Method::default()
        },
        (false, Some(_)) => Method::default(),
        (false, None) => Method::automatic(),
    };
    let method = Method {
        tolerance: options.tolerance,
        max_rounds: options.max_rounds,
        ..chosen
    };
    let shape = Arc::new(Shape::numbered(start.len()));
    let mut objectives: Vec<Shared> = objectives.into_iter().map(Shared::new).collect();
    let equip = |objective: &Shared| {
        Equipment::for_task(
            Task::new(objective.clone(), start.to_vec(), shape.clone()),
            method,
        )
    };
    let blame = |(node, error)| Error::new(format!("node {node}: {error}"));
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
