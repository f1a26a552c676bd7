//! Seeded random numbers. They go through libm, so that every platform draws the same bits.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(super) struct Draws(ChaCha8Rng);

impl Draws {
    pub fn new(seed: u64, stream: usize) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(stream as u64);
        Self(generator)
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// By Box and Muller's method.
    pub fn normal(&mut self) -> f64 {
        let radius = (-2.0 * libm::log(1.0 - self.uniform())).sqrt();
        radius * libm::cos(std::f64::consts::TAU * self.uniform())
    }

    /// By Marsaglia and Tsang's method, which needs at least two degrees of freedom.
    pub fn chi_square(&mut self, freedom: f64) -> f64 {
        let mode = 0.5 * freedom - 1.0 / 3.0;
        loop {
            let normal = self.normal();
            let cube = (1.0 + normal / (9.0 * mode).sqrt()).powi(3);
            let limit = 0.5 * normal * normal + mode * (1.0 - cube + libm::log(cube));
            if cube > 0.0 && libm::log(1.0 - self.uniform()) < limit {
                return 2.0 * mode * cube;
            }
        }
    }

    /// A place among `chances`, which add up to 1.
    pub fn category(&mut self, chances: &[f64]) -> usize {
        let mut left = self.uniform();
        let is_hit = |chance: &f64| {
            left -= chance;
            left < 0.0
        };
        chances.iter().position(is_hit).unwrap_or(chances.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chi_square_has_its_mean_and_variance() {
        const COUNT: usize = 40_000;
        for freedom in [2.0, 500.0] {
            let mut draws = Draws::new(1, 0);
            let values = Vec::from_iter((0..COUNT).map(|_| draws.chi_square(freedom) - freedom));
            let moment =
                |power| values.iter().map(|value| value.powi(power)).sum::<f64>() / COUNT as f64;
            assert!(moment(1).abs() < 4.0 * (2.0 * freedom / COUNT as f64).sqrt());
            assert!((moment(2) / (2.0 * freedom) - 1.0).abs() < 0.06);
        }
    }
}
