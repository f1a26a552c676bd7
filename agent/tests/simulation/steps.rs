//! The collectives, and nodes that ask for different steps.

use dnewton_proto::Failure;
use dnewton_solver::Status;
use dnewton_solver::graph::Topology;
use dnewton_solver::method::Method;
use dnewton_solver::network::Network;
use dnewton_solver::node::{Equipment, Node};
use dnewton_solver::outcome::{Outcome, Progress, Verdict};
use dnewton_solver::shape::Shape;
use dnewton_solver::simulation::Simulation;
use dnewton_solver::steps::{Pending, Steps};

const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];

/// On a path, whose middle node is the root.
fn run(recipe: fn(Steps) -> Pending<'static, Vec<f64>>) -> Result<Vec<Node>, Failure> {
    let network = Network::new(Topology::Path.weights(NAMES.len(), 1).unwrap()).unwrap();
    let configs = network.configure(&Method::default(), &Shape::numbered(1), 1);
    let equip = |_| Equipment {
        starter: Box::new(move |steps, _| {
            let verdict = Verdict::new(Status::Converged, String::new(), Progress::START);
            Box::pin(async move { Ok(Outcome::new(verdict, recipe(steps).await)) })
        }),
        masks: None,
        is_durable: false,
    };
    let mut simulation = Simulation::start(configs, NAMES.map(equip).into()).unwrap();
    let blame = |(node, error): (usize, _)| {
        Failure::of_solver(NAMES[node], &error, |peer| NAMES[peer].to_owned())
    };
    simulation.run().map_err(blame)?;
    Ok(simulation.nodes)
}

#[test]
fn every_node_gets_the_same_from_each_collective_and_their_hops_are_counted() {
    let nodes = run(|steps| {
        Box::pin(async move {
            let own = steps.index as f64;
            let words: Vec<String> = steps.gather("x".repeat(steps.index)).await;
            let mut seen: Vec<f64> = words.iter().map(|word| word.len() as f64).collect();
            seen.push(steps.maximum([2, 7, -1, 7, 0][steps.index], own).await);
            seen.push(steps.broadcast(4, own).await);
            seen.extend(steps.sum(vec![own]).await);
            seen
        })
    });
    for node in nodes.unwrap() {
        assert_eq!(node.x(), [0.0, 1.0, 2.0, 3.0, 4.0, 1.0, 4.0, 10.0]);
        assert_eq!((node.progress().round, node.total_rounds()), (0, 4 * 4));
    }
}

#[test]
fn a_node_that_asks_for_another_step_is_named_with_both_steps() {
    let other_kind = run(|steps| {
        Box::pin(async move {
            steps.sum(vec![1.0]).await;
            if steps.index == 4 {
                steps.gather(1.0).await
            } else {
                steps.sum(vec![1.0; 3]).await
            }
        })
    });
    let other_length =
        run(|steps| Box::pin(async move { steps.sum(vec![1.0; 2 + steps.index / 4]).await }));
    let no_step = run(|steps| {
        Box::pin(async move {
            if steps.index == 0 {
                Vec::new()
            } else {
                steps.sum(vec![1.0; 2]).await
            }
        })
    });
    for (ended, expected) in [
        (
            other_kind,
            "node `d` is at step 2, a sum of 3 numbers, and node `e` at step 2, a gathering",
        ),
        (
            other_length,
            "node `d` is at step 1, a sum of 2 numbers, and node `e` at step 1, a sum of 3 numbers",
        ),
        (
            no_step,
            "node `b` is at step 1, a sum of 2 numbers, and node `a` at step 1, the end of its run",
        ),
    ] {
        let failure = ended.err().expect(expected);
        assert!(
            failure.message.contains(expected) && failure.exit_code() == 3,
            "{failure:?}"
        );
    }
}
