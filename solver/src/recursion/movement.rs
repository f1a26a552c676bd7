//! The guarded move to the next x, and the change that it makes to the trackers.

use super::iterate::{Base, Guard, Hessian, Iterate, Scratch};
use super::turn::Turn;
use crate::algebra::{Symmetric, add_scaled, all_finite, dot, scale};
use crate::collective::Vote;
use crate::config::Setting;
use crate::error::NodeError;

const MAX_HALVINGS: usize = 60;
/// A costly Hessian is kept while it foretells the change in the gradient to this share.
const FORETOLD: f64 = 0.1;

impl Iterate {
    /// A whole iteration with the pooled Hessian.
    pub fn newton_iteration(&mut self, base: Base, turn: &mut Turn) -> Result<Vote, NodeError> {
        let concern = self.update_curvature(Hessian::Pooled, turn);
        self.aim(base, turn);
        let residual = self.newton_error(turn);
        self.step(residual, turn)?;
        Ok(Vote { residual, concern })
    }

    /// Goes the step rule's share of the way that [`Iterate::aim`] has found.
    pub fn step(&mut self, residual: f64, turn: &mut Turn) -> Result<(), NodeError> {
        let Setting { method, shape, .. } = turn.setting;
        let r = &mut turn.message[turn.setting.derivatives().end..];
        let step = turn.caution * turn.stepper.next(r, &self.local.hessian, &self.curvature);
        // A vote to stop rests on a real evaluation.
        let has_arrived = residual <= method.tolerance && turn.progress.residual > method.tolerance;
        turn.progress.residual = residual;
        turn.progress.step = step;

        let Scratch { direction, product, .. } = &mut self.scratch;
        let damping = match (shape.step_limit, &self.first_curvature) {
            (Some(limit), Some(first)) if method.is_guarded() => limit(first, direction, product),
            _ => 1.0,
        };
        let squared_step = if self.movement.guard == Guard::LocalModel && !has_arrived {
            damping * damping * self.curvature.matrix.quadratic_form(direction)
        } else {
            0.0
        };
        scale(direction, step * damping);
        self.make_move(turn, squared_step)
    }

    /// Moves to the mixed x, as the warm-up does.
    pub fn move_without_step(&mut self, turn: &mut Turn, squared_step: f64) -> Result<(), NodeError> {
        self.scratch.base.copy_from_slice(turn.mixed_x());
        self.scratch.direction.fill(0.0);
        self.make_move(turn, squared_step)
    }

    /// Moves to `base + direction`, and adds the change in the derivatives to the message.
    /// `squared_step` sets how far the local model reaches: 0 asks for an evaluation.
    fn make_move(&mut self, turn: &mut Turn, squared_step: f64) -> Result<(), NodeError> {
        if !self.move_by_model(turn, squared_step)? && self.find_candidate(turn)? {
            self.move_to_candidate(turn);
        }
        turn.message[..self.x.len()].copy_from_slice(&self.x);
        Ok(())
    }

    fn move_to_candidate(&mut self, turn: &mut Turn) {
        let Scratch { candidate, at_candidate, product, .. } = &mut self.scratch;
        self.model.move_to(candidate, at_candidate);
        self.movement.slope.replace_gradient(candidate, at_candidate, product);
        let mut trackers = &mut turn.message[self.x.len()..];
        let parts = if turn.setting.method.algorithm.tracks_hessian() { usize::MAX } else { 1 };
        for (new, old) in at_candidate.parts().zip(self.local.parts()).take(parts) {
            add_change(trackers.split_off_mut(..new.len()).unwrap_or_default(), new, old);
        }
        std::mem::swap(&mut self.x, candidate);
        std::mem::swap(&mut self.local, at_candidate);
    }

    /// Moves with the Hessian that the node holds, if that serves. Returns whether it did.
    fn move_by_model(&mut self, turn: &mut Turn, squared_step: f64) -> Result<bool, NodeError> {
        let shape = turn.setting.shape;
        if self.movement.guard != Guard::LocalModel || shape.evaluates_always {
            return Ok(false);
        }
        self.scratch.place_candidate(shape);
        let Scratch { candidate, at_candidate, product: gradient, .. } = &mut self.scratch;
        let mut value = self.model.predict(candidate, &self.local.hessian, gradient);
        if !self.model.reaches(candidate, &self.curvature.matrix, squared_step) {
            if !shape.has_costly_hessian || !all_finite(candidate) || *candidate == self.model.x {
                return Ok(false);
            }
            at_candidate.compute_gradient(turn.objective, candidate).map_err(NodeError::Objective)?;
            add_scaled(gradient, -1.0, &at_candidate.gradient);
            self.curvature.factor.forward(gradient);
            let moved = self.model.squared_distance(candidate, &self.curvature.matrix);
            let is_foretold = dot(gradient, gradient) <= FORETOLD * FORETOLD * moved;
            if !is_foretold || !at_candidate.value.is_finite() {
                return Ok(false);
            }
            self.model.move_to(candidate, at_candidate);
            gradient.copy_from_slice(&at_candidate.gradient);
            value = at_candidate.value;
        }
        add_change(&mut turn.message[self.x.len()..], gradient, &self.local.gradient);
        self.local.gradient.copy_from_slice(gradient);
        self.local.value = value;
        std::mem::swap(&mut self.x, candidate);
        Ok(true)
    }

    /// Evaluates the next x, halving the step while the guard objects. False if x stays.
    fn find_candidate(&mut self, turn: &mut Turn) -> Result<bool, NodeError> {
        let shape = turn.setting.shape;
        let is_guarded = self.movement.guard != Guard::None;
        // dᵀ ∇²f_i d at the base. The Hessian already held serves until it raises an objection.
        let mut bend_at_base = self.local.hessian.quadratic_form(&self.scratch.direction);
        let mut is_held = self.scratch.base != self.model.x;
        for _ in 0..MAX_HALVINGS {
            self.scratch.place_candidate(shape);
            let Scratch { base, direction, candidate, at_candidate, .. } = &mut self.scratch;
            if *candidate == self.x && self.x == self.model.x {
                return Ok(false);
            } else if !all_finite(candidate) {
                break;
            }
            turn.evaluate(candidate, at_candidate)?;
            let is_finite = at_candidate.is_finite();
            let is_mild =
                |bend| is_finite && is_mild(&at_candidate.hessian, bend, &self.curvature.matrix, direction);
            if is_finite && (!is_guarded || is_mild(bend_at_base)) {
                return Ok(true);
            } else if !is_guarded {
                break;
            }
            if std::mem::take(&mut is_held) {
                let mut at_base = shape.evaluation();
                turn.evaluate(base, &mut at_base)?;
                if !at_base.is_finite() {
                    // The neighbours pull x out of this node's domain, so it waits for them.
                    return Ok(false);
                }
                bend_at_base = at_base.hessian.quadratic_form(direction);
                if is_mild(bend_at_base) {
                    return Ok(true);
                }
            }
            scale(direction, 0.5);
            bend_at_base *= 0.25;
        }
        if !is_guarded || !all_finite(&self.scratch.candidate) {
            self.has_overflowed = true;
        }
        Ok(false)
    }
}

fn add_change(tracker: &mut [f64], new: &[f64], old: &[f64]) {
    for ((tracker, new), old) in tracker.iter_mut().zip(new).zip(old) {
        *tracker += new - old;
    }
}

/// The step check: |dᵀ(∇²f_i(y + d) − ∇²f_i(y))d| ≤ dᵀBd + |dᵀ∇²f_i(y)d|.
fn is_mild(hessian_after: &Symmetric, bend_before: f64, curvature: &Symmetric, step: &[f64]) -> bool {
    let change = (hessian_after.quadratic_form(step) - bend_before).abs();
    change.is_finite() && change <= curvature.quadratic_form(step) + bend_before.abs()
}
