//! The range of a sum that has no masks.

use super::network;
use dnewton_solver::Status;
use dnewton_solver::graph::Topology;
use dnewton_solver::method::Method;
use dnewton_solver::node::Equipment;
use dnewton_solver::outcome::{Outcome, Progress, Verdict};
use dnewton_solver::shape::Shape;
use dnewton_solver::simulation::Simulation;

#[test]
fn large_totals_stay_finite_and_hide_no_entry_that_is_not() {
    let equip = |own: [f64; 2]| {
        Equipment::new(Box::new(move |steps, _| {
            let verdict = Verdict::new(Status::Converged, String::new(), Progress::START);
            Box::pin(async move { Ok(Outcome::new(verdict, steps.sum(own.to_vec()).await)) })
        }))
    };
    let configs = network(Topology::Path, 2).configure(&Method::default(), &Shape::numbered(1), 1);
    let equipment = [[1e40, f64::NAN], [1e40, -1e100]].map(equip);
    let mut simulation = Simulation::start(configs, equipment.into()).unwrap();
    simulation.run().unwrap();
    for node in &simulation.nodes {
        assert_eq!(node.x(), [2.0 * 1e40, f64::INFINITY]);
    }
}
