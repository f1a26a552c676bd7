//! The step schedule of the paper's global convergence theorem, with its constants repaired
//! (see docs/method.md). It does not depend on the iterates, so every node computes the same.

use crate::algebra::{bisect, valley};
use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

/// What the user vouches for, at every x.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    /// ‖∇²f⁻¹‖ ≤ β, for the mean f of the nodes' functions.
    pub beta: f64,
    /// ‖∇²f_i‖ ≤ γ.
    pub gamma: f64,
    /// ∇²f_i is δ-Lipschitz in the Frobenius norm.
    pub delta: f64,
    /// Bounds each node's gradient at its start, and the distance between any two starts.
    pub start: f64,
}

/// The map F and the bound χ that it shrinks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Schedule {
    /// The paper's a, b, c, d, and √(ψᵀPψ).
    constants: [f64; 5],
    /// ‖Φ‖ in the P-norm, and the step at which ‖Φ + αΨ‖ reaches 1.
    contraction: f64,
    widest_step: f64,
    /// Turns χ₁ into a bound on the distance to the minimiser.
    distance_per_gradient: f64,
    lyapunov: [[f64; 3]; 3],
    chi: [f64; 2],
}

impl Schedule {
    /// `interval` holds the lowest and highest eigenvalue, other than 1, of a symmetric W.
    pub fn new(
        bounds: Bounds,
        interval: (f64, f64),
        nodes: usize,
        dimension: usize,
        starts_differ: bool,
    ) -> Self {
        let Bounds {
            beta,
            gamma,
            delta,
            start,
        } = bounds;
        let lambda = interval.0.abs().max(interval.1.abs());
        let eta = 1.0 - interval.0;
        let mu = Vector3::new(gamma, 1.0, 0.0);
        let nu = Vector3::new(beta * delta * (beta * gamma + 1.0), 0.0, beta);
        let psi = beta * Vector3::new(1.0, gamma * lambda, delta * lambda);
        let omega = 0.5
            * beta
            * Matrix3::from([
                [gamma * delta * (beta * gamma + 2.0), delta, gamma],
                [delta, beta * delta, 1.0],
                [gamma, 1.0, 0.0],
            ]);
        let coupling = Vector3::new(0.0, gamma, delta) * Vector3::x().transpose() * (eta * lambda);
        let phi = Matrix3::identity() * lambda + coupling;
        let big_psi = psi * mu.transpose();

        // P = Σ (Φᵀ)ᵏ Φᵏ solves ΦᵀPΦ = P − I; each pass doubles the terms summed.
        let (mut p, mut power) = (Matrix3::identity(), phi);
        for _ in 0..64 {
            p += power.transpose() * p * power;
            power *= power;
        }
        let root = p
            .cholesky()
            .map_or(Matrix3::identity(), |factor| factor.l().transpose());
        let inverse_root = root.try_inverse().unwrap_or_else(Matrix3::identity);
        let top = |matrix: Matrix3<f64>| {
            let eigen = matrix.try_symmetric_eigen(f64::EPSILON, 200);
            eigen.map_or(f64::INFINITY, |eigen| eigen.eigenvalues.max())
        };
        let growth = |step: f64| {
            let similar = root * (phi + step * big_psi) * inverse_root;
            top(similar.transpose() * similar).sqrt()
        };

        let count = (nodes as f64).sqrt();
        let spread = if starts_differ { start } else { 0.0 };
        let theta = count * Vector3::new(spread, start, (dimension as f64).sqrt() * gamma);
        Self {
            constants: [
                (inverse_root.transpose() * mu).norm(),
                0.5 * beta * beta * delta,
                (inverse_root.transpose() * nu).norm(),
                top(inverse_root.transpose() * omega * inverse_root),
                (root * psi).norm(),
            ],
            contraction: growth(0.0),
            widest_step: bisect(0.0, 1.0, |step| growth(step) > 1.0),
            distance_per_gradient: beta / count,
            lyapunov: p.into(),
            chi: [count * (start + gamma * spread), (root * theta).norm()],
        }
    }

    /// The current bounds on the stacked mean gradient and on the nodes' disagreement.
    pub fn chi(&self) -> [f64; 2] {
        self.chi
    }

    /// The P-norm of the disagreements in x, g and H: what `chi()[1]` bounds.
    pub fn disagreement(&self, theta: [f64; 3]) -> f64 {
        let theta = Vector3::from(theta);
        theta.dot(&(Matrix3::from(self.lyapunov) * theta)).sqrt()
    }

    /// The next step: 0 while only pure consensus is safe.
    pub fn next_step(&mut self) -> f64 {
        let [a, b, c, d, leak] = self.constants;
        let [gradient, spread] = self.chi;
        let descent = gradient - spread * (a + c * gradient + d * spread);
        let bend = b * gradient * gradient;
        // ‖Φ + αΨ‖ is convex in α, so the chord up to `widest_step` bounds it.
        let slack = (1.0 - self.contraction) * spread;
        let rise = slack / self.widest_step + leak * gradient;
        let map = |step: f64| {
            [
                gradient - step * (descent - step * bend),
                spread - slack + step * rise,
            ]
        };
        let limit = (descent / bend).min(slack / rise);
        let mut step = 0.0;
        if descent > 0.0 && limit > 0.0 {
            let size = |step: f64| map(step).iter().map(|y| (y / gradient).powi(2)).sum();
            step = valley(0.0, limit, 20, size);
        }
        self.chi = map(step);
        step
    }

    /// The rounds until every node is provably within `tolerance`, if no more than `limit`.
    pub fn rounds_to(mut self, tolerance: f64, limit: u64) -> Option<u64> {
        (1..=limit).find(|_| {
            self.next_step();
            self.chi[0] * self.distance_per_gradient + self.chi[1] <= tolerance
        })
    }
}
