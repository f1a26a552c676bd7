//! Your own function in a networked agent. Three nodes find the point whose smoothed distances
//! to their three private points have the least sum:
//!
//! ```sh
//! cargo run --release -- coordinator examples/own_objective.toml &
//! cargo run --release --example own_objective -- 127.0.0.1:7700 a 0 0 &
//! cargo run --release --example own_objective -- 127.0.0.1:7700 b 4 0 &
//! cargo run --release --example own_objective -- 127.0.0.1:7700 c 1 3
//! ```

use dnewton_agent::{Agent, Evaluation, Objective, ObjectiveError};
use std::process::ExitCode;

/// √(1 + ‖x − point‖²)
struct SmoothDistance {
    point: Vec<f64>,
}

impl Objective for SmoothDistance {
    fn dimension(&self) -> usize {
        self.point.len()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let offset: Vec<f64> = x
            .iter()
            .zip(&self.point)
            .map(|(x, point)| x - point)
            .collect();
        let length = (1.0 + offset.iter().map(|entry| entry * entry).sum::<f64>()).sqrt();
        out.value = length;
        for i in 0..offset.len() {
            out.gradient[i] = offset[i] / length;
            // The Hessian is symmetric, so (i, j) also sets (j, i).
            for j in 0..=i {
                out.hessian[(i, j)] =
                    f64::from(i == j) / length - offset[i] * offset[j] / length.powi(3);
            }
        }
        Ok(())
    }
}

fn main() -> Result<ExitCode, ObjectiveError> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [coordinator, node, coordinates @ ..] = &arguments[..] else {
        return Err("usage: own_objective COORDINATOR NODE X Y".into());
    };
    let point = coordinates
        .iter()
        .map(|text| text.parse())
        .collect::<Result<Vec<f64>, _>>()?;
    let mut objective = SmoothDistance { point };
    let check = dnewton_solver::check_derivatives(&mut objective, &vec![0.5; coordinates.len()])?;
    if !check.passed() {
        return Err(format!("the derivatives are wrong: {check:?}").into());
    }
    let finished = Agent::new(coordinator, node).run(objective);
    println!(
        "{}: {}; x = {:?}",
        finished.status, finished.message, finished.x
    );
    Ok(finished.exit_code.into())
}
