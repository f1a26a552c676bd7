//! What a recipe asks of an elimination, and what it gets back.

use crate::outcome::{Ending, Verdict};
use crate::shape::Shape;
use crate::sparse_objective::{Assembly, SparseObjective};

/// One node's part in one minimisation. `shape` and `start` cover all the parameters of its cuts.
pub struct SparseTask<'a> {
    pub objective: &'a mut dyn SparseObjective,
    pub shape: &'a Shape,
    pub start: Vec<f64>,
    /// The whole sum gains `ridge / 2 · x²` for each parameter.
    pub ridge: f64,
    /// They are only counted.
    pub rows: usize,
    pub goal: Goal,
    /// [`Assembly::Plain`], or what a like problem has turned out to need.
    pub assembly: Assembly,
    /// For a caller that has something else to try. It then gets [`Ending::MaxRounds`], with no diagnosis.
    pub max_sweeps: Option<u64>,
}

impl<'a> SparseTask<'a> {
    pub fn new(
        objective: &'a mut dyn SparseObjective,
        shape: &'a Shape,
        start: Vec<f64>,
        goal: Goal,
    ) -> Self {
        Self {
            objective,
            shape,
            start,
            ridge: 0.0,
            rows: 0,
            goal,
            assembly: Assembly::Plain,
            max_sweeps: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Goal {
    /// One whole step, in one sweep, to serve as a start. Its verdict vouches for nothing.
    OneStep,
    Minimum,
    MinimumAndCovariance,
}

/// The vectors cover all the parameters of the node's cuts. The rest is the same at every node.
pub struct Eliminated {
    pub verdict: Verdict,
    /// Its lists hold the node's own parameters.
    pub ending: Ending,
    pub x: Vec<f64>,
    pub value: f64,
    pub rows: usize,
    /// The run's parameters that no bound holds, less the directions in which the function is flat.
    pub free: usize,
    /// Whether the parameters that the data determine are at their minimum. That may be all of them.
    pub has_estimates: bool,
    /// A sum of all flat directions, which is exactly 0 in each parameter that the data determine.
    pub flat_direction: Vec<f64>,
    pub covariance: Option<Covariance>,
    pub assembly: Assembly,
}

/// Entries of the inverse of the pooled information. If that is singular, this is a generalised inverse,
/// which is right for whatever the data determine.
pub struct Covariance {
    /// Zero for a parameter that a bound holds.
    pub variances: Vec<f64>,
    /// One for each entry that the objective gives at x, in that order.
    pub entries: Vec<f64>,
}
