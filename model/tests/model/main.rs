mod expressions_of_r;
mod formula;
mod kernels;
mod layers;
mod results;

use dnewton_solver::{Evaluation, Objective};
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

fn evaluate(objective: &mut dyn Objective, x: &[f64]) -> Evaluation {
    let mut out = Evaluation::new(x.len());
    out.compute(objective, x).unwrap();
    out
}
