//! λ2, the eigenvalue of W with the second largest modulus, and its eigenvectors.

mod directed;
mod lanczos;

use super::Weights;
use crate::algebra::{Eigen, Symmetric};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

pub(crate) use directed::eigenvalues;
pub(crate) type Complex = nalgebra::Complex<f64>;

/// Up to this many nodes the whole spectrum is computed; above it, only its edge.
const DENSE_NODES: usize = 128;
/// Eigenvalues this close count as one repeated eigenvalue.
const REPEATED: f64 = 1e-9;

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

#[derive(Clone, Debug)]
pub struct Spectrum {
    pub lambda2: Lambda2,
    /// For symmetric W, the lowest and highest eigenvalue other than 1.
    pub interval: Option<(f64, f64)>,
    /// Each node's weight in R: I · Re(v_i u_i / vᵀu) for λ2's left and right eigenvectors,
    /// averaged over the eigenspace where λ2 is repeated. Their mean is 1.
    pub shares: Vec<f64>,
}

impl Spectrum {
    /// W must be strongly connected and aperiodic. `None` if the iteration does not settle.
    pub fn of(weights: &Weights) -> Option<Self> {
        let symmetric = weights.is_symmetric();
        let mut spectrum = match circulant(weights, symmetric) {
            Some(spectrum) => spectrum,
            None if !symmetric => directed::spectrum(weights)?,
            None if weights.nodes() <= DENSE_NODES => dense_symmetric(weights)?,
            None => lanczos::spectrum(weights),
        };
        for part in [&mut spectrum.lambda2.re, &mut spectrum.lambda2.im] {
            if part.abs() < 1e-12 {
                *part = 0.0;
            }
        }
        (spectrum.lambda2.gap() > 1e-13).then_some(spectrum)
    }
}

/// The eigenvalue of largest modulus. In a tie, the one furthest right: it allows the least step.
fn dominant(values: impl IntoIterator<Item = Complex>) -> Complex {
    let rank = |value: &Complex| value.norm() + 1e-12 * value.re;
    let best = values.into_iter().max_by(|a, b| rank(a).total_cmp(&rank(b)));
    best.map_or(Complex::ZERO, |best| Complex::new(best.re, best.im.abs()))
}

fn dominant_end((lowest, highest): (f64, f64)) -> f64 {
    dominant([lowest.into(), highest.into()]).re
}

fn interval(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let ends = values.map(|value| (value, value));
    ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 0.0))
}

/// Where every row is the first one shifted, the eigenvalues are its Fourier transform.
fn circulant(weights: &Weights, symmetric: bool) -> Option<Spectrum> {
    let nodes = weights.nodes();
    let first = weights.row(0);
    let is_shifted = |i: usize| {
        let row = weights.row(i);
        let (before, after) = row.split_at(row.partition_point(|entry| entry.0 < i));
        let shifted = after.iter().chain(before).map(|&(j, w)| ((j + nodes - i) % nodes, w));
        shifted.eq(first.iter().copied())
    };
    if !(1..nodes).all(is_shifted) {
        return None;
    }
    let transform = |frequency: usize| {
        let term = |&(offset, weight): &(usize, f64)| {
            let angle = std::f64::consts::TAU * (frequency * offset % nodes) as f64 / nodes as f64;
            Complex::from_polar(weight, angle)
        };
        first.iter().map(term).sum::<Complex>() + weights.own_weight(0)
    };
    let values: Vec<Complex> = (1..nodes).map(transform).collect();
    let Complex { re, im } = dominant(values.iter().copied());
    Some(Spectrum {
        lambda2: Lambda2 { re, im },
        interval: symmetric.then(|| interval(values.iter().map(|value| value.re))),
        shares: vec![1.0; nodes],
    })
}

fn dense_symmetric(weights: &Weights) -> Option<Spectrum> {
    let nodes = weights.nodes();
    let dense = weights.to_dense();
    let eigen = Eigen::of(&Symmetric::from_fn(nodes, |i, j| dense[(i, j)]))?;
    let mut order: Vec<usize> = (0..nodes).collect();
    order.sort_by(|&a, &b| eigen.values[a].total_cmp(&eigen.values[b]));
    order.pop();
    let interval = interval(order.iter().map(|&k| eigen.values[k]));
    let lambda2 = dominant_end(interval);
    order.retain(|&k| (eigen.values[k] - lambda2).abs() < REPEATED);
    let share = |i: usize| {
        let squares: f64 = order.iter().map(|&k| eigen.vector(k)[i].powi(2)).sum();
        squares * nodes as f64 / order.len() as f64
    };
    Some(Spectrum {
        lambda2: Lambda2::real(lambda2),
        interval: Some(interval),
        shares: (0..nodes).map(share).collect(),
    })
}

/// Reproducible numbers in −0.5..0.5, to start an iteration from.
pub(crate) fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    move || rng.random::<f64>() - 0.5
}

/// Projects out the eigenvector of 1.
fn remove_mean(vector: &mut [f64]) {
    let mean = vector.iter().sum::<f64>() / vector.len() as f64;
    vector.iter_mut().for_each(|entry| *entry -= mean);
}
