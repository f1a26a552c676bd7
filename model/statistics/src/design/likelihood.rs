//! What a model with a design matrix must provide, to be fitted and diagnosed.

use super::matrix::Design;
use super::rows::RowView;
use dnewton_solver::Evaluation;

/// The relative error of a direction that comes from an eigenvector of a nearly singular Hessian.
pub(crate) const DIRECTION_ERROR: f64 = 1e-6;

/// A convex loss in the products of a design's rows with x.
pub(crate) trait Likelihood: Clone + Send + Sync + 'static {
    fn design(&self) -> &Design;
    fn design_mut(&mut self) -> &mut Design;

    /// The parameters that follow the design's own, and are no part of the answer.
    fn nuisance(&self) -> &[Nuisance] {
        &[]
    }
    fn evaluate(&self, x: &[f64], out: &mut Evaluation);
    /// What going on for ever in this direction does to the rows' losses.
    fn effect(&self, direction: &[f64]) -> Effect;
    /// Why a fit runs off along these parameters.
    fn no_finite_fit(&self, parameters: &str) -> String;
}

#[derive(Clone)]
pub(crate) struct Nuisance {
    pub name: String,
    pub start: f64,
}

/// What going on for ever in a direction does.
#[derive(Clone, Copy, Default)]
pub(crate) struct Effect {
    pub harms_a_row: bool,
    pub helps_a_row: bool,
}

/// A row's product with a direction, give or take what the direction's own error may add.
#[derive(Clone, Copy)]
pub(crate) struct Tolerated {
    pub low: f64,
    pub high: f64,
}

impl Tolerated {
    pub fn product(row: RowView, direction: &[f64]) -> Self {
        let (product, slack) = (
            row.dot(direction),
            DIRECTION_ERROR
                * row
                    .entries()
                    .map(|(k, value)| (value * direction[k]).abs())
                    .sum::<f64>(),
        );
        Self {
            low: product - slack,
            high: product + slack,
        }
    }
}

/// Where a fit runs off.
pub(super) struct Separation {
    /// In the current basis.
    pub direction: Vec<f64>,
    /// The original parameters that it moves.
    pub parameters: Vec<usize>,
}
