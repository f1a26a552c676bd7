//! λ2, the eigenvalue of W with the second largest modulus, and its eigenvectors.

mod directed;
mod lanczos;
mod modes;

pub(crate) use modes::{Complex, noise, random_disagreement, remove_mean};
pub use modes::{Lambda2, Spectrum};

use super::Weights;
use crate::algebra::{Eigen, Symmetric};
use modes::{DENSE_NODES, dominant, dominant_end, interval};

pub(crate) use directed::eigenvalues;

/// Eigenvalues this close count as one repeated eigenvalue.
const REPEATED: f64 = 1e-9;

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

/// Where every row is the first one shifted, the eigenvalues are its Fourier transform.
fn circulant(weights: &Weights, symmetric: bool) -> Option<Spectrum> {
    let nodes = weights.nodes();
    let first = weights.row(0);
    let is_shifted = |i: usize| {
        let row = weights.row(i);
        let (before, after) = row.split_at(row.partition_point(|entry| entry.0 < i));
        let shifted = after
            .iter()
            .chain(before)
            .map(|&(j, w)| ((j + nodes - i) % nodes, w));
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
        eigenvalues: if symmetric { Vec::new() } else { values },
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
        eigenvalues: Vec::new(),
        shares: (0..nodes).map(share).collect(),
    })
}
