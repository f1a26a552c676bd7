//! The paper's Algorithm A, which has no consensus on x: x' = x − α B(H)⁻¹ g.

use crate::collective::Vote;
use crate::error::NodeError;
use crate::method::{Algorithm, Order};
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Hessian, Iterate, Movement, Slope};
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct A;

impl Algorithm {
    pub const A: Self = Self {
        if_stuck: Some(
            "Algorithm A never brings the nodes' x together, so use algorithm = \"newton\"",
        ),
        ..Self::new("a", Order::PooledHessian)
    };
}

impl Recursion for A {
    const ALGORITHM: Algorithm = Algorithm::A;
    const MOVEMENT: Movement = Movement {
        slope: Slope::Gradient,
        guard: Guard::StepCheck,
    };

    fn new(_: &Evaluation) -> Self {
        Self
    }

    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        node.newton_iteration(Hessian::Pooled, Base::Own, turn)
    }
}
