//! The guarded move to the next x, and the change that it makes to the trackers.

use super::iterate::{Base, Guard, Hessian, Iterate, Scratch};
use super::models::Layout;
use super::step_check;
use super::turn::Turn;
use crate::algebra::{Symmetric, add_scaled, all_finite, dot, scale};
use crate::collective::Vote;
use crate::config::Setting;
use crate::error::NodeError;
use crate::error_scale::ErrorScale;
use crate::objective::Evaluation;

const MAX_HALVINGS: usize = 60;
/// A relative change in x that is never checked.
const TINY: f64 = 1e-9;
/// One that is checked however loose the tolerance is.
const ALWAYS_CHECKED: f64 = 1e-5;
/// A costly Hessian is kept while it foretells the change in the gradient to this share.
const FORETOLD: f64 = 0.1;
/// Over a long step, a node's own curvature must keep at least this share, and grow by at most its inverse.
const KEPT_CURVATURE: f64 = 0.5;

impl Iterate {
    /// A whole iteration, in which B follows `source`.
    pub fn newton_iteration(
        &mut self,
        source: Hessian,
        base: Base,
        turn: &mut Turn,
    ) -> Result<Vote, NodeError> {
        let concern = self.update_curvature(source, turn);
        self.aim(base, turn);
        let residual = self.newton_error(turn);
        self.step(residual, turn)?;
        Ok(Vote { residual, concern })
    }

    /// Goes the step rule's share of the way that [`Iterate::aim`] has found.
    pub fn step(&mut self, residual: f64, turn: &mut Turn) -> Result<(), NodeError> {
        let method = &turn.setting.method;
        let r = &mut turn.message[turn.setting.derivatives().end..];
        let step = turn.caution * turn.stepper.next(r, &self.local.hessian, &self.curvature);
        // A vote to stop rests on a real evaluation.
        let has_arrived = residual <= method.tolerance && turn.progress.residual > method.tolerance;
        turn.progress.residual = residual;
        turn.progress.step = step;

        let damping = self.damping(turn.setting);
        let direction = &mut self.scratch.direction;
        let squared_step = if self.movement.guard == Guard::LocalModel && !has_arrived {
            (damping / self.distance.max(1.0)).powi(2)
                * self.curvature.matrix.quadratic_form(direction)
        } else {
            0.0
        };
        scale(direction, step * damping);
        self.make_move(turn, squared_step)
    }

    /// The share of the full step that the model itself calls safe.
    pub fn damping(&mut self, setting: &Setting) -> f64 {
        let Scratch {
            direction, product, ..
        } = &mut self.scratch;
        let first = self
            .first_curvature
            .as_ref()
            .unwrap_or(&self.curvature.matrix);
        match setting.shape.step_limit {
            Some(limit)
                if setting.method.is_guarded() && setting.method.algorithm.tracks_hessian() =>
            {
                limit(first, direction, product)
            }
            _ => 1.0,
        }
    }

    /// In a flat tail the Hessian is nearly 0, the full step is vast, and no node's own function objects
    /// to it. So a full step that is over `limit` times as long as x needs the node's curvature to last
    /// as far as the candidate. If it does not, B grows until that step is as long as x.
    pub fn stiffens_in_flat_tail(&mut self, limit: f64) -> bool {
        let Scratch {
            direction,
            at_candidate,
            ..
        } = &mut self.scratch;
        if self.distance <= limit {
            return false;
        }
        let before = self.local.hessian.quadratic_form(direction).abs();
        let after = at_candidate.hessian.quadratic_form(direction).abs();
        if (KEPT_CURVATURE * before..=before / KEPT_CURVATURE).contains(&after) {
            return false;
        }
        self.curvature.multiply(self.distance);
        scale(direction, 1.0 / self.distance);
        self.distance = 1.0;
        true
    }

    /// Evaluates `x + direction`. Returns the factor by which to shorten that step, or 1 if it passes.
    pub fn try_step(&mut self, turn: &mut Turn) -> Result<f64, NodeError> {
        self.scratch.place_candidate(turn.setting.shape);
        let Scratch {
            candidate,
            at_candidate,
            ..
        } = &mut self.scratch;
        if !all_finite(candidate) {
            return Ok(0.1);
        }
        turn.evaluate(candidate, at_candidate)?;
        Ok(if at_candidate.is_finite() {
            self.check_from_last_evaluation(turn.setting)
        } else {
            0.1
        })
    }

    /// Where a Hessian is costly: evaluates only the gradient at `x + direction`, and tells whether the
    /// Hessian that the node holds has foretold it to this `share`. Then the step has passed.
    pub fn hessian_serves(&mut self, share: f64, turn: &mut Turn) -> Result<bool, NodeError> {
        if !turn.setting.shape.has_costly_hessian {
            return Ok(false);
        }
        self.scratch.place_candidate(turn.setting.shape);
        let Scratch {
            candidate,
            at_candidate,
            ..
        } = &mut self.scratch;

        at_candidate
            .compute_gradient(turn.objective, candidate)
            .map_err(NodeError::Objective)?;
        for (matrix, held) in at_candidate.parts_mut().zip(self.local.parts()).skip(1) {
            matrix.copy_from_slice(held);
        }
        self.check_from_last_evaluation(turn.setting);
        let squared_length = self.curvature.matrix.quadratic_form(self.model.offset());
        let squared_error = dot(&self.scratch.product, &self.scratch.product);
        Ok(
            self.scratch.at_candidate.is_finite()
                && squared_error <= share * share * squared_length,
        )
    }

    /// The step check, from the last evaluation to the candidate. It leaves L⁻¹E in `product`.
    fn check_from_last_evaluation(&mut self, setting: &Setting) -> f64 {
        let Scratch {
            candidate,
            at_candidate,
            product: error,
            ..
        } = &mut self.scratch;
        self.model.predict(candidate, &self.local.hessian, error);
        add_scaled(error, -1.0, &at_candidate.gradient);
        let step = self.model.offset();
        let shortening = step_check::shortening(step, error, &self.local.hessian, &self.curvature);
        if is_tiny(step, &self.error_scale, setting) {
            1.0
        } else {
            shortening
        }
    }

    /// Moves to the candidate that has passed, and adds the change in this
    /// node's quadratic model to the message. Returns that change as a relative error of x.
    pub fn move_with_model(&mut self, layout: &mut Layout, turn: &mut Turn) -> f64 {
        let Scratch {
            candidate, product, ..
        } = &mut self.scratch;
        self.curvature.factor.backward(product);
        let error = self.error_scale.measure(product.iter().copied());
        layout.carry(turn.message, candidate);
        self.model
            .predict(candidate, &self.local.hessian, &mut self.local.gradient);
        self.move_to_candidate(turn);
        error
    }

    /// Moves to the mixed x, as the warm-up does.
    pub fn move_without_step(
        &mut self,
        turn: &mut Turn,
        squared_step: f64,
    ) -> Result<(), NodeError> {
        self.scratch.base.copy_from_slice(turn.mixed_x());
        self.scratch.direction.fill(0.0);
        self.distance = 0.0;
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
        let Scratch {
            candidate,
            at_candidate,
            product,
            ..
        } = &mut self.scratch;
        self.model.move_to(candidate, at_candidate);
        self.movement
            .slope
            .replace_gradient(candidate, at_candidate, product);
        let mut trackers = &mut turn.message[self.x.len()..];
        let parts = if turn.setting.method.algorithm.tracks_hessian() {
            usize::MAX
        } else {
            1
        };
        for (new, old) in at_candidate.parts().zip(self.local.parts()).take(parts) {
            add_change(
                trackers.split_off_mut(..new.len()).unwrap_or_default(),
                new,
                old,
            );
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
        let Scratch {
            candidate,
            at_candidate,
            product: gradient,
            ..
        } = &mut self.scratch;
        let mut value = self.model.predict(candidate, &self.local.hessian, gradient);
        if !self
            .model
            .reaches(candidate, &self.curvature.matrix, squared_step)
        {
            if !shape.has_costly_hessian || !all_finite(candidate) || *candidate == self.model.x {
                return Ok(false);
            }
            at_candidate
                .compute_gradient(turn.objective, candidate)
                .map_err(NodeError::Objective)?;
            add_scaled(gradient, -1.0, &at_candidate.gradient);
            self.curvature.factor.forward(gradient);
            let moved = self
                .model
                .squared_distance(candidate, &self.curvature.matrix);
            let is_foretold = dot(gradient, gradient) <= FORETOLD * FORETOLD * moved;
            if !is_foretold || !at_candidate.value.is_finite() {
                return Ok(false);
            }
            self.model.move_to(candidate, at_candidate);
            gradient.copy_from_slice(&at_candidate.gradient);
            value = at_candidate.value;
        }
        add_change(
            &mut turn.message[self.x.len()..],
            gradient,
            &self.local.gradient,
        );
        self.local.gradient.copy_from_slice(gradient);
        self.local.value = value;
        std::mem::swap(&mut self.x, candidate);
        Ok(true)
    }

    /// Evaluates the next x, halving the step while the guard objects. False if x stays.
    fn find_candidate(&mut self, turn: &mut Turn) -> Result<bool, NodeError> {
        let shape = turn.setting.shape;
        let is_guarded = self.movement.guard != Guard::None;
        // The last evaluation stands in for one at the base, until it raises an objection.
        let mut at_base: Option<Evaluation> = None;
        for _ in 0..MAX_HALVINGS {
            self.scratch.place_candidate(shape);
            let Scratch {
                candidate,
                at_candidate,
                ..
            } = &mut self.scratch;
            if *candidate == self.x && self.x == self.model.x {
                return Ok(false);
            } else if !all_finite(candidate) {
                break;
            }
            turn.evaluate(candidate, at_candidate)?;
            if at_candidate.is_finite() && !is_guarded {
                return Ok(true);
            } else if !is_guarded {
                break;
            } else if self.movement.guard == Guard::LocalModel && self.stiffens_in_flat_tail(1.0) {
                continue;
            } else if self.passes(at_base.as_ref(), turn.setting) {
                return Ok(true);
            }

            if at_base.is_none() && self.scratch.base != self.model.x {
                let at_base = at_base.insert(shape.evaluation());
                turn.evaluate(&self.scratch.base, at_base)?;
                if !at_base.is_finite() {
                    // The neighbours pull x out of this node's domain, so it waits for them.
                    return Ok(false);
                } else if self.passes(Some(at_base), turn.setting) {
                    return Ok(true);
                }
            }
            scale(&mut self.scratch.direction, 0.5);
        }
        if !is_guarded || !all_finite(&self.scratch.candidate) {
            self.has_overflowed = true;
        }
        Ok(false)
    }

    /// Whether the candidate is finite and passes both checks: along the step, and at its ends.
    fn passes(&mut self, at_base: Option<&Evaluation>, setting: &Setting) -> bool {
        let Scratch {
            base,
            direction,
            candidate,
            at_candidate,
            product: error,
        } = &mut self.scratch;
        let hessian = at_base.map_or(&self.local.hessian, |at_base| &at_base.hessian);
        if !at_candidate.is_finite()
            || !has_mild_ends(
                hessian,
                &at_candidate.hessian,
                &self.curvature.matrix,
                direction,
            )
        {
            return false;
        }
        let Some(at_base) = at_base else {
            return self.check_from_last_evaluation(setting) == 1.0;
        };
        let step: Vec<f64> = candidate
            .iter()
            .zip(base.iter())
            .map(|(to, from)| to - from)
            .collect();
        hessian.multiply(&step, error);
        add_scaled(error, 1.0, &at_base.gradient);
        add_scaled(error, -1.0, &at_candidate.gradient);
        is_tiny(&step, &self.error_scale, setting)
            || step_check::shortening(&step, error, hessian, &self.curvature) == 1.0
    }
}

fn add_change(tracker: &mut [f64], new: &[f64], old: &[f64]) {
    for ((tracker, new), old) in tracker.iter_mut().zip(new).zip(old) {
        *tracker += new - old;
    }
}

/// Over a step this short, the error of a model is rounding.
fn is_tiny(step: &[f64], scale: &ErrorScale, setting: &Setting) -> bool {
    scale.measure(step.iter().copied())
        <= (10.0 * setting.method.tolerance).clamp(TINY, ALWAYS_CHECKED)
}

/// |dᵀ(∇²f_i(y + d) − ∇²f_i(y))d| ≤ ½ (dᵀBd + |dᵀ∇²f_i(y)d|). A node whose curvature lies just ahead
/// can pass the step check by chance, and where x is averaged it then drags the others along.
fn has_mild_ends(
    before: &Symmetric,
    after: &Symmetric,
    curvature: &Symmetric,
    step: &[f64],
) -> bool {
    let bend_before = before.quadratic_form(step);
    let change = (after.quadratic_form(step) - bend_before).abs();
    change.is_finite() && change <= 0.5 * (curvature.quadratic_form(step) + bend_before.abs())
}
