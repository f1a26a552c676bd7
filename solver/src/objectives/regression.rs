//! Linear, logistic and Poisson regression on one node's rows.

use super::Rows;
use super::gram::Gram;
use crate::algebra::Symmetric;
use crate::{Evaluation, Objective, ObjectiveError};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Multiplications that make a block of rows worth a thread.
const BLOCK_WORK: usize = 20_000_000;
const MAX_BLOCKS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Family {
    Linear,
    Logistic,
    Poisson,
}

impl Family {
    /// One row's loss with its first two derivatives in the linear predictor.
    #[inline(always)]
    fn loss(self, y: f64, predictor: f64) -> [f64; 3] {
        match self {
            Self::Linear => [0.5 * (predictor - y).powi(2), predictor - y, 1.0],
            Self::Poisson => {
                let mean = predictor.exp();
                [mean - y * predictor, mean - y, mean]
            }
            Self::Logistic => {
                // In terms of the wrong class's odds, so that a sure row loses no digits.
                let sign = 1.0 - 2.0 * y;
                let against = sign * predictor;
                let odds = (-against.abs()).exp();
                let likelier = 1.0 / (1.0 + odds);
                let wrong = if against > 0.0 { likelier } else { odds * likelier };
                [against.max(0.0) + odds.ln_1p(), sign * wrong, odds * likelier * likelier]
            }
        }
    }
}

/// What a row holds besides its features. A logistic response is 0 or 1.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub response: f64,
    pub weight: f64,
    pub offset: f64,
}

/// The rows are summed in blocks that depend on the data alone, so the result is the same to
/// the bit for any number of threads.
struct Block {
    rows: Range<usize>,
    gram: Gram,
    sum: Evaluation,
}

pub struct Regression {
    family: Family,
    rows: Rows,
    observations: Vec<Observation>,
    blocks: Vec<Block>,
    threads: usize,
    /// The part of the loss that does not depend on x.
    constant: f64,
    /// The linear family's Hessian, once computed.
    fixed_hessian: Option<Symmetric>,
}

impl Regression {
    pub fn new(family: Family, rows: Rows, observations: Vec<Observation>, threads: usize) -> Self {
        let rows = rows.pack();
        let count = (rows.work() / BLOCK_WORK).clamp(1, MAX_BLOCKS);
        let edge = |block: usize| block * observations.len() / count;
        let block = |index: usize| Block {
            rows: edge(index)..edge(index + 1),
            gram: rows.gram(),
            sum: Evaluation::new(rows.width()),
        };
        let blocks = (0..count).map(block).collect();
        let log_factorial = |row: &Observation| row.weight * libm::lgamma(row.response + 1.0);
        let constant = match family {
            Family::Poisson => observations.iter().map(log_factorial).sum(),
            _ => 0.0,
        };
        Self { family, rows, observations, blocks, threads: threads.max(1), constant, fixed_hessian: None }
    }
}

impl Objective for Regression {
    fn dimension(&self) -> usize {
        self.rows.width()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let loss = |row: usize, product: f64| {
            let Observation { response, weight, offset } = self.observations[row];
            self.family.loss(response, product + offset).map(|term| weight * term)
        };
        let sum_blocks = |blocks: &mut [Block]| {
            for Block { rows, gram, sum } in blocks {
                sum.clear();
                let gram = self.fixed_hessian.is_none().then_some(gram);
                self.rows.accumulate(rows.clone(), x, loss, gram, sum);
            }
        };
        let per_thread = self.blocks.len().div_ceil(self.threads);
        let (own, others) = self.blocks.split_at_mut(per_thread);
        if others.is_empty() {
            sum_blocks(own);
        } else {
            std::thread::scope(|scope| {
                for blocks in others.chunks_mut(per_thread) {
                    scope.spawn(|| sum_blocks(blocks));
                }
                sum_blocks(own);
            });
        }
        out.value = self.constant;
        self.blocks.iter().for_each(|block| out.add(&block.sum));
        match &self.fixed_hessian {
            Some(hessian) => out.hessian.copy_from(hessian),
            None if self.family == Family::Linear => self.fixed_hessian = Some(out.hessian.clone()),
            None => {}
        }
        Ok(())
    }
}
