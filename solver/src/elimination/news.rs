//! What goes up the tree in a sweep, and what comes down.

use crate::algebra::triangle_len;
use crate::outcome::{Ending, Progress};
use serde::{Deserialize, Serialize};

/// A subtree's function on its cut, with all its other parameters eliminated.
#[derive(Serialize, Deserialize)]
pub(super) struct Reduced {
    /// The Schur complement, as a packed triangle.
    pub matrix: Vec<f64>,
    pub downhill: Vec<f64>,
    pub probe: Vec<f64>,
    /// These two are plain sums, as they were before any elimination.
    pub gradient: Vec<f64>,
    pub diagonal: Vec<f64>,
    pub news: News,
}

/// What the root decides by. It covers a whole subtree.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct News {
    pub is_undefined: bool,
    pub value: f64,
    pub rows: usize,
    /// The parameters that no bound holds.
    pub free: usize,
    /// The largest entry of this point and of the start, in units in which every curvature is 1.
    pub extent: f64,
    pub start_extent: f64,
    pub pivots: Pivots,
    pub step: StepNews,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Pivots {
    /// gᵀ M⁻¹ g
    pub decrement: f64,
    pub is_indefinite: bool,
    /// The pivots that vanished, and the squared slope along their directions.
    pub flat: usize,
    pub flat_slope: f64,
}

/// Of the step s that led to this point. Nobody knows it before that step has gone down the tree.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct StepNews {
    /// gᵀs and sᵀMs, where it began.
    pub slope: f64,
    pub curvature: f64,
    /// sᵀHs at its two ends.
    pub bend_before: f64,
    pub bend_after: f64,
    /// In the units of the damping.
    pub squared_length: f64,
    /// As the tolerance measures it, before any bound cut it short.
    pub size: f64,
    pub meets_bound: bool,
}

/// What a sweep factors.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Model {
    /// The guide's share in the matrix. The rest is the Hessian.
    pub blend: f64,
    /// As a share of the largest diagonal so far.
    pub damping: f64,
}

/// The root's decision, the same for every node.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Order {
    /// Whether the point of this sweep is the best so far.
    pub accepts: bool,
    pub progress: Progress,
    pub action: Action,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Action {
    /// Solve for a step, and factor `next` where it leads. The numbers are for measuring it.
    Step {
        extent: f64,
        matters: f64,
        next: Model,
    },
    /// Factor again at the best point.
    Refactor(Model),
    /// The same, with each parameter that the last step took to a bound pinned there.
    Pin(Model),
    /// With the news from the last point that was accepted.
    End(Ending, Box<News>),
}

/// For one child: the step, the covariance or a flat direction on its cut, as the order needs.
#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    pub order: Order,
    pub on_cut: Vec<f64>,
}

impl Reduced {
    pub fn fits(&self, cut: usize) -> bool {
        let vectors = [&self.downhill, &self.probe, &self.gradient, &self.diagonal];
        self.matrix.len() == triangle_len(cut) && vectors.iter().all(|vector| vector.len() == cut)
    }
}

impl Answer {
    pub fn fits(&self, cut: usize) -> bool {
        let len = match self.order.action {
            Action::Step { .. } | Action::End(Ending::Flat(_), _) => cut,
            Action::End(Ending::Converged, _) => triangle_len(cut),
            Action::Refactor(_) | Action::Pin(_) | Action::End(..) => 0,
        };
        self.on_cut.len() == len && self.order.progress.is_finite()
    }
}

impl Model {
    pub const GUIDE: Self = Self {
        blend: 1.0,
        damping: 0.0,
    };
    pub const HESSIAN: Self = Self {
        blend: 0.0,
        damping: 0.0,
    };
}

impl News {
    pub fn add(&mut self, other: &Self) {
        self.is_undefined |= other.is_undefined;
        self.value += other.value;
        self.rows = self.rows.saturating_add(other.rows);
        self.free = self.free.saturating_add(other.free);
        self.extent = self.extent.max(other.extent);
        self.start_extent = self.start_extent.max(other.start_extent);
        self.pivots.add(&other.pivots);
        self.step.add(&other.step);
    }
}

impl Pivots {
    fn add(&mut self, other: &Self) {
        self.decrement += other.decrement;
        self.is_indefinite |= other.is_indefinite;
        self.flat = self.flat.saturating_add(other.flat);
        self.flat_slope += other.flat_slope;
    }
}

impl StepNews {
    fn add(&mut self, other: &Self) {
        self.slope += other.slope;
        self.curvature += other.curvature;
        self.bend_before += other.bend_before;
        self.bend_after += other.bend_after;
        self.squared_length += other.squared_length;
        self.size = self.size.max(other.size);
        self.meets_bound |= other.meets_bound;
    }
}
