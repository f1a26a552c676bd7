//! One dense factorisation, and the point that its step leads to.

use crate::algebra::{Cholesky, Symmetric, add_scaled, difference, dot};
use crate::constraints::{Constraints, Quadratic};
use crate::controller::Pivots;
use crate::diagnosis::{Definiteness, NullSpace, SINGULAR};

/// The pooled function around x, with the matrix that stands in for its Hessian.
pub(super) struct LocalProblem<'a> {
    pub x: &'a [f64],
    pub gradient: &'a [f64],
    pub constraints: Option<&'a Constraints>,
    /// The scale of rounding in the gradient. See [`Constraints::holds`].
    pub matters: f64,
}

/// What is known of a matrix beforehand.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rank {
    /// Damping or a prior makes it positive by a margin, if it is positive at all.
    Full,
    Unknown,
}

#[derive(Clone, Debug)]
pub(super) struct Factor {
    pub pivots: Pivots,
    /// The minimiser of the quadratic model, which is x itself where it has none.
    pub target: Vec<f64>,
    /// The parameters that nothing holds there.
    pub free: Vec<usize>,
    pub flat_parameters: Vec<usize>,
}

impl LocalProblem<'_> {
    pub fn factor(&self, matrix: &Symmetric, rank: Rank) -> Factor {
        let all = || (0..self.x.len()).collect();
        let Some(constraints) = self.constraints else {
            return self.without_constraints(matrix, rank, all());
        };
        let free_at = |point: &[f64]| self.free_at(point, matrix, constraints);
        let Some(target) = self.minimize_within(matrix, constraints) else {
            return self.indefinite(free_at(self.x));
        };
        let free = free_at(&target);
        match Definiteness::among(matrix, Some(&free)) {
            Definiteness::Saddle => self.indefinite(free),
            Definiteness::Flat(null_space) if rank == Rank::Unknown => {
                let stiffened = null_space.stiffen(matrix);
                let slope = constraints.with_penalty_slope(self.gradient, &target);
                let target = self
                    .minimize_within(&stiffened, constraints)
                    .unwrap_or(target);
                self.leading_to(target, free)
                    .flat_along(&null_space, &slope)
            }
            Definiteness::Minimum(_) | Definiteness::Flat(_) => self.leading_to(target, free),
        }
    }

    fn without_constraints(&self, matrix: &Symmetric, rank: Rank, all: Vec<usize>) -> Factor {
        let solve = |factor: Option<Cholesky>| {
            let Some(factor) = factor else {
                return self.indefinite(all.clone());
            };
            let (mut step, mut target) = (self.gradient.to_vec(), self.x.to_vec());
            factor.solve(&mut step);
            add_scaled(&mut target, -1.0, &step);
            self.leading_to(target, all.clone())
        };
        if rank == Rank::Full {
            return solve(Cholesky::of(matrix));
        }
        match Definiteness::of(matrix) {
            Definiteness::Minimum(factor) => solve(Some(factor)),
            Definiteness::Saddle => solve(None),
            Definiteness::Flat(null_space) => solve(Cholesky::of(&null_space.stiffen(matrix)))
                .flat_along(&null_space, self.gradient),
        }
    }

    /// `None` if the model curves downwards along a parameter that may move.
    fn minimize_within(&self, matrix: &Symmetric, constraints: &Constraints) -> Option<Vec<f64>> {
        let mut curvature = matrix.clone();
        if Cholesky::of(&curvature).is_none() {
            // A singular matrix still has a minimiser, if the bounds or the penalty stop x.
            for (k, unit) in matrix.units().into_iter().enumerate() {
                curvature[(k, k)] += SINGULAR * unit * unit;
            }
        }
        let mut allowed = constraints;
        let fewer;
        if Cholesky::of(&curvature).is_none() {
            // A parameter that its bound or its penalty holds stays, however the function curves along it.
            let mut loose = constraints.loose(self.x, self.gradient, matrix, self.matters);
            loose.retain(|&k| self.x[k] != 0.0 || self.gradient[k].abs() >= constraints.l1[k]);
            Cholesky::of(&curvature.among(&loose))?;
            fewer = constraints.holding_all_but(&loose, self.x);
            allowed = &fewer;
        }
        let mut target = self.x.to_vec();
        allowed.minimize(&self.model(&curvature), &mut target);
        Some(target)
    }

    fn model<'a>(&'a self, curvature: &'a Symmetric) -> Quadratic<'a> {
        Quadratic {
            curvature,
            gradient: self.gradient,
            around: self.x,
            share: 1.0,
        }
    }

    fn free_at(&self, point: &[f64], matrix: &Symmetric, constraints: &Constraints) -> Vec<usize> {
        constraints.free_at_minimum(&self.model(matrix), point, self.matters)
    }

    fn leading_to(&self, target: Vec<f64>, free: Vec<usize>) -> Factor {
        let decrement = -dot(self.gradient, &difference(&target, self.x));
        Factor {
            pivots: Pivots {
                decrement: decrement.abs(),
                ..Pivots::default()
            },
            target,
            free,
            flat_parameters: Vec::new(),
        }
    }

    fn indefinite(&self, free: Vec<usize>) -> Factor {
        let mut factor = self.leading_to(self.x.to_vec(), free);
        factor.pivots.is_indefinite = true;
        factor
    }
}

impl Factor {
    fn flat_along(mut self, null_space: &NullSpace, slope: &[f64]) -> Self {
        self.pivots.flat = null_space.dimension().max(1);
        self.pivots.flat_slope = null_space.squared_slope(slope);
        self.flat_parameters = null_space.parameters();
        self
    }
}
