//! A node that is restored from its state goes on to the bit, or says that it cannot.

use crate::elimination::Squares;
use crate::network;
use dnewton_solver::config::Config;
use dnewton_solver::elimination::{Elimination, Goal, Layout, Limits, SparseTask};
use dnewton_solver::error::NodeError;
use dnewton_solver::graph::Topology;
use dnewton_solver::method::{Method, Mixing};
use dnewton_solver::node::{Equipment, Node, Starter};
use dnewton_solver::outcome::{Outcome, Progress, Verdict};
use dnewton_solver::shape::Shape;
use dnewton_solver::simulation::Simulation;
use dnewton_solver::{Status, encoding};

const NODES: usize = 4;

fn durable(starter: Starter) -> Equipment {
    Equipment {
        is_durable: true,
        ..Equipment::new(starter)
    }
}

/// Node k measures that height k + 1 lies `rise` above height k, and that height k is k times `rise`.
fn levelling(node: usize, rise: f64) -> Squares {
    let mut squares = Squares::default();
    squares.add_row(&[(node, -1.0), (node + 1, 1.0)], rise);
    squares.add_row(&[(node, 1.0)], node as f64 * rise);
    squares
}

/// Three minimisations with one object, between sums and a commit of the recipe's own.
fn series(config: &Config, layout: &Layout) -> Equipment {
    let (config, (cuts, _)) = (config.clone(), layout.at(config.index));
    durable(Box::new(move |steps, carried| {
        Box::pin(async move {
            let mut elimination = Elimination::new(&cuts, &config, Limits::default());
            let mut heights: Vec<f64> = steps.read_carried(&carried).await.unwrap_or_default();
            while heights.len() < 3 {
                let rise = steps.sum(vec![1.0 + heights.len() as f64]).await[0];
                let (mut objective, shape) = (
                    levelling(steps.index, rise),
                    Shape::numbered(cuts.parameters),
                );
                let start = vec![0.0; cuts.parameters];
                let task = SparseTask::new(&mut objective, &shape, start, Goal::Minimum);
                heights.push(elimination.minimize(&steps, task).await.x[1]);
                if heights.len() == 1 {
                    steps.commit(&heights, Vec::new()).await;
                }
            }
            let verdict = Verdict::new(Status::Converged, String::new(), Progress::START);
            Ok(Outcome::new(verdict, heights))
        })
    }))
}

#[test]
fn a_series_of_eliminations_survives_a_restart_at_every_step() {
    let network = network(Topology::Path, NODES);
    let touched: Vec<Vec<usize>> = (0..NODES).map(|node| vec![node, node + 1]).collect();
    let layout = Layout::new(&network.graph, &touched).unwrap();
    let method = Method::with_mixing(Mixing::Exact);
    let configs = network
        .along(&layout.trees)
        .configure(&method, &Shape::default(), 1);
    let run = |restarts: bool| {
        let equipment = configs
            .iter()
            .map(|config| series(config, &layout))
            .collect();
        let mut simulation = Simulation::start(configs.clone(), equipment).unwrap();
        while !simulation.pass().unwrap().is_empty() {
            for (node, config) in simulation
                .nodes
                .iter_mut()
                .zip(&configs)
                .filter(|_| restarts)
            {
                let stored = encoding::decode(&encoding::encode(node.state())).unwrap();
                *node = Node::restore(stored, series(config, &layout)).unwrap();
            }
        }
        let ends = simulation
            .nodes
            .iter()
            .map(|node| (node.x(), node.total_rounds()));
        ends.collect::<Vec<_>>()
    };
    let undisturbed = run(false);
    assert_eq!(run(true), undisturbed);
    for (node, (heights, _)) in undisturbed.iter().enumerate() {
        let expected = [1, 2, 3].map(|turn| (turn * NODES * (node + 1)) as f64);
        assert!(dnewton_solver::algebra::distance(heights, &expected) < 1e-12);
    }
}

#[test]
fn a_replay_that_asks_for_other_steps_is_refused() {
    let sums = |lengths: [usize; 2]| {
        durable(Box::new(move |steps, _| {
            Box::pin(async move {
                for len in lengths {
                    steps.sum(vec![1.0; len]).await;
                }
                Err(NodeError::Malformed)
            })
        }))
    };
    let configs = network(Topology::Path, 1).configure(&Method::default(), &Shape::numbered(1), 1);
    let mut simulation = Simulation::start(configs, vec![sums([2, 3])]).unwrap();
    // The first sum is answered, and the second is under way.
    for _ in 0..2 {
        simulation.pass().unwrap();
    }
    let restore = |lengths| Node::restore(simulation.nodes[0].state().clone(), sums(lengths)).err();
    assert_eq!(restore([2, 3]), None);
    assert_eq!(restore([1, 3]), Some(NodeError::BadState));
    assert_eq!(restore([2, 4]), Some(NodeError::BadState));
}
