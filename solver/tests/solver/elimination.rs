//! Elimination on random trees and patterns, against a dense solve of the pooled system.

use crate::seeded;
use dnewton_solver::{
    ObjectiveError, Options, SparseEvaluation, SparseObjective, Status, minimize_sparse,
};
use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// ½ Σ (row · x − target)², where a row lists places in `touched` with their coefficients.
#[derive(Default)]
pub struct Squares {
    touched: Vec<usize>,
    rows: Vec<(Vec<(usize, f64)>, f64)>,
}

impl Squares {
    pub fn add_row(&mut self, terms: &[(usize, f64)], target: f64) {
        let mut place = |parameter: usize| {
            self.touched
                .iter()
                .position(|&known| known == parameter)
                .unwrap_or_else(|| {
                    self.touched.push(parameter);
                    self.touched.len() - 1
                })
        };
        let terms = terms
            .iter()
            .map(|&(parameter, factor)| (place(parameter), factor))
            .collect();
        self.rows.push((terms, target));
    }
}

impl SparseObjective for Squares {
    fn parameters(&self) -> Vec<String> {
        self.touched.iter().map(usize::to_string).collect()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError> {
        for (terms, target) in &self.rows {
            let miss = terms.iter().map(|&(k, factor)| factor * x[k]).sum::<f64>() - target;
            out.value += 0.5 * miss * miss;
            for &(i, left) in terms {
                out.gradient[i] += miss * left;
                for &(j, right) in terms.iter().filter(|term| term.0 <= i) {
                    out.add_to_hessian((i, j), left * right);
                }
            }
        }
        Ok(())
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn one_step_solves_any_sparse_quadratic(seed: u64, nodes in 1..9_usize, count in 1..90_usize, width in 1..7_usize) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut functions: Vec<Squares> = (0..nodes).map(|_| Squares::default()).collect();
        let (mut design, mut targets) = (DMatrix::zeros(2 * count, count), DVector::zeros(2 * count));
        for row in 0..2 * count {
            let mut terms = vec![(row % count, 1.0)];
            if row >= count {
                terms.extend((0..width).map(|_| (random.random_range(0..count), random.random_range(-2.0..2.0))));
            }
            targets[row] = random.random_range(-5.0..5.0);
            terms.iter().for_each(|&(parameter, factor)| design[(row, parameter)] += factor);
            functions[random.random_range(0..nodes)].add_row(&terms, targets[row]);
        }
        let mut links: Vec<(usize, usize)> = (1..nodes).map(|node| (node, random.random_range(0..node))).collect();
        links.extend((0..nodes).map(|node| (node, random.random_range(0..nodes))));
        let start: Vec<(String, f64)> = (0..count).map(|parameter| (parameter.to_string(), 0.0)).collect();
        let functions = functions.into_iter().map(|function| Box::new(function) as _).collect();
        let solution = minimize_sparse(functions, &links, &start, &Options::default()).unwrap();

        let expected = (design.transpose() * &design).lu().solve(&(design.transpose() * &targets)).unwrap();
        prop_assert_eq!(solution.status, Status::Converged);
        prop_assert!((DVector::from_vec(solution.x) - &expected).amax() < 1e-10);
        prop_assert!((solution.value - 0.5 * (design * expected - targets).norm_squared()).abs() < 1e-9);
        // The step, the one that confirms it, and the sweep that ends the run.
        prop_assert!(solution.rounds <= 3 * 2 * nodes as u64);
    }
}
