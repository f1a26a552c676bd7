//! Value, gradient and Hessian of a logistic model on 100,000 dense rows of 100, on one thread.
//! It prints the seconds of the fastest of seven evaluations.

use dnewton_solver::Evaluation;
use dnewton_solver::objectives::{Family, Observation, Regression, Rows};
use std::time::Instant;

const ROWS: usize = 100_000;
const WIDTH: usize = 100;

fn main() -> Result<(), String> {
    let mut rows = Rows::new(WIDTH);
    for row in 0..ROWS {
        rows.push((0..WIDTH).map(|column| (column, ((1 + row * WIDTH + column) as f64).sin())));
    }
    let observations =
        (0..ROWS).map(|row| Observation { response: (row % 2) as f64, weight: 1.0, offset: 0.0 });
    let mut model = Regression::new(Family::Logistic, rows, observations.collect(), 1);
    let (mut out, mut fastest) = (Evaluation::new(WIDTH), f64::MAX);
    for _ in 0..7 {
        let start = Instant::now();
        out.compute(&mut model, &[0.01; WIDTH])?;
        fastest = fastest.min(start.elapsed().as_secs_f64());
    }
    println!("{fastest}");
    Ok(())
}
