//! Newton-Raphson consensus, by Varagnolo, Zanella, Cenedese, Pillonetto and Schenato:
//! x' = (1 − α) x + α B(H)⁻¹ ℓ. It makes the changes of Algorithms A and B together.

use crate::collective::Vote;
use crate::error::NodeError;
use crate::method::Algorithm;
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Hessian, Iterate, Movement, Slope};
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct Vzcps;

impl Algorithm {
    pub const VZCPS: Self = Self {
        name: "vzcps",
        ..Self::B
    };
}

impl Recursion for Vzcps {
    const ALGORITHM: Algorithm = Algorithm::VZCPS;
    const MOVEMENT: Movement = Movement {
        slope: Slope::Ell,
        guard: Guard::StepCheck,
    };

    fn new(_: &Evaluation) -> Self {
        Self
    }

    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        node.newton_iteration(Hessian::Pooled, Base::Own, turn)
    }
}
