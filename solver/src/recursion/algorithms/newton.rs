//! The paper's method:
//!
//! ```text
//! x' = Σ_j w_ij x_j − α B(H)⁻¹ g
//! g' = Σ_j w_ij (g_j + ∇f_j(x'_j) − ∇f_j(x_j))      and H, R likewise
//! ```

use crate::collective::Vote;
use crate::error::NodeError;
use crate::method::Algorithm;
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Iterate, Movement, Slope};
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct Newton;

impl Recursion for Newton {
    const ALGORITHM: Algorithm = Algorithm::NEWTON;
    const MOVEMENT: Movement = Movement {
        slope: Slope::Gradient,
        guard: Guard::LocalModel,
    };

    fn new(_: &Evaluation) -> Self {
        Self
    }

    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        node.newton_iteration(node.far_or_near(turn), Base::Mixed, turn)
    }
}
