//! The paper's Algorithm B, which tracks ℓ = H x − g: x' = (1 − α) Σ_j w_ij x_j + α B(H)⁻¹ ℓ.

use crate::collective::Vote;
use crate::error::NodeError;
use crate::method::{Algorithm, Order};
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Hessian, Iterate, Movement, Slope};
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct B;

impl Algorithm {
    pub const B: Self = Self {
        if_unstable: Some("use a smaller `step`, or algorithm = \"newton\""),
        ..Self::new("b", Order::PooledHessian)
    };
}

impl Recursion for B {
    const ALGORITHM: Algorithm = Algorithm::B;
    const MOVEMENT: Movement = Movement {
        slope: Slope::Ell,
        guard: Guard::StepCheck,
    };

    fn new(_: &Evaluation) -> Self {
        Self
    }

    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        node.newton_iteration(Hessian::Pooled, Base::Mixed, turn)
    }
}
