//! The step that minimises the spectral radius of Γ(α), the method's linearisation at the
//! solution. It needs every node's Hessian there, so no node can compute it.

use super::step_for;
use crate::algebra::{Symmetric, valley};
use crate::graph::Weights;
use crate::graph::spectrum::{Complex, Lambda2, eigenvalues};
use nalgebra::DMatrix;

/// The largest nodes × parameters: Γ is dense, twice that order, and decomposed thirty times.
pub const MAX_SIZE: usize = 300;

/// Γ(α) = `still` + α · `moving`.
pub struct Linearisation {
    still: DMatrix<f64>,
    moving: DMatrix<f64>,
    dimension: usize,
}

/// The moduli of the two modes that decide the rate.
#[derive(Clone, Copy, Debug)]
pub struct Modes {
    /// The common error, near 1 − α.
    pub common: f64,
    /// The slowest of the others, which starts at |λ2|.
    pub disagreement: f64,
}

impl Linearisation {
    pub fn new(weights: &Weights, hessians: &[Symmetric]) -> Result<Self, String> {
        let (nodes, n) = (weights.nodes(), hessians[0].order());
        let size = nodes * n;
        if size > MAX_SIZE {
            return Err(format!(
                "step = \"optimal\" handles nodes × parameters up to {MAX_SIZE}, and this problem \
                 has {size}: use \"adaptive\""
            ));
        }
        let mean = Symmetric::from_fn(n, |i, j| {
            hessians.iter().map(|hessian| hessian[(i, j)]).sum::<f64>() / nodes as f64
        });
        let factor = crate::algebra::Cholesky::of(&mean)
            .ok_or("the pooled Hessian is not positive definite, so no step is optimal")?;
        // In coordinates where the pooled Hessian is the identity, Γ is well scaled.
        let mut local = DMatrix::zeros(size, size);
        for (i, hessian) in hessians.iter().enumerate() {
            local
                .view_mut((i * n, i * n), (n, n))
                .copy_from(&factor.whiten(hessian).to_dense());
        }
        let identity = DMatrix::<f64>::identity(size, size);
        let w = weights
            .to_dense()
            .kronecker(&DMatrix::<f64>::identity(n, n));
        let mixed_local = &w * local;
        let (mut still, mut moving) = (
            DMatrix::zeros(2 * size, 2 * size),
            DMatrix::zeros(2 * size, 2 * size),
        );
        let block = (size, size);
        still.view_mut((0, 0), block).copy_from(&w);
        still
            .view_mut((size, 0), block)
            .copy_from(&(&mixed_local * (&w - &identity)));
        still.view_mut((size, size), block).copy_from(&w);
        moving.view_mut((0, size), block).copy_from(&-identity);
        moving
            .view_mut((size, size), block)
            .copy_from(&-mixed_local);
        Ok(Self {
            still,
            moving,
            dimension: n,
        })
    }

    /// `None` if the eigenvalues could not be computed.
    pub fn modes(&self, step: f64) -> Option<Modes> {
        let mut values = eigenvalues(&(&self.still + step * &self.moving))?;
        let mut take_nearest = |point: f64| {
            values.sort_by(|a, b| (b - point).norm().total_cmp(&(a - point).norm()));
            radius(&values.split_off(values.len() - self.dimension))
        };
        take_nearest(1.0);
        let common = take_nearest(1.0 - step);
        Some(Modes {
            common,
            disagreement: radius(&values),
        })
    }

    /// The spectral radius of Γ(α) without its N unit eigenvalues.
    pub fn rate(&self, step: f64) -> f64 {
        self.modes(step)
            .map_or(f64::INFINITY, |modes| modes.common.max(modes.disagreement))
    }

    /// The optimal step and its rate.
    pub fn optimum(&self, lambda2: Lambda2) -> (f64, f64) {
        let offline = step_for(lambda2, 1.0);
        let (low, high) = (offline / 50.0, (4.0 * offline).min(1.0));
        let step = valley(low.ln(), high.ln(), 26, |log| self.rate(log.exp())).exp();
        (step, self.rate(step))
    }
}

fn radius(values: &[Complex]) -> f64 {
    crate::algebra::largest(values.iter().map(|value| value.norm()))
}
