//! The step equation of Marelli, Xu, Fu and Huang (Theorem 1 and the criterion after it).
//!
//! A step α shrinks the common error by 1 − α and raises the disagreement mode from λ2.
//! The best step makes the two equally fast.

use crate::algebra::bisect;
use crate::graph::spectrum::{Complex, Lambda2};

/// The larger modulus among the roots of μ² − λ(2 − αs)μ + λ(λ − αs).
pub fn approximate_modulus(lambda: Lambda2, step: f64, s: f64) -> f64 {
    let lambda = Complex::new(lambda.re, lambda.im);
    let push = lambda * step * s;
    let centre = lambda - 0.5 * push;
    let square = push * (0.25 * push + 1.0 - lambda);
    // Built from real square roots, which every platform rounds alike.
    let size = square.norm_sqr().sqrt();
    let half_root = |part: f64| (0.5 * (size + part)).max(0.0).sqrt();
    let root = Complex::new(
        half_root(square.re),
        half_root(-square.re).copysign(square.im),
    );
    (centre + root)
        .norm_sqr()
        .max((centre - root).norm_sqr())
        .sqrt()
}

/// The α at which that modulus equals 1 − α. The offline step has `s = 1`.
pub fn step_for(lambda2: Lambda2, s: f64) -> f64 {
    if lambda2.modulus() == 0.0 {
        return 1.0;
    }
    bisect(0.0, 1.0, |step| {
        approximate_modulus(lambda2, step, s) > 1.0 - step
    })
}
