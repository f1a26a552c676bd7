//! Value, gradient and Hessian of a logistic model on 100,000 dense rows of 100, on one thread.
//! It prints the seconds of the fastest of seven evaluations.

use dnewton_model::statistics::design::{Design, Rows};
use dnewton_model::statistics::regression::{Family, Regression};
use dnewton_solver::Evaluation;
use std::time::Instant;

const ROWS: usize = 100_000;
const WIDTH: usize = 100;

fn main() -> Result<(), String> {
    let rows = Rows::from_fn(WIDTH, ROWS, |row, values| {
        values
            .iter_mut()
            .zip(1 + row * WIDTH..)
            .for_each(|(value, at)| *value = (at as f64).sin())
    });
    let mut model = Regression::new(
        Family::Logistic,
        Design::plain(rows, 1),
        (0..ROWS).map(|row| (row % 2) as f64).collect(),
    );
    let (mut out, mut fastest) = (Evaluation::new(WIDTH), f64::MAX);
    for _ in 0..7 {
        let start = Instant::now();
        out.compute(&mut model, &[0.01; WIDTH])?;
        fastest = fastest.min(start.elapsed().as_secs_f64());
    }
    println!("{fastest}");
    Ok(())
}
