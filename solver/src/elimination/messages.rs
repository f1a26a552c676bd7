//! What goes up the tree in a sweep, and what comes down.

use super::factor::Pivot;
use super::pattern::Pattern;
use crate::controller::{Arrival, Matrix, Move, Pivots, Point, Probe, Step};
use crate::outcome::{Ending, Progress};
use crate::sparse_objective::Assembly;
use serde::{Deserialize, Serialize};

/// A subtree's function of the parameters that have not been eliminated in it.
#[derive(Serialize, Deserialize)]
pub(super) struct Reduced {
    /// It is sent in the first sweep, and when it has changed.
    pub pattern: Option<Pattern>,
    /// The Schur complement.
    pub matrix: Vec<f64>,
    pub downhill: Vec<f64>,
    pub noise: Vec<f64>,
    /// These two are plain sums, as they were before any elimination. The gradient covers only the cut.
    pub diagonal: Vec<f64>,
    pub gradient: Vec<f64>,
    /// For the parameters beyond the cut, of whose values and bounds the parent knows nothing.
    pub pivots: Vec<Pivot>,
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
    /// The Hessian differs from the Gauss–Newton matrix at this point.
    pub has_second_order: bool,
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
    /// The point is near enough for the step to correct the multipliers of the equalities.
    pub updates_multipliers: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct End {
    pub ending: Ending,
    pub point: Point,
    /// A step that is taken without a look at where it leads.
    pub last_step: Option<StepOrder>,
    /// The parameters that move along so many flat directions are to be found.
    pub flat_directions: usize,
    /// The parameters that the data determine are at their minimum.
    pub has_estimates: bool,
    pub has_covariance: bool,
}

/// For one child. Each list is empty unless the order needs it.
#[derive(Serialize, Deserialize)]
pub(super) struct Instruction {
    pub order: Order,
    pub given: Given,
}

/// The first two have an entry for each parameter of a node's message, and the last for each of its entries.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Given {
    pub step: Vec<f64>,
    pub flat_direction: Vec<f64>,
    pub covariance: Vec<f64>,
}

impl Reduced {
    pub fn fits(&self, cut: usize, pattern: &Pattern, assembly: Assembly) -> bool {
        let vectors = [&self.downhill, &self.noise, &self.diagonal];
        let numbers_per_entry = if assembly == Assembly::Extended { 2 } else { 1 };
        self.matrix.len() == numbers_per_entry * pattern.entries()
            && vectors.iter().all(|vector| vector.len() == pattern.order())
            && self.gradient.len() == cut
            && cut + self.pivots.len() == pattern.order()
    }
}

impl Instruction {
    pub fn fits(&self, pattern: &Pattern) -> bool {
        let needs = match &self.order.action {
            Action::Step(_) => [true, false, false],
            Action::Factor(_) | Action::Pin(_) | Action::Repeat(_) => [false; 3],
            Action::End(end) => [
                end.last_step.is_some(),
                end.flat_directions > 0,
                end.has_covariance,
            ],
        };
        let lists = [
            (&self.given.step, pattern.order()),
            (&self.given.flat_direction, pattern.order()),
            (&self.given.covariance, pattern.entries()),
        ];
        let fits = |((list, len), is_needed): ((&Vec<f64>, usize), bool)| {
            list.len() == len * usize::from(is_needed)
        };
        lists.into_iter().zip(needs).all(fits) && self.order.progress.is_finite()
    }
}

impl Summary {
    pub fn add(&mut self, other: &Self) {
        self.is_undefined |= other.is_undefined;
        self.arrival.add(&other.arrival);
        self.pivots.add(&other.pivots);
        self.step.add(&other.step);
        self.meets_bound |= other.meets_bound;
        self.has_second_order |= other.has_second_order;
    }
}
