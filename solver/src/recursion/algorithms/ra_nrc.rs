//! Robust asynchronous Newton–Raphson consensus, by Bof, Carli, Notarstefano, Schenato and Varagnolo
//! (arXiv 1707.09178), with every node active in every round. It takes the step of `vzcps`,
//! x' = (1 − α) x + α B(H)⁻¹ ℓ, and tracks ℓ and H by push-sum with running sums, which survives loss.

use crate::algebra::{add_scaled, scale};
use crate::collective::Vote;
use crate::config::Setting;
use crate::error::NodeError;
use crate::method::{Algorithm, Averaging, Order};
use crate::objective::Evaluation;
use crate::recursion::interface::Recursion;
use crate::recursion::iterate::{Base, Guard, Hessian, Iterate, Movement, Slope};
use crate::recursion::turn::Turn;
use serde::{Deserialize, Serialize};

/// A node with less weight than this keeps its last trackers. Its mass is then mostly rounding.
const LEAST_WEIGHT: f64 = 1e-4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct RaNrc;

impl Recursion for RaNrc {
    const ALGORITHM: Algorithm = Algorithm {
        averaging: Averaging::PushSum,
        if_unstable: Some("use a smaller `step`"),
        ..Algorithm::new("ra-nrc", Order::PooledHessian)
    };
    const MOVEMENT: Movement = Movement {
        slope: Slope::Ell,
        guard: Guard::StepCheck,
    };

    fn new(_: &Evaluation) -> Self {
        Self
    }

    fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
        node.newton_iteration(Hessian::Pooled, Base::Own, turn)
    }
}

/// A node splits its mass equally among its out-neighbours and itself, and sends the running sum of
/// the shares. A receiver adds what that sum has gained since it last arrived.
///
/// Two things travel that the paper does not send, and neither changes a step. A weight is pushed
/// beside ℓ and H, and divides both, so that they have the scale that the guards and `beta` expect.
/// And x is sent, for the warm-up and the stop rule.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::recursion) struct PushSum {
    dimension: usize,
    listeners: f64,
    /// The weight, then ℓ and H. Empty until the trackers are seeded.
    mass: Vec<f64>,
    sent: Vec<f64>,
    /// The running sum that last arrived on each in-link.
    heard: Vec<Vec<f64>>,
    /// The trackers as the node was given them. What it adds to those is new mass.
    given: Vec<f64>,
}

impl PushSum {
    pub fn new(setting: &Setting) -> Self {
        Self {
            dimension: setting.shape.dimension(),
            listeners: setting.config.tells.len() as f64,
            mass: Vec::new(),
            sent: Vec::new(),
            heard: vec![Vec::new(); setting.config.hears.len()],
            given: Vec::new(),
        }
    }

    /// Takes in the change in the node's own derivatives, and splits the mass.
    pub fn prepare(&mut self, values: &[f64]) {
        let trackers = &values[self.dimension..];
        if self.mass.is_empty() {
            self.mass = [&[1.0], trackers].concat();
            self.sent = vec![0.0; self.mass.len()];
            self.heard.fill(self.sent.clone());
            self.given = trackers.to_vec();
        }
        let changes = trackers.iter().zip(&mut self.given);
        for (mass, (&tracker, given)) in self.mass[1..].iter_mut().zip(changes) {
            *mass += tracker - std::mem::replace(given, tracker);
        }
        for (mass, sent) in self.mass.iter_mut().zip(&mut self.sent) {
            // The share as the running sum has rounded it, or the total mass would drift.
            let before = std::mem::replace(sent, *sent + *mass / (self.listeners + 1.0));
            *mass -= self.listeners * (*sent - before);
        }
    }

    /// x, then the running sum.
    pub fn outgoing<'a>(&'a self, values: &'a [f64]) -> [&'a [f64]; 2] {
        [&values[..self.dimension], &self.sent]
    }

    /// `arrived` has `None` for each message that was dropped.
    pub fn exchange<'a>(
        &mut self,
        values: &mut [f64],
        arrived: impl Iterator<Item = Option<&'a [f64]>>,
    ) {
        let (x, trackers) = values.split_at_mut(self.dimension);
        let mut points = 1.0;
        for (message, heard) in arrived.zip(&mut self.heard) {
            let Some((theirs, sums)) = message.map(|message| message.split_at(x.len())) else {
                continue;
            };
            add_scaled(x, 1.0, theirs);
            points += 1.0;
            for (mass, (&sum, heard)) in self.mass.iter_mut().zip(sums.iter().zip(heard)) {
                *mass += sum - std::mem::replace(heard, sum);
            }
        }
        scale(x, 1.0 / points);
        let weight = self.mass[0];
        if weight >= LEAST_WEIGHT {
            let shown = trackers.iter_mut().zip(&mut self.given);
            for ((tracker, given), mass) in shown.zip(&self.mass[1..]) {
                *tracker = mass / weight;
                *given = *tracker;
            }
        }
    }
}
