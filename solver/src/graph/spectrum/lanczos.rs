//! Both ends of a large symmetric W's spectrum, from products with W alone.
//!
//! The basis is not stored: a second pass makes it again to assemble the eigenvector. Lost
//! orthogonality only repeats eigenvalues already found, which leaves the ends intact.

use super::modes::{dominant_end, remove_mean};
use super::{Lambda2, Spectrum, random_disagreement};
use crate::algebra::{Tridiagonal, add_scaled, dot, norm, scale};
use crate::graph::Weights;

const CHECK_EVERY: usize = 40;

pub fn spectrum(weights: &Weights) -> Spectrum {
    let nodes = weights.nodes();
    let mut projected = Tridiagonal::default();
    let mut interval = (0.0, 0.0);
    let mut steps = 0;
    iterate(weights, |_, diagonal, coupling| {
        projected.push(diagonal, coupling);
        steps += 1;
        if steps % CHECK_EVERY != 0 {
            return true;
        }
        let before = std::mem::replace(&mut interval, projected.extremes());
        let moved = |now: f64, before: f64| (now - before).abs() > 1e-9 * (1.0 - now.abs()) + 1e-15;
        (moved(interval.0, before.0) || moved(interval.1, before.1)) && steps < 4 * nodes
    });
    let interval = projected.extremes();
    let lambda2 = dominant_end(interval);
    let outward = if lambda2 == interval.1 { 1e-13 } else { -1e-13 };
    let mut coefficients = projected.extreme_vector(lambda2 + outward).into_iter();
    let mut eigenvector = vec![0.0; nodes];
    iterate(weights, |basis, _, _| {
        add_scaled(&mut eigenvector, coefficients.next().unwrap_or(0.0), basis);
        coefficients.len() > 0
    });
    let mean_square = dot(&eigenvector, &eigenvector) / nodes as f64;
    Spectrum {
        lambda2: Lambda2::real(lambda2),
        interval: Some(interval),
        eigenvalues: Vec::new(),
        shares: eigenvector
            .iter()
            .map(|entry| entry * entry / mean_square)
            .collect(),
    }
}

/// Gives `visit` each basis vector with its row of the tridiagonal matrix, while it returns true.
fn iterate(weights: &Weights, mut visit: impl FnMut(&[f64], f64, f64) -> bool) {
    let nodes = weights.nodes();
    let mut current = random_disagreement(1, nodes);
    let length = norm(&current);
    scale(&mut current, 1.0 / length);
    let (mut previous, mut next) = (vec![0.0; nodes], vec![0.0; nodes]);
    let mut coupling = 0.0;
    loop {
        weights.multiply(&current, &mut next);
        add_scaled(&mut next, -coupling, &previous);
        let diagonal = dot(&next, &current);
        add_scaled(&mut next, -diagonal, &current);
        remove_mean(&mut next);
        let wanted = visit(&current, diagonal, coupling);
        coupling = norm(&next);
        if !wanted || coupling < 1e-12 {
            return;
        }
        scale(&mut next, 1.0 / coupling);
        std::mem::swap(&mut previous, &mut current);
        std::mem::swap(&mut current, &mut next);
    }
}
