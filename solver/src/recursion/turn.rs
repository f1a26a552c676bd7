//! What a recursion works with during one round.

use super::stepper::Stepper;
use crate::config::Setting;
use crate::error::NodeError;
use crate::objective::{Evaluation, Objective};
use crate::outcome::Progress;
use crate::pace::Pace;

pub(super) struct Turn<'a> {
    pub setting: &'a Setting<'a>,
    pub objective: &'a mut dyn Objective,
    pub pace: &'a Pace,
    pub stepper: &'a mut Stepper,
    /// What the stop rule has the step multiplied by.
    pub caution: f64,
    /// This problem's part of the message: x, the derivatives, and R. It comes mixed, and leaves
    /// as the next one to send.
    pub message: &'a mut Vec<f64>,
    pub progress: &'a mut Progress,
}

impl Turn<'_> {
    pub fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), NodeError> {
        out.compute(self.objective, x).map_err(NodeError::Objective)
    }

    pub fn mixed_x(&self) -> &[f64] {
        &self.message[..self.setting.shape.dimension()]
    }
}
