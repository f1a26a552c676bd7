//! Newton's method under `momentum` mixing. The nodes average their quadratic models, and x is not
//! averaged at all. A node's answer is the minimiser of the averaged model, x + d. It moves its own x
//! there only to renew its own model, once the average has settled.

use crate::algebra::{add_scaled, norm, scale};
use crate::collective::{Concern, Vote};
use crate::config::Setting;
use crate::diagnosis;
use crate::error::NodeError;
use crate::error_scale::{NEAR, extent};
use crate::method::Algorithm;
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Hessian, Iterate, Movement, Slope};
use crate::recursion::models::Layout;
use crate::recursion::step_check;
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

/// A node moves only if its model's last change is at most this share of the step.
const SETTLED: f64 = 0.5;
/// Its own model is taken to be wrong by at least this share of the distance from its x.
const LEAST_MODEL_ERROR: f64 = 0.01;
/// It renews that model once the model's error is this share of the averaging's.
const WORTH_RENEWING: f64 = 0.1;
/// A step longer than x itself is cut to this share, since a whole one can leap to another minimum.
const FAR_SHARE: f64 = 0.5;
/// No shortening of a step this many times as long as x would find a part that passes the step check.
const VAST: f64 = 1e3;
/// The time constants after which the averaged Hessian can be judged.
const WARM_UP: f64 = 3.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct Settling {
    layout: Layout,
    /// Since the trackers were seeded.
    rounds: u64,
    /// The averaged model at the last look.
    earlier: Vec<f64>,
    /// The error of the node's own model over the squared distance, as its last move showed it.
    nonlinearity: f64,
    vote: Vote,
    #[serde(skip)]
    change: Vec<f64>,
}

impl Recursion for Settling {
    const ALGORITHM: Algorithm = Algorithm::NEWTON;
    const MOVEMENT: Movement = Movement {
        slope: Slope::Gradient,
        guard: Guard::StepCheck,
    };

    fn new(at_start: &Evaluation) -> Self {
        Self {
            layout: Layout::new(at_start.gradient.len()),
            rounds: 0,
            earlier: Vec::new(),
            nonlinearity: f64::MAX,
            vote: Vote {
                residual: 0.0,
                concern: Concern::WarmingUp,
            },
            change: Vec::new(),
        }
    }

    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        // One half-life apart, the change between two looks is about the error that is left.
        let period = (std::f64::consts::LN_2 * turn.pace.time_constant).round() as u64;
        if self.rounds.is_multiple_of(period) {
            self.look(node, turn)?;
        }
        self.rounds += 1;
        Ok(self.vote)
    }

    /// B is H wherever H shows a minimum, so the residual needs no second measure.
    fn scrutinise(&self, node: &mut Iterate, residual: f64, setting: &Setting) -> Vote {
        let concern = match node.factor_at_minimum(Hessian::Pooled, setting) {
            Ok(factor) => match node.reservation(&factor, residual, setting) {
                Concern::None if shows_beside_journey(node, residual, setting) => {
                    Concern::Unsettled
                }
                concern => concern,
            },
            // Where the model is linear it has no error, however far x has just moved.
            Err(_) if node.distance > NEAR => {
                return Vote {
                    residual: node.distance,
                    concern: Concern::None,
                };
            }
            Err(concern) => concern,
        };
        Vote { residual, concern }
    }
}

impl Settling {
    fn look(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<(), NodeError> {
        if self.earlier.is_empty() {
            self.remember(turn);
            return Ok(());
        }
        node.curvature.forget();
        node.follow(node.far_or_near(turn), turn);
        node.aim(Base::Own, turn);
        node.mark_target(turn.setting.shape);
        node.error_scale
            .calibrate(&node.x, node.local.value, &node.curvature.matrix);
        let (unrest, averaging_error) = self.unrest(node, turn);
        self.remember(turn);

        let direction = &node.scratch.direction;
        let is_settled = unrest <= SETTLED * node.curvature.matrix.quadratic_form(direction).sqrt();
        let distance = node.measure_step();
        let mut model_error =
            distance * (self.nonlinearity * distance).clamp(LEAST_MODEL_ERROR, 1.0);
        let worth = WORTH_RENEWING * averaging_error.max(finest_error(turn.setting));
        if is_settled && model_error > worth {
            model_error = self.renew(node, turn, distance)?;
        }
        turn.progress.residual = averaging_error.max(model_error);
        self.vote = Vote {
            residual: turn.progress.residual,
            concern: self.concern(node, turn),
        };
        Ok(())
    }

    fn remember(&mut self, turn: &Turn) {
        self.earlier.clear();
        self.earlier
            .extend_from_slice(&turn.message[..self.layout.len()]);
    }

    /// How the averaged model's gradient at the answer has changed since the last look: in B⁻¹'s
    /// norm, and as a relative error of x.
    fn unrest(&mut self, node: &Iterate, turn: &Turn) -> (f64, f64) {
        let (answer, gradient) = (node.answer(), self.layout.gradient());
        self.change.clear();
        self.change
            .extend_from_slice(&turn.message[gradient.clone()]);
        add_scaled(&mut self.change, -1.0, &self.earlier[gradient]);
        self.layout
            .add_bend(turn.message, answer, 1.0, &mut self.change);
        self.layout
            .add_bend(&self.earlier, answer, -1.0, &mut self.change);
        node.curvature.factor.forward(&mut self.change);
        let unrest = norm(&self.change);
        node.curvature.factor.backward(&mut self.change);
        (
            unrest,
            node.error_scale.measure(self.change.iter().copied()),
        )
    }

    /// Moves towards the answer, as far as the node's own function bears its model out. Returns the
    /// relative error that its model had there, with the part of the way that is left.
    fn renew(
        &mut self,
        node: &mut Iterate,
        turn: &mut Turn,
        distance: f64,
    ) -> Result<f64, NodeError> {
        let mut share = turn.caution * node.damping(turn.setting);
        if distance > 1.0 && !turn.setting.shape.is_convex {
            share = share.min(FAR_SHARE);
        }
        node.scratch.base.copy_from_slice(&node.x);
        scale(&mut node.scratch.direction, share);
        let is_linear = self.nonlinearity * distance <= LEAST_MODEL_ERROR;
        if is_linear && share == 1.0 && node.hessian_serves(LEAST_MODEL_ERROR, turn)? {
            turn.progress.step = share;
            return Ok(node.move_with_model(&mut self.layout, turn));
        }
        for _ in 0..step_check::MAX_SHORTENINGS {
            let shortening = node.try_step(turn)?;
            if node.stiffens_in_flat_tail(VAST) {
                share /= distance;
                continue;
            } else if shortening == 1.0 {
                let error = node.move_with_model(&mut self.layout, turn);
                let moved = share * distance;
                self.nonlinearity = (error / moved / moved).min(f64::MAX);
                turn.progress.step = share;
                return Ok(error + (distance - moved));
            }
            share *= shortening;
            scale(&mut node.scratch.direction, shortening);
        }
        turn.progress.step = 0.0;
        Ok(distance)
    }

    fn concern(&self, node: &mut Iterate, turn: &Turn) -> Concern {
        let warm_up = turn
            .pace
            .window
            .max((WARM_UP * turn.pace.time_constant) as u64);
        if self.rounds < warm_up {
            return Concern::WarmingUp;
        }
        let first = node
            .first_curvature
            .get_or_insert_with(|| node.curvature.matrix.clone());
        if self.vote.concern == Concern::WarmingUp
            && diagnosis::calls_for_basis(turn.setting.shape, first)
        {
            return Concern::IllConditioned;
        }
        if self.vote.concern == Concern::IllConditioned {
            Concern::IllConditioned
        } else {
            Concern::None
        }
    }
}

/// A sum of squares goes on until its error is small beside the way from its start, too. So its
/// accuracy does not depend on where the origin lies.
fn shows_beside_journey(node: &Iterate, residual: f64, setting: &Setting) -> bool {
    let (answer, hessian) = (node.answer(), &node.tracked.hessian);
    let journey = node.error_scale.journey(answer, hessian).max(node.noise());
    setting.shape.is_least_squares
        && residual * extent(answer, hessian) > setting.method.tolerance * journey
}

/// No model is renewed for less than the error at which the run stops in any case.
fn finest_error(setting: &Setting) -> f64 {
    if setting.shape.is_least_squares {
        setting.method.finest_residual()
    } else {
        setting.method.tolerance
    }
}
