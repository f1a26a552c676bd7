//! How far a model departs from the Hessian, and how that follows the steps' success.
//!
//! From afar the guide leads, with damping. Near the end the Hessian does, with as much of the guide
//! as it needs. Under a robust loss the guide alone would crawl, and the Hessian alone is often flat.

use super::news::Model;
use crate::error_scale::{HUGE, NEAR};
use serde::{Deserialize, Serialize};

/// What a good step divides the damping or the blend by.
const RELAXATION: f64 = 4.0;
/// A blend below this is none.
const LEAST_BLEND: f64 = 1e-6;

#[derive(Serialize, Deserialize)]
pub(super) struct Caution {
    has_guide: bool,
    /// Then the Hessian is flat too, or of either sign, and the guide leads to the end.
    pub is_guide_flat: bool,
    wanted: Model,
    /// The first to try where the Hessian itself fails.
    fallback: Model,
    failures: i32,
}

impl Caution {
    pub fn new(information: Model) -> Self {
        Self {
            has_guide: information == Model::GUIDE,
            is_guide_flat: false,
            wanted: Model::HESSIAN,
            fallback: Model {
                blend: 0.25,
                damping: 1e-3,
            },
            failures: 0,
        }
    }

    /// For a point whose own step will have about this `size`.
    pub fn next(&mut self, last: Model, size: f64) -> Model {
        let is_far = self.has_guide && (size > NEAR || self.is_guide_flat);
        if !is_far && last.blend == 1.0 && self.wanted.blend < 1.0 {
            self.wanted.damping = 0.0;
        }
        Model {
            blend: if is_far { 1.0 } else { self.wanted.blend },
            ..self.wanted
        }
    }

    fn can_blend_more(&self, model: Model) -> bool {
        self.has_guide && model.blend < 1.0
    }

    fn blend_more(&mut self, failed: Model) {
        let blend = if failed.blend > 0.0 {
            RELAXATION * failed.blend
        } else {
            self.fallback.blend
        };
        self.wanted.blend = blend.min(1.0);
    }

    /// In place of a model that gave no step.
    pub fn make_positive(&mut self, failed: Model) -> Model {
        if self.can_blend_more(failed) {
            self.blend_more(failed);
            return self.wanted;
        }
        let damping = if failed.damping > 0.0 {
            10.0 * failed.damping
        } else {
            self.fallback.damping
        };
        self.wanted.damping = damping.clamp(1e-12, HUGE);
        self.fallback.damping = self.wanted.damping / RELAXATION;
        Model {
            blend: failed.blend,
            ..self.wanted
        }
    }

    /// `agreement` is the decrease over the predicted one. Damping as large as `stiffness` would have halved the step.
    pub fn after_failure(&mut self, failed: Model, agreement: f64, stiffness: f64) {
        if self.can_blend_more(failed) {
            return self.blend_more(failed);
        }
        self.failures = (self.failures + 1).min(8);
        let shortening = if agreement < -10.0 { 5.0 } else { 1.5 } * 2f64.powi(self.failures);
        self.wanted.damping =
            (failed.damping + shortening * (stiffness + failed.damping)).min(HUGE);
    }

    /// A step that `is_short` is followed by a try of the Hessian itself.
    pub fn after_success(&mut self, taken: Model, agreement: f64, stiffness: f64, is_short: bool) {
        self.failures = 0;
        let Model { blend, damping } = &mut self.wanted;
        if agreement < 0.25 && self.has_guide && taken.blend < 1.0 {
            *blend = (2.0 * taken.blend).min(1.0);
        } else if agreement < 0.25 {
            *damping = (2.0 * *damping).max(0.5 * stiffness);
        } else if agreement > 0.75 {
            *damping = if *damping < 0.1 * stiffness || is_short {
                0.0
            } else {
                *damping / RELAXATION
            };
            if *blend > 0.0 {
                self.fallback.blend = (*blend / RELAXATION).max(LEAST_BLEND);
                *blend = if *blend <= LEAST_BLEND || is_short {
                    0.0
                } else {
                    self.fallback.blend
                };
            }
        }
    }
}
