//! The rounds of one problem: warm up, then mix, iterate and vote.

use super::algorithms::AnyRecursion;
use super::iterate::{Iterate, TOO_LARGE, stiffness};
use super::mixer::Mixer;
use super::stepper::Stepper;
use super::stop_rule::{Ruling, StopRule};
use super::turn::Turn;
use super::voting::{Ballot, Recall};
use crate::algebra::{all_finite, norm, triangle_len};
use crate::collective::{Concern, Inbox};
use crate::config::{LocalSpectrum, Setting};
use crate::controller::is_within;
use crate::diagnosis::{COLLAPSED, LIKELY_COLLAPSED};
use crate::error::NodeError;
use crate::method::Mixing;
use crate::objective::{Evaluation, Objective};
use crate::outcome::{Ending, Minimum, Point, Progress};
use crate::pace::Pace;
use crate::shape::Shape;
use serde::{Deserialize, Serialize};

/// Every node changes phase in the same round, since the phase sets the length of a message.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Phase {
    /// Warm-up on x alone, with this many iterations left.
    Agreeing(u64),
    /// Warm-up on the derivatives.
    Spreading(u64),
    /// The paper's first round, which uses the node's own g and H unmixed.
    Opening,
    Stepping,
    /// Something overflowed here. The node only relays votes until everyone knows.
    Frozen,
}

/// A node's trackers before mixing. Their mean over the nodes is the true mean.
pub struct Trackers<'a> {
    pub gradient: &'a [f64],
    /// The lower triangle, row by row.
    pub hessian: &'a [f64],
    /// Row by row; empty unless the step is adaptive.
    pub r: &'a [f64],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Lane {
    spectrum: LocalSpectrum,
    pace: Pace,
    phase: Phase,
    first_round: u64,
    last_round: u64,
    recursion: AnyRecursion,
    node: Iterate,
    mixer: Mixer,
    stepper: Stepper,
    stop_rule: StopRule,
    pub ballot: Ballot,
    /// x and the trackers. The mixer says what is sent of them.
    message: Vec<f64>,
    pub progress: Progress,
}

impl Lane {
    /// `local` is the node's function at `x`.
    pub fn new(
        spectrum: LocalSpectrum,
        x: Vec<f64>,
        local: Evaluation,
        round: u64,
        setting: &Setting,
    ) -> Self {
        let Setting {
            method,
            shape,
            diameter,
            ..
        } = setting;
        let pace = Pace::new(method, spectrum, *diameter, shape.starts_differ);
        let (recursion, movement) = AnyRecursion::new(method, &local);
        let recall = if method.mixing == Mixing::Momentum {
            Recall::Latest
        } else {
            Recall::Worst
        };
        let mut lane = Self {
            spectrum,
            pace,
            phase: Phase::Agreeing(pace.agreeing),
            first_round: round,
            last_round: method
                .max_rounds
                .unwrap_or_else(|| round.saturating_add(pace.ample_rounds(method))),
            recursion,
            mixer: Mixer::new(setting, spectrum, &pace),
            stepper: Stepper::new(setting, spectrum, &pace),
            stop_rule: StopRule::default(),
            ballot: Ballot::new(stiffness(&local.hessian), recall),
            message: x.clone(),
            progress: Progress {
                round,
                ..Progress::START
            },
            node: Iterate::new(movement, x, local, setting),
        };
        if pace.agreeing == 0 {
            lane.seed(setting);
        }
        lane.seal();
        lane
    }

    pub fn advance(
        &mut self,
        inbox: Inbox,
        setting: &Setting,
        objective: &mut dyn Objective,
    ) -> Result<Option<Minimum>, NodeError> {
        self.progress.round += 1;
        let mixed_len = if self.phase == Phase::Opening {
            self.node.x.len()
        } else {
            self.message.len()
        };
        let is_mixed = self.mixer.exchange(
            &mut self.message[..mixed_len],
            inbox,
            self.progress.round,
            setting,
        );
        if is_mixed {
            self.iterate(setting, objective)?;
        }
        let ending = self.hold_vote(setting);
        self.seal();
        Ok(ending.map(|ending| self.minimum(ending, setting)))
    }

    fn iterate(
        &mut self,
        setting: &Setting,
        objective: &mut dyn Objective,
    ) -> Result<(), NodeError> {
        let turn = &mut Turn {
            setting,
            objective,
            pace: &self.pace,
            stepper: &mut self.stepper,
            caution: self.stop_rule.caution(),
            message: &mut self.message,
            progress: &mut self.progress,
        };
        let mut vote = None;
        match self.phase {
            Phase::Agreeing(1) => {
                self.node.move_without_step(turn, 0.0)?;
                self.seed(setting);
            }
            Phase::Agreeing(left) => self.phase = Phase::Agreeing(left - 1),
            Phase::Spreading(left) if left > 1 => {
                self.phase = Phase::Spreading(left - 1);
                self.node.move_without_step(turn, f64::INFINITY)?;
            }
            Phase::Spreading(_) | Phase::Opening | Phase::Stepping => {
                self.phase = Phase::Stepping;
                self.node
                    .tracked
                    .read_parts(&turn.message[setting.derivatives()]);
                vote = Some(self.recursion.iterate(&mut self.node, turn)?);
            }
            Phase::Frozen => {}
        }
        self.ballot.note(vote);
        if std::mem::take(&mut self.node.has_overflowed) {
            self.freeze();
        }
        Ok(())
    }

    /// Starts the trackers from this node's own derivatives.
    fn seed(&mut self, setting: &Setting) {
        self.message.clone_from(&self.node.x);
        self.message.extend(
            self.node
                .local
                .parts()
                .flatten()
                .take(setting.derivatives().len()),
        );
        self.message.extend(self.stepper.seed());
        self.phase = match self.pace.spreading {
            0 => Phase::Opening,
            iterations => Phase::Spreading(iterations),
        };
        self.node.wear.fill(0.0);
        self.node.curvature.forget();
        self.mixer = Mixer::new(setting, self.spectrum, &self.pace);
    }

    /// Makes the message fit to send.
    fn seal(&mut self) {
        self.mixer.prepare(&mut self.message);
        let (x, trackers) = self.message.split_at(self.node.x.len());
        for (wear, gradient) in self.node.wear.iter_mut().zip(trackers) {
            *wear += gradient * gradient;
        }
        for (wear, gradient) in self.node.wear.iter_mut().zip(self.mixer.summed_gradient()) {
            *wear += gradient * gradient;
        }
        let [_, running_sum] = self.mixer.outgoing(&self.message);
        if !all_finite(&self.message) || !all_finite(running_sum) || norm(x) > TOO_LARGE {
            self.message.fill(0.0);
            self.freeze();
        }
    }

    /// Appends this problem's part of the message.
    pub fn post(&self, out: &mut Vec<f64>) {
        let [values, running_sum] = self.mixer.outgoing(&self.message);
        out.extend_from_slice(values);
        let finite = |&sum: &f64| if sum.is_finite() { sum } else { 0.0 };
        out.extend(running_sum.iter().map(finite));
    }

    pub fn posted_len(&self) -> usize {
        let [values, running_sum] = self.mixer.outgoing(&self.message);
        values.len() + running_sum.len()
    }

    pub fn freeze(&mut self) {
        self.ballot.note_overflow(self.progress.round);
        // Warm-up goes on, because the other nodes expect its message lengths.
        if !matches!(self.phase, Phase::Agreeing(_)) {
            self.phase = Phase::Frozen;
        }
    }

    fn hold_vote(&mut self, setting: &Setting) -> Option<Ending> {
        let round = self.progress.round;
        if (round - self.first_round).is_multiple_of(self.pace.window) {
            let vote = self.ballot.flooding;
            self.stepper.learn_stiffness(vote.residual);
            let ruling = self
                .stop_rule
                .rule(vote, round, &setting.method, &self.pace);
            if let Some(ending) = self.ending(ruling, setting) {
                if vote.concern < Concern::WarmingUp {
                    self.progress.residual = vote.residual;
                }
                return Some(ending);
            }
            if ruling == Ruling::Reseed && self.phase != Phase::Frozen {
                self.recursion = AnyRecursion::new(&setting.method, &self.node.local).0;
                self.seed(setting);
                self.ballot.forget();
            }
            self.ballot.open_window();
            self.scrutinise(setting);
        }
        (round >= self.last_round).then(|| self.likely_cause(setting).unwrap_or(Ending::MaxRounds))
    }

    /// Adds to this node's vote what its residual does not show.
    fn scrutinise(&mut self, setting: &Setting) {
        let (vote, tolerance) = (&mut self.ballot.flooding, setting.method.tolerance);
        if vote.concern != Concern::None || tolerance == 0.0 {
            return;
        }
        if self.node.runaway(setting, COLLAPSED).is_some() {
            vote.concern = Concern::Runaway;
        }
        if is_within(vote.residual, tolerance) {
            vote.merge(
                &self
                    .recursion
                    .scrutinise(&mut self.node, vote.residual, setting),
            );
        }
    }

    fn ending(&mut self, ruling: Ruling, setting: &Setting) -> Option<Ending> {
        Some(match (ruling, self.ballot.flooding.concern) {
            (Ruling::Continue | Ruling::HalveStep | Ruling::Reseed, _) => return None,
            (Ruling::Converged, _) => Ending::Converged,
            (Ruling::Stuck { reached }, _) => self
                .likely_cause(setting)
                .unwrap_or(Ending::Stuck { reached }),
            (Ruling::Unstable, _) => Ending::Unstable,
            (Ruling::Concerned, Concern::Overflow { rounds_left }) => Ending::Overflow {
                round: u64::MAX - rounds_left,
            },
            (Ruling::Concerned, Concern::IllConditioned) => Ending::IllConditioned,
            (Ruling::Concerned, Concern::Saddle) => Ending::Saddle,
            (Ruling::Concerned, Concern::Runaway) => Ending::Runaway(
                self.node
                    .runaway(setting, LIKELY_COLLAPSED)
                    .unwrap_or_default(),
            ),
            (Ruling::Concerned, _) if !setting.method.algorithm.tracks_hessian() => Ending::Plateau,
            (Ruling::Concerned, _) => self.node.flat_ending(setting),
        })
    }

    /// A run that the user cut short, or that has no pooled Hessian yet, gets no diagnosis.
    fn likely_cause(&mut self, setting: &Setting) -> Option<Ending> {
        let method = &setting.method;
        let has_hessian = self.phase == Phase::Stepping && method.algorithm.tracks_hessian();
        if has_hessian && method.may_diagnose {
            self.node.likely_cause(setting)
        } else {
            None
        }
    }

    fn minimum(&self, ending: Ending, setting: &Setting) -> Minimum {
        let node = &self.node;
        if ending != Ending::Converged {
            return Minimum::new(ending, node.x.clone(), self.progress);
        }

        let pooled = || {
            node.tracked
                .information()
                .clone()
                .scaled(setting.nodes as f64)
        };
        let information = setting.method.algorithm.tracks_hessian().then(pooled);
        Minimum {
            information,
            ..Minimum::new(ending, node.answer().to_vec(), self.progress)
        }
    }

    pub fn x(&self) -> &[f64] {
        self.node.answer()
    }

    /// The value is that of the node's quadratic model, if it has not evaluated at its answer.
    pub fn point(&self) -> Point {
        let (x, mut model) = (self.x().to_vec(), self.node.model.clone());
        let value = model.predict(&x, &self.node.local.hessian, &mut vec![0.0; x.len()]);
        Point { x, value }
    }

    pub fn trackers(&self, setting: &Setting) -> Option<Trackers<'_>> {
        let n = setting.shape.dimension();
        let (gradient, matrices) = self.message.get(setting.derivatives())?.split_at(n);
        let hessian = matrices.get(..triangle_len(n)).unwrap_or_default();
        Some(Trackers {
            gradient,
            hessian,
            r: &self.message[setting.derivatives().end..],
        })
    }

    /// Makes again the working storage that a checkpoint leaves out.
    pub fn restore(&mut self, shape: &Shape) {
        self.node.restore(shape);
        if let Stepper::Adaptive(adaptive) = &mut self.stepper {
            adaptive.restore();
        }
    }
}
