//! The paper's recursion and its rivals, over neighbour or Chebyshev mixing:
//!
//! ```text
//! x' = Σ_j w_ij x_j − α B(H)⁻¹ g
//! g' = Σ_j w_ij (g_j + ∇f_j(x'_j) − ∇f_j(x_j))      and H, R likewise
//! ```
//!
//! A message is x followed by the bracketed sums. This file runs the rounds; `iterate` finds
//! the step, `movement` takes it, and `voting` decides when to stop.
//!
//! Marelli, Xu, Fu and Huang, "Distributed Newton Optimization with Maximized Convergence Rate".

mod batch;
mod curvature;
mod iterate;
mod local_model;
mod mixer;
mod movement;
mod stepper;
mod stop_rule;
mod voting;

pub(super) use batch::Batch;

use super::config::Setting;
use super::error_scale::ErrorScale;
use super::message::Inbox;
use super::{Concern, Ending, LocalSpectrum, Minimum, NodeError, Progress, Vote};
use crate::algebra::{Symmetric, all_finite, norm, triangle_len};
use crate::method::{Algorithm, Mixing};
use crate::pace::Pace;
use crate::shape::Shape;
use crate::{Evaluation, Objective};
use curvature::Curvature;
use local_model::LocalModel;
use mixer::Mixer;
use serde::{Deserialize, Serialize};
use stepper::Stepper;
use stop_rule::StopRule;

/// Beyond this, the next round's sums and squares could overflow.
const TOO_LARGE: f64 = 1e150;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Phase {
    /// Warm-up on x alone, with this many iterations left.
    Agreeing(u64),
    /// Warm-up on the derivatives.
    Spreading(u64),
    /// The paper's first round, which uses the node's own g and H unmixed.
    Opening,
    Stepping,
    /// Something overflowed. The node only relays votes until everyone knows.
    Frozen,
}

/// A node's trackers before mixing. Their mean over the nodes is the true mean.
pub struct Estimates<'a> {
    pub gradient: &'a [f64],
    /// The lower triangle, row by row.
    pub hessian: &'a [f64],
    /// Row by row; empty unless the step is adaptive.
    pub r: &'a [f64],
}

impl<'a> Estimates<'a> {
    fn of(message: &'a [f64], shape: &Shape, algorithm: Algorithm) -> Option<Self> {
        let n = shape.dimension();
        let (derivatives, r) = message[n..].split_at_checked(shape.derivatives_len(algorithm))?;
        let (gradient, matrices) = derivatives.split_at(n);
        Some(Self { gradient, hessian: matrices.get(..triangle_len(n)).unwrap_or_default(), r })
    }
}

/// What the recursion works with during one round.
struct Turn<'a> {
    setting: &'a Setting<'a>,
    objective: &'a mut dyn Objective,
    /// This problem's part of the message.
    values: &'a mut Vec<f64>,
    progress: &'a mut Progress,
}

impl Turn<'_> {
    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), NodeError> {
        out.compute(self.objective, x).map_err(NodeError::Objective)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tracking {
    pace: Pace,
    phase: Phase,
    first_round: u64,
    last_round: u64,
    x: Vec<f64>,
    /// This node's function at x. Under Algorithms B and VZCPS its gradient is replaced by ℓ.
    local: Evaluation,
    /// The mixed trackers of the latest iteration.
    tracked: Evaluation,
    mixer: Mixer,
    curvature: Curvature,
    first_curvature: Option<Symmetric>,
    first_stiffness: f64,
    stepper: Stepper,
    error_scale: ErrorScale,
    /// Σ g² over the rounds, which measures the rounding that the tracker has absorbed.
    wear: Vec<f64>,
    /// The vote that is flooding, and this node's news for the next one.
    vote: Vote,
    news: Option<Vote>,
    /// The latest iteration's news, for a window in which no iteration ends.
    latest: Vote,
    stop_rule: StopRule,
    model: LocalModel,
    /// Under constraints: where the latest full step ends. Its zeros are exact, so it is the answer.
    target: Vec<f64>,
    /// The previous x and tracked gradient, for a first-order method's secant.
    previous: [Vec<f64>; 2],
    #[serde(skip)]
    scratch: iterate::Scratch,
}

impl Tracking {
    fn new(spectrum: LocalSpectrum, x: Vec<f64>, local: Evaluation, turn: &mut Turn) -> Self {
        let Setting { method, shape, diameter, nodes, .. } = turn.setting;
        let pace = Pace::new(method, spectrum.lambda2, spectrum.interval, *diameter, shape.starts_differ);
        let first_round = turn.progress.round;
        let warming_up = Vote { residual: 0.0, concern: Concern::WarmingUp };
        let mut tracking = Self {
            phase: Phase::Agreeing(pace.agreeing),
            first_round,
            last_round: method
                .max_rounds
                .unwrap_or_else(|| first_round.saturating_add(pace.ample_rounds(method))),
            mixer: Mixer::new(
                spectrum.interval.filter(|_| method.mixing == Mixing::Chebyshev),
                pace.exchanges,
            ),
            curvature: Curvature::new(x.len()),
            first_curvature: None,
            first_stiffness: stiffness(&local.hessian),
            stepper: Stepper::new(turn.setting, spectrum, &pace),
            error_scale: ErrorScale::new(&x, shape, method.is_guarded(), *nodes),
            wear: vec![0.0; x.len()],
            vote: Vote { residual: stiffness(&local.hessian), ..warming_up },
            news: None,
            latest: warming_up,
            stop_rule: StopRule::default(),
            scratch: iterate::Scratch::new(shape),
            tracked: shape.evaluation(),
            model: LocalModel::new(&x, &local),
            target: x.clone(),
            previous: [vec![0.0; x.len()], vec![0.0; x.len()]],
            pace,
            local,
            x,
        };
        iterate::swap_gradient_and_ell(
            method.algorithm,
            &tracking.x,
            &mut tracking.local,
            &mut tracking.scratch.product,
        );
        turn.values.clone_from(&tracking.x);
        if pace.agreeing == 0 {
            tracking.seed(turn);
        }
        tracking.seal(turn);
        tracking
    }

    fn advance(&mut self, inbox: Inbox, turn: &mut Turn) -> Result<Option<Ending>, NodeError> {
        turn.progress.round += 1;
        let values = &mut *turn.values;
        let mixed = if self.phase == Phase::Opening { &mut values[..self.x.len()] } else { &mut values[..] };
        let is_mixed = self.mixer.exchange(mixed, inbox, turn.setting.weights);
        if is_mixed {
            self.on_mixed(turn)?;
        }
        let ending = self.hold_vote(turn);
        self.seal(turn);
        Ok(ending)
    }

    fn on_mixed(&mut self, turn: &mut Turn) -> Result<(), NodeError> {
        match self.phase {
            Phase::Agreeing(1) => {
                self.move_without_step(turn, 0.0)?;
                self.seed(turn);
            }
            Phase::Agreeing(left) => self.phase = Phase::Agreeing(left - 1),
            Phase::Spreading(left) if left > 1 => {
                self.phase = Phase::Spreading(left - 1);
                self.move_without_step(turn, f64::INFINITY)?;
            }
            Phase::Spreading(_) | Phase::Opening | Phase::Stepping => {
                self.phase = Phase::Stepping;
                self.step(turn)?;
            }
            Phase::Frozen => {}
        }
        let news = self.news.get_or_insert(self.latest);
        news.merge(&self.latest);
        Ok(())
    }

    /// Starts the trackers from this node's own derivatives.
    fn seed(&mut self, turn: &mut Turn) {
        let values = &mut *turn.values;
        values.clone_from(&self.x);
        values.extend(
            self.local
                .parts()
                .flatten()
                .take(turn.setting.shape.derivatives_len(turn.setting.method.algorithm)),
        );
        values.extend(self.stepper.seed());
        self.phase =
            if self.pace.spreading == 0 { Phase::Opening } else { Phase::Spreading(self.pace.spreading) };
        self.wear.fill(0.0);
        self.mixer.reset();
        self.curvature.forget();
    }

    /// Makes the message fit to send.
    fn seal(&mut self, turn: &mut Turn) {
        let values = &mut *turn.values;
        let n = self.x.len();
        for (wear, gradient) in self.wear.iter_mut().zip(&values[n..]) {
            *wear += gradient * gradient;
        }
        if !all_finite(values) || norm(&values[..n]) > TOO_LARGE {
            values.fill(0.0);
            self.freeze(turn.progress.round);
        }
    }

    fn freeze(&mut self, round: u64) {
        self.latest
            .merge(&Vote { residual: 0.0, concern: Concern::Overflow { rounds_left: u64::MAX - round } });
        self.news = Some(self.latest);
        // Warm-up goes on, because the other nodes expect its message lengths.
        if !matches!(self.phase, Phase::Agreeing(_)) {
            self.phase = Phase::Frozen;
        }
    }

    fn minimum(&self, ending: Ending, turn: &Turn) -> Minimum {
        let Setting { method, shape, nodes, .. } = turn.setting;
        let is_converged = ending == Ending::Converged;
        let x = if is_converged && shape.constraints.is_some() { &self.target } else { &self.x };
        let has_information = is_converged && method.algorithm.tracks_hessian();
        let information = has_information.then(|| self.tracked.information().clone().scaled(*nodes as f64));
        Minimum { information, ..Minimum::new(ending, x.clone(), *turn.progress) }
    }

    fn restore(&mut self, shape: &Shape) {
        self.scratch = iterate::Scratch::new(shape);
        self.curvature.restore();
        if let Stepper::Adaptive(adaptive) = &mut self.stepper {
            adaptive.restore();
        }
    }

    /// The Hessian that B stands in for.
    fn hessian(&self, algorithm: Algorithm) -> &Symmetric {
        if algorithm.tracks_hessian() { &self.tracked.hessian } else { &self.local.hessian }
    }
}

/// The Frobenius norm, a cheap bound on the largest curvature.
fn stiffness(hessian: &Symmetric) -> f64 {
    let diagonal: f64 = (0..hessian.order()).map(|k| hessian[(k, k)].powi(2)).sum();
    (2.0 * norm(hessian.packed()).powi(2) - diagonal).sqrt().min(TOO_LARGE)
}
