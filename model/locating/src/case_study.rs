//! Draws the paper's case study: anchors scattered 10 around the target, noisy squared
//! ranges, and starts scattered 1 around it.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Debug, PartialEq)]
pub struct CaseStudyRow {
    pub anchor: Vec<f64>,
    pub squared_range: f64,
    pub start: Vec<f64>,
}

impl CaseStudyRow {
    /// Each node has its own stream, so it can draw its row without the others'.
    pub fn draw(seed: u64, node: usize, target: &[f64]) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(1 + node as u64);
        // Box-Muller through libm, so that every platform draws the same bits.
        let mut normal = || {
            let radius = (-2.0 * libm::log(1.0 - rng.random::<f64>())).sqrt();
            radius * libm::cos(std::f64::consts::TAU * rng.random::<f64>())
        };
        let offset: Vec<f64> = target.iter().map(|_| 10.0 * normal()).collect();
        Self {
            anchor: target
                .iter()
                .zip(&offset)
                .map(|(centre, offset)| centre + offset)
                .collect(),
            squared_range: dnewton_solver::algebra::dot(&offset, &offset) + 0.1 * normal(),
            start: target.iter().map(|centre| centre + normal()).collect(),
        }
    }
}
