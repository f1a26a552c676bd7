//! Finds a baseline's best fixed step, so that it is not beaten for lack of tuning.

use crate::local::Surveyed;
use dnewton_proto::Failure;
use dnewton_solver::method::{Method, Step};

/// Tries powers of two around the automatic step, then narrows in on the best to within 5%.
/// The best step reaches `accuracy` first, or else comes nearest within `method.max_rounds`.
pub(super) fn best_step(
    surveyed: &Surveyed,
    method: &Method,
    minimiser: &[f64],
    accuracy: f64,
) -> Result<f64, Failure> {
    let automatic = surveyed
        .trace(
            &Method {
                step: Step::Offline,
                ..*method
            },
            minimiser,
            false,
        )?
        .verdict
        .progress
        .step;
    let mut best = (
        (u64::MAX, f64::INFINITY),
        if automatic > 0.0 { automatic } else { 1e-3 },
    );
    let try_step = |step: f64, best: &mut ((u64, f64), f64)| {
        let max_rounds = method
            .max_rounds
            .min(Some(best.0.0.saturating_mul(2).max(1)));
        let trace = surveyed.trace(
            &Method {
                step: Step::Fixed(step),
                max_rounds,
                ..*method
            },
            minimiser,
            false,
        )?;
        let score = (
            trace.rounds_to(accuracy).unwrap_or(u64::MAX),
            trace.last_error(),
        );
        if score < best.0 {
            *best = (score, step);
        }
        Ok::<(), Failure>(())
    };
    let centre = best.1;
    for power in (0..=7).chain(-6..0) {
        try_step(centre * 2f64.powi(power), &mut best)?;
    }
    for root in [2.0, 4.0, 8.0, 16.0] {
        let (centre, factor) = (best.1, 2f64.powf(1.0 / root));
        try_step(centre * factor, &mut best)?;
        try_step(centre / factor, &mut best)?;
    }
    Ok(best.1)
}
