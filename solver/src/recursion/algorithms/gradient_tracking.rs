//! Gradient tracking, a first-order baseline: x' = Σ_j w_ij x_j − α g.

use crate::collective::{Concern, Vote};
use crate::config::Setting;
use crate::error::NodeError;
use crate::method::{Algorithm, Order};
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Iterate, Movement, Slope};
use crate::recursion::secant::Secant;
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct GradientTracking {
    secant: Secant,
}

impl Recursion for GradientTracking {
    const ALGORITHM: Algorithm = Algorithm::new("gradient-tracking", Order::First);
    const MOVEMENT: Movement = Movement {
        slope: Slope::Gradient,
        guard: Guard::None,
    };

    fn new(at_start: &Evaluation) -> Self {
        Self {
            secant: Secant::new(at_start),
        }
    }

    /// B is never updated, and so stays the identity.
    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        node.aim(Base::Mixed, turn);
        node.error_scale
            .calibrate(&node.x, node.local.value, &node.local.hessian);
        let residual = self.secant.error(node).max(node.disagreement(turn));
        node.step(residual, turn)?;
        Ok(Vote {
            residual,
            concern: Concern::None,
        })
    }

    fn scrutinise(&self, node: &mut Iterate, _: f64, _: &Setting) -> Vote {
        self.secant.plateau(node)
    }
}
