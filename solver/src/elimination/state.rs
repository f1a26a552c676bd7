//! What a node carries from one sweep to the next.

use super::multipliers::Multipliers;
use super::pattern::Pattern;
use super::root::Root;
use crate::controller::{Matrix, Move, Step};
use crate::sparse_objective::{Assembly, SparseEvaluation};
use serde::{Deserialize, Serialize};

/// Each vector has an entry for every parameter that the node knows of. Nodes that share a
/// parameter have the same bits for it.
#[derive(Serialize, Deserialize)]
pub(super) struct State {
    pub round: u64,
    pub current: Iterate,
    /// While the watchdog lets the run stray from it.
    best: Option<Iterate>,
    pub trial: Option<Trial>,
    /// What the next sweep factors.
    pub matrix: Matrix,
    pub assembly: Assembly,
    /// The size of the whole problem at the last step. See [`crate::error_scale::what_matters`].
    pub matters: f64,
    /// The parameters whose next step from x is given, with that step.
    pub pins: Vec<(usize, f64)>,
    /// Those of the latest messages: this node's, and its children's.
    pub pattern_sent: Option<Pattern>,
    pub patterns_heard: Vec<Pattern>,
    /// Only the root has one.
    pub root: Option<Root>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Iterate {
    pub x: Vec<f64>,
    /// The running maximum of the information's diagonal.
    pub largest_curvatures: Vec<f64>,
    pub multipliers: Multipliers,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Trial {
    pub point: Vec<f64>,
    pub multipliers: Multipliers,
    /// This node's part.
    pub step: Step,
    /// The parameters whose step a bound has cut short, with what is left of it.
    pub clamped: Vec<(usize, f64)>,
}

impl State {
    pub fn new(x: Vec<f64>, round: u64, matrix: Matrix, assembly: Assembly, is_root: bool) -> Self {
        Self {
            round,
            current: Iterate {
                largest_curvatures: vec![0.0; x.len()],
                x,
                multipliers: Multipliers::default(),
            },
            best: None,
            trial: None,
            matrix,
            assembly,
            matters: 0.0,
            pins: Vec::new(),
            pattern_sent: None,
            patterns_heard: Vec::new(),
            root: is_root.then(Root::default),
        }
    }

    /// Where the next sweep evaluates.
    pub fn point(&self) -> &[f64] {
        self.trial
            .as_ref()
            .map_or(&self.current.x, |trial| &trial.point)
    }

    /// Completes the function at the point of the next sweep.
    pub fn add_multipliers(&mut self, own: &mut SparseEvaluation) {
        match &mut self.trial {
            Some(trial) => {
                trial.multipliers.join(&self.current.multipliers, own);
                trial.multipliers.add_to(own);
            }
            None => self.current.multipliers.add_to(own),
        }
    }

    /// Ends the trial, if there is one, and returns the steps that bounds had cut short in it.
    /// `largest_curvatures` are those up to the point of this sweep.
    pub fn go(&mut self, moves: &[Move], largest_curvatures: &[f64]) -> Vec<(usize, f64)> {
        let (x, multipliers, clamped) = match self.trial.take() {
            Some(trial) => (trial.point, trial.multipliers, trial.clamped),
            None => {
                self.current.largest_curvatures = largest_curvatures.to_vec();
                (
                    self.current.x.clone(),
                    self.current.multipliers.clone(),
                    Vec::new(),
                )
            }
        };
        let mut evaluated = Some(Iterate {
            x,
            largest_curvatures: largest_curvatures.to_vec(),
            multipliers,
        });
        for &movement in moves {
            movement.apply(&mut self.current, &mut evaluated, &mut self.best);
        }
        clamped
    }
}
