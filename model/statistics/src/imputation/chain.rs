//! One imputation: each incomplete column in turn is drawn from its model given the others.

use super::conditional::{draw_linear, draw_multinomial, soften};
use super::draws::Draws;
use super::gaps::{Coding, Gaps, Incomplete};
use crate::design::Rows;
use dnewton_interface::{Error, Result};
use dnewton_solver::algebra::dot;
use dnewton_solver::steps::Steps;

/// Twice the default of R's mice. A single incomplete column needs only one.
const CYCLES: usize = 10;
/// How often a number is drawn again, because a term has no value there.
const MAX_DRAWS: usize = 1000;

pub(super) struct Chain<'a> {
    gaps: &'a Gaps,
    matrix: Vec<f64>,
    shared: Draws,
    private: Draws,
}

impl<'a> Chain<'a> {
    pub fn new(gaps: &'a Gaps, shared: Draws, private: Draws) -> Self {
        Self {
            gaps,
            matrix: gaps.matrix.clone(),
            shared,
            private,
        }
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.matrix[row * self.gaps.width..][..self.gaps.width]
    }

    /// Writes the row without the target's own columns to the front of `out`.
    fn predictors(&self, row: usize, target: &Incomplete, out: &mut [f64]) {
        let (values, own) = (self.row(row), &target.columns);
        out[..own.start].copy_from_slice(&values[..own.start]);
        out[own.start..values.len() - own.len()].copy_from_slice(&values[own.end..]);
    }

    async fn draw_numbers(
        &mut self,
        steps: &Steps,
        target: &Incomplete,
        [mean, scale]: [f64; 2],
    ) -> Option<Vec<f64>> {
        let width = self.gaps.width;
        let rows = Rows::from_fn(width, target.known.len(), |place, out| {
            self.predictors(target.known[place], target, out);
            out[width - 1] = self.row(target.known[place])[target.columns.start];
        });
        let (coefficients, deviation) =
            draw_linear(steps, &rows, target.all_known, &mut self.shared).await?;
        let mut predictors = vec![0.0; width - 1];
        let draw = |&row: &usize| {
            self.predictors(row, target, &mut predictors);
            let centre = dot(&predictors, &coefficients);
            let mut values =
                (0..MAX_DRAWS).map(|_| mean + scale * (centre + deviation * self.private.normal()));
            values
                .find(|&value| target.target.admits(value))
                .unwrap_or(mean)
        };
        Some(target.missing.iter().map(draw).collect())
    }

    async fn draw_categories(
        &mut self,
        steps: &Steps,
        target: &Incomplete,
        estimate: &mut Vec<f64>,
    ) -> Option<Vec<f64>> {
        let (others, width) = (target.columns.len(), self.gaps.width - target.columns.len());
        let rows = Rows::from_fn(width, target.known.len(), |place, out| {
            self.predictors(target.known[place], target, out)
        });
        let category = |&row: &usize| {
            let place = self.row(row)[target.columns.clone()]
                .iter()
                .position(|&cell| cell == 1.0);
            place.map_or(0, |place| place + 1)
        };
        let categories = target.known.iter().map(category).collect();
        estimate.resize(others * width, 0.0);
        let drawn = draw_multinomial(steps, rows, categories, estimate, &mut self.shared).await?;
        let (mut predictors, mut chances) = (vec![0.0; width], Vec::new());
        let draw = |&row: &usize| {
            self.predictors(row, target, &mut predictors);
            chances.clear();
            chances.push(0.0);
            chances.extend(
                drawn
                    .chunks(width)
                    .map(|coefficients| dot(coefficients, &predictors)),
            );
            soften(&mut chances);
            self.private.category(&chances) as f64
        };
        Some(target.missing.iter().map(draw).collect())
    }

    fn write(&mut self, target: &Incomplete, values: &[f64]) {
        for (&row, &value) in target.missing.iter().zip(values) {
            let cells = &mut self.matrix[row * self.gaps.width..][target.columns.clone()];
            target.coding.write(value, cells);
        }
    }

    /// For each incomplete target, the values of this site's missing values.
    pub async fn run(mut self, steps: &Steps) -> Result<Vec<Vec<f64>>> {
        let targets = &self.gaps.incomplete;
        let mut imputed = Vec::new();
        for target in targets {
            let start = |_| match target.coding {
                Coding::Number { mean, deviation } => mean + deviation * self.private.normal(),
                Coding::Categories(count) => (count as f64 * self.private.uniform()).floor(),
            };
            let values = Vec::from_iter(target.missing.iter().map(start));
            self.write(target, &values);
            imputed.push(values);
        }
        let mut estimates = vec![Vec::new(); targets.len()];
        for _ in 0..if targets.len() > 1 { CYCLES } else { 1 } {
            for ((target, estimate), imputed) in
                targets.iter().zip(&mut estimates).zip(&mut imputed)
            {
                let drawn = match target.coding {
                    Coding::Number { mean, deviation } => {
                        self.draw_numbers(steps, target, [mean, deviation]).await
                    }
                    Coding::Categories(_) => self.draw_categories(steps, target, estimate).await,
                };
                *imputed = drawn.ok_or_else(|| {
                    Error::new(format!(
                        "the model that imputes {} has no fit",
                        target.name()
                    ))
                    .remedy("look for extreme values, or drop it from the model")
                })?;
                self.write(target, imputed);
            }
        }
        Ok(imputed)
    }
}
