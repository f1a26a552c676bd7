//! One node's share of the ridge penalty.

use crate::{Evaluation, Objective, ObjectiveError};

/// Adds `strength / 2 · x_k²` for each parameter from `first` on.
pub struct Penalised {
    pub inner: Box<dyn Objective>,
    pub strength: f64,
    pub first: usize,
}

impl Objective for Penalised {
    fn dimension(&self) -> usize {
        self.inner.dimension()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.inner.evaluate(x, out)?;
        for (k, &x) in x.iter().enumerate().skip(self.first) {
            out.value += 0.5 * self.strength * x * x;
            out.gradient[k] += self.strength * x;
            out.hessian[(k, k)] += self.strength;
            if let Some(gauss_newton) = &mut out.gauss_newton {
                gauss_newton[(k, k)] += self.strength;
            }
        }
        Ok(())
    }
}
