//! Network-GIANT, a baseline that scales the tracked gradient by each node's own Hessian:
//! x' = Σ_j w_ij x_j − α B(∇²f_i)⁻¹ g.

use crate::collective::{Concern, Vote};
use crate::config::Setting;
use crate::error::NodeError;
use crate::method::{Algorithm, Order};
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Hessian, Iterate, Movement, Slope};
use crate::recursion::secant::Secant;
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct NetworkGiant {
    secant: Secant,
}

impl Recursion for NetworkGiant {
    const ALGORITHM: Algorithm = Algorithm::new("network-giant", Order::OwnHessian);
    const MOVEMENT: Movement = Movement {
        slope: Slope::Gradient,
        guard: Guard::StepCheck,
    };

    fn new(at_start: &Evaluation) -> Self {
        Self {
            secant: Secant::new(at_start),
        }
    }

    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        let concern = node.update_curvature(Hessian::Own, turn);
        node.aim(Base::Mixed, turn);
        let residual = node.newton_error(turn).max(self.secant.error(node));
        node.step(residual, turn)?;
        Ok(Vote { residual, concern })
    }

    fn scrutinise(&self, node: &mut Iterate, residual: f64, setting: &Setting) -> Vote {
        let mut vote = self.secant.plateau(node);
        let own = node.second_look(Hessian::Own, residual, setting);
        // That one node's own Hessian is singular says nothing about the sum.
        if !matches!(own.concern, Concern::Flat | Concern::Saddle) {
            vote.merge(&own);
        }
        vote
    }
}
