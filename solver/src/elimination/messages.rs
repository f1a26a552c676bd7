//! What goes up the tree in a sweep, and what comes down.

use crate::algebra::triangle_len;
use crate::controller::{Arrival, Matrix, Move, Pivots, Point, Probe, Step};
use crate::outcome::{Ending, Progress};
use crate::sparse_objective::Assembly;
use serde::{Deserialize, Serialize};

/// A subtree's function on its cut, with all its other parameters eliminated.
#[derive(Serialize, Deserialize)]
pub(super) struct Reduced {
    /// The Schur complement, as a packed triangle.
    pub matrix: Vec<f64>,
    pub downhill: Vec<f64>,
    pub noise: Vec<f64>,
    /// These two are plain sums, as they were before any elimination.
    pub gradient: Vec<f64>,
    pub diagonal: Vec<f64>,
    pub summary: Summary,
}

/// What the root decides by. It covers a whole subtree.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    pub is_undefined: bool,
    pub arrival: Arrival,
    pub pivots: Pivots,
    /// The step that led here. Nobody knows it before it has gone down the tree.
    pub step: Step,
    pub meets_bound: bool,
}

/// The root's decision, the same for every node.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Order {
    pub moves: Vec<Move>,
    pub progress: Progress,
    pub action: Action,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Action {
    Step(StepOrder),
    /// Factor this at the current point.
    Factor(Matrix),
    /// The same, with each parameter that the last step took to a bound pinned there.
    Pin(Matrix),
    /// The same sweep once more, with its matrix assembled in this way.
    Repeat(Assembly),
    End(Box<End>),
}

/// Solve for a step, and factor `next` where it leads.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct StepOrder {
    /// The current point, for measuring the step.
    pub from: Point,
    pub next: Matrix,
    pub probe: Option<Probe>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct End {
    pub ending: Ending,
    pub point: Point,
    pub follow_up: FollowUp,
}

/// What the last factorisation is still used for.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum FollowUp {
    Nothing,
    Covariance,
    /// Finding the parameters that move along so many flat directions.
    FlatDirections(usize),
}

/// For one child: the step, the covariance or a flat direction on its cut, as the order needs.
#[derive(Serialize, Deserialize)]
pub(super) struct Instruction {
    pub order: Order,
    pub on_cut: Vec<f64>,
}

impl Reduced {
    pub fn fits(&self, cut: usize, assembly: Assembly) -> bool {
        let vectors = [&self.downhill, &self.noise, &self.gradient, &self.diagonal];
        let numbers_per_entry = if assembly == Assembly::Extended { 2 } else { 1 };
        self.matrix.len() == numbers_per_entry * triangle_len(cut)
            && vectors.iter().all(|vector| vector.len() == cut)
    }
}

impl Instruction {
    pub fn fits(&self, cut: usize) -> bool {
        let len = match &self.order.action {
            Action::Step(_) => cut,
            Action::Factor(_) | Action::Pin(_) | Action::Repeat(_) => 0,
            Action::End(end) => match end.follow_up {
                FollowUp::Nothing => 0,
                FollowUp::Covariance => triangle_len(cut),
                FollowUp::FlatDirections(_) => cut,
            },
        };
        self.on_cut.len() == len && self.order.progress.is_finite()
    }
}

impl Summary {
    pub fn add(&mut self, other: &Self) {
        self.is_undefined |= other.is_undefined;
        self.arrival.add(&other.arrival);
        self.pivots.add(&other.pivots);
        self.step.add(&other.step);
        self.meets_bound |= other.meets_bound;
    }
}
