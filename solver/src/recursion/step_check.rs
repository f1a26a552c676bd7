//! Whether a node's own function bears out its quadratic model along a whole step s.
//!
//! With E = ∇f(x + s) − ∇f(x) − ∇²f(x) s, the error of that model, a step passes if
//! ‖E‖_{B⁻¹} ‖s‖_B ≤ ½ (sᵀBs + |sᵀ∇²f(x) s|). Comparing the curvature at the two ends would not
//! do: it lets a convex function with flat tails run away.

use super::curvature::Curvature;
use crate::algebra::{Symmetric, norm};

pub(super) const MAX_SHORTENINGS: usize = 30;

/// The factor by which to shorten `step`, or 1 if it passes. `model_error` is E, and becomes L⁻¹E.
pub(super) fn shortening(
    step: &[f64],
    model_error: &mut [f64],
    own_hessian: &Symmetric,
    curvature: &Curvature,
) -> f64 {
    curvature.factor.forward(model_error);
    let squared_length = curvature.matrix.quadratic_form(step);
    let allowed = 0.5 * (squared_length + own_hessian.quadratic_form(step).abs());
    let found = norm(model_error) * squared_length.sqrt();
    if found <= allowed {
        1.0
    } else {
        let ratio = allowed / found;
        if ratio.is_nan() {
            0.1
        } else {
            ratio.clamp(0.1, 0.5)
        }
    }
}
