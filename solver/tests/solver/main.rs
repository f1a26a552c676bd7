mod convex;
mod elimination;
mod graphs;
mod paper_claims;
mod replay;
mod runs;
mod sums;

use dnewton_solver::graph::Topology;
use dnewton_solver::method::Method;
use dnewton_solver::network::Network;
use dnewton_solver::node::Equipment;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::simulation::Simulation;
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Σ_k ½ c_k (x_k − y_k)² + ripple · cos(x_k + y_k)
#[derive(Clone, Debug)]
struct Bowl {
    centre: Vec<f64>,
    curvature: Vec<f64>,
    ripple: f64,
}

impl Objective for Bowl {
    fn dimension(&self) -> usize {
        self.centre.len()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        for (k, &x) in x.iter().enumerate() {
            let (y, c) = (self.centre[k], self.curvature[k]);
            out.value += 0.5 * c * (x - y).powi(2) + self.ripple * (x + y).cos();
            out.gradient[k] = c * (x - y) - self.ripple * (x + y).sin();
            out.hessian[(k, k)] = c - self.ripple * (x + y).cos();
        }
        Ok(())
    }
}

fn bowls(nodes: usize, ripple: f64) -> Vec<Bowl> {
    let bowl = |i: f64| Bowl {
        centre: vec![i.sin() * 3.0, 1.0 + i],
        curvature: vec![1.0 + i % 3.0, 2.0 + i.cos()],
        ripple,
    };
    (0..nodes).map(|i| bowl(i as f64)).collect()
}

/// The weighted mean of the centres, which minimises bowls without a ripple.
fn pooled_centre(bowls: &[Bowl]) -> [f64; 2] {
    let sum = |term: &dyn Fn(&Bowl) -> f64| bowls.iter().map(term).sum::<f64>();
    [0, 1].map(|k| sum(&|bowl| bowl.curvature[k] * bowl.centre[k]) / sum(&|bowl| bowl.curvature[k]))
}

fn network(topology: Topology, nodes: usize) -> Network {
    Network::new(topology.weights(nodes, 1).unwrap()).unwrap()
}

fn simulate<O: Objective + Clone + 'static>(
    network: &Network,
    method: Method,
    objectives: &[O],
    start: &[f64],
) -> Simulation {
    simulate_shaped(
        network,
        method,
        objectives,
        start,
        Shape::numbered(start.len()),
    )
}

fn simulate_shaped<O: Objective + Clone + 'static>(
    network: &Network,
    method: Method,
    objectives: &[O],
    start: &[f64],
    shape: Shape,
) -> Simulation {
    network.check(&method).unwrap();
    let (configs, shape) = (
        network.configure(&method, &shape, 1),
        std::sync::Arc::new(shape),
    );
    let equip = |objective: &O| {
        Equipment::for_task(
            Task::new(objective.clone(), start.to_vec(), shape.clone()),
            method,
        )
    };
    Simulation::start(configs, objectives.iter().map(equip).collect()).unwrap()
}

fn evaluate(objective: &mut dyn Objective, x: &[f64]) -> Evaluation {
    let mut out = Evaluation::new(x.len());
    out.compute(objective, x).unwrap();
    out
}
