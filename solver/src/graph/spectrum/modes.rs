//! What is known of W's eigenvalues, and what the ways of finding them share.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

pub(crate) type Complex = nalgebra::Complex<f64>;

/// Up to this many nodes the whole spectrum is computed; above it, only its edge.
pub(super) const DENSE_NODES: usize = 128;

/// λ2. Of a conjugate pair, the one with `im ≥ 0`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lambda2 {
    pub re: f64,
    pub im: f64,
}

impl Lambda2 {
    pub fn real(re: f64) -> Self {
        Self { re, im: 0.0 }
    }

    pub fn modulus(self) -> f64 {
        (self.re * self.re + self.im * self.im).sqrt()
    }

    pub fn gap(self) -> f64 {
        1.0 - self.modulus()
    }
}

impl std::fmt::Display for Lambda2 {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let digits = if self.gap() < 1e-4 { 10 } else { 6 };
        write!(f, "{:.digits$}", self.re)?;
        if self.im != 0.0 {
            write!(f, " ± {:.digits$}i", self.im)?;
        }
        Ok(())
    }
}

/// The eigenvalue of largest modulus. In a tie, the one furthest right: it allows the least step.
pub(super) fn dominant(values: impl IntoIterator<Item = Complex>) -> Complex {
    let rank = |value: &Complex| value.norm() + 1e-12 * value.re;
    let best = values
        .into_iter()
        .max_by(|a, b| rank(a).total_cmp(&rank(b)));
    best.map_or(Complex::ZERO, |best| Complex::new(best.re, best.im.abs()))
}

pub(super) fn dominant_end((lowest, highest): (f64, f64)) -> f64 {
    dominant([lowest.into(), highest.into()]).re
}

pub(super) fn interval(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let ends = values.map(|value| (value, value));
    ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((0.0, 0.0))
}

/// Reproducible numbers in −0.5..0.5, to start an iteration from.
pub(crate) fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    move || rng.random::<f64>() - 0.5
}

/// A reproducible random vector whose mean is 0.
pub(crate) fn random_disagreement(seed: u64, nodes: usize) -> Vec<f64> {
    let mut vector: Vec<f64> = std::iter::repeat_with(noise(seed)).take(nodes).collect();
    remove_mean(&mut vector);
    vector
}

/// Projects out the eigenvector of 1.
pub(crate) fn remove_mean(vector: &mut [f64]) {
    let mean = vector.iter().sum::<f64>() / vector.len() as f64;
    vector.iter_mut().for_each(|entry| *entry -= mean);
}

#[derive(Clone, Debug)]
pub struct Spectrum {
    pub lambda2: Lambda2,
    /// For symmetric W, the lowest and highest eigenvalue other than 1.
    pub interval: Option<(f64, f64)>,
    /// For any other W: all its eigenvalues other than 1, or for a large one the dominant few.
    pub(crate) eigenvalues: Vec<Complex>,
    /// Each node's weight in R: I · Re(v_i u_i / vᵀu) for λ2's left and right eigenvectors,
    /// averaged over the eigenspace where λ2 is repeated. Their mean is 1.
    pub shares: Vec<f64>,
}
