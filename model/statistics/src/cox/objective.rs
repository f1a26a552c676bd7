//! Cox's partial likelihood, in one sweep over each stratum's event times.

use super::hazards::{Hazards, monotone_likelihood};
use super::stratum::{Moment, Spell, Stratum};
use crate::design::{Chunk, Design, Effect, Gram, Likelihood, Tolerated};
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Symmetric, add_scaled};
use std::collections::BinaryHeap;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ties {
    Efron,
    Breslow,
}

#[derive(Clone)]
pub(super) struct Cox {
    design: Design,
    ties: Ties,
    exits: Arc<[f64]>,
    strata: Arc<[Stratum]>,
}

/// A weighted sum of 1, and of the rows.
#[derive(Clone)]
struct Sums {
    ones: f64,
    rows: Vec<f64>,
}

impl Sums {
    fn zeros(width: usize) -> Self {
        Self {
            ones: 0.0,
            rows: vec![0.0; width],
        }
    }

    fn clear(&mut self) {
        self.ones = 0.0;
        self.rows.fill(0.0);
    }

    fn add(&mut self, factor: f64, other: &Self) {
        self.ones += factor * other.ones;
        add_scaled(&mut self.rows, factor, &other.rows);
    }
}

/// One of d steps for d tied events. In Efron's method they leave bit by bit, and in Breslow's at the end.
struct Step<'a> {
    moment: usize,
    /// The share of the tied rows that is still there.
    staying: f64,
    /// The tied events' mean weight.
    weight: f64,
    /// The sum of the risks.
    risk: f64,
    /// The mean row, by risk.
    mean: &'a [f64],
}

impl Cox {
    pub fn new(mut design: Design, spells: &[Spell], ties: Ties) -> Self {
        let mut order: Vec<usize> = (0..spells.len()).collect();
        order.sort_by_key(|&row| spells[row].stratum);
        let groups: Vec<&[usize]> = order
            .chunk_by(|&a, &b| spells[a].stratum == spells[b].stratum)
            .collect();
        // Only differences within a stratum count, so each is measured from one of its own rows.
        let origin = |rows: &&[usize]| {
            let mut first: Vec<Vec<f64>> = rows
                .iter()
                .take(3)
                .map(|&row| {
                    let mut values = vec![0.0; design.rows.width()];
                    design.rows.row(row).copy_to(&mut values);
                    values
                })
                .collect();
            first.sort_by(|a, b| {
                dnewton_solver::algebra::norm(a).total_cmp(&dnewton_solver::algebra::norm(b))
            });
            first.swap_remove((first.len() - 1) / 2)
        };
        let origins: Vec<Vec<f64>> = groups.iter().map(origin).collect();
        design
            .rows
            .transform(|row, values| add_scaled(values, -1.0, &origins[spells[row].stratum]));
        Self {
            design,
            ties,
            exits: spells.iter().map(|spell| spell.exit).collect(),
            strata: groups
                .iter()
                .map(|rows| Stratum::new(rows, spells))
                .collect(),
        }
    }

    fn predictors(&self, x: &[f64]) -> Vec<f64> {
        (0..self.design.rows.len())
            .map(|row| self.design.predictor(row, x))
            .collect()
    }

    /// Sets each member's risk, relative to e to the greatest predictor, and returns that predictor.
    fn set_risks(&self, stratum: &Stratum, predictors: &[f64], risks: &mut [f64]) -> f64 {
        let greatest = stratum
            .members
            .iter()
            .map(|member| predictors[member.0])
            .fold(f64::NEG_INFINITY, f64::max);
        for &(row, ..) in &stratum.members {
            risks[row] = self.design.weight(row) * (predictors[row] - greatest).exp();
        }
        greatest
    }

    /// Goes back in time, so that without late entries the risk set only grows.
    fn sweep(&self, stratum: &Stratum, risks: &[f64], mut visit: impl FnMut(Step)) {
        let width = self.design.rows.width();
        let (mut at_risk, mut tied, mut mean) =
            (Sums::zeros(width), Sums::zeros(width), vec![0.0; width]);
        let add = |sums: &mut Sums, rows: &[usize], sign: f64| {
            for &row in rows {
                sums.ones += sign * risks[row];
                self.design
                    .rows
                    .row(row)
                    .add_to(&mut sums.rows, sign * risks[row]);
            }
        };
        let mut count = 0;
        for (
            moment,
            Moment {
                events,
                last_of,
                first_of,
            },
        ) in stratum.moments.iter().enumerate().rev()
        {
            add(&mut at_risk, last_of, 1.0);
            tied.clear();
            add(&mut tied, events, 1.0);
            let weight = events
                .iter()
                .map(|&row| self.design.weight(row))
                .sum::<f64>()
                / events.len() as f64;
            for step in 0..events.len() {
                let gone = match self.ties {
                    Ties::Efron => step as f64 / events.len() as f64,
                    Ties::Breslow => 0.0,
                };
                let risk = at_risk.ones - gone * tied.ones;
                mean.iter_mut()
                    .zip(at_risk.rows.iter().zip(&tied.rows))
                    .for_each(|(mean, (all, tied))| *mean = (all - gone * tied) / risk);
                visit(Step {
                    moment,
                    staying: 1.0 - gone,
                    weight,
                    risk,
                    mean: &mean,
                });
            }
            count = count + last_of.len() - first_of.len();
            if count == 0 {
                at_risk.clear()
            } else {
                add(&mut at_risk, first_of, -1.0)
            }
        }
    }
}

impl Hazards for Cox {
    fn scores(&self, x: &[f64], _: &Symmetric) -> Vec<f64> {
        let (width, predictors) = (self.design.rows.width(), self.predictors(x));
        let (mut risks, mut scores) = (
            vec![0.0; predictors.len()],
            vec![0.0; width * predictors.len()],
        );
        for stratum in self
            .strata
            .iter()
            .flat_map(|stratum| stratum.pieces(&predictors))
        {
            self.set_risks(&stratum, &predictors, &mut risks);
            // Per moment: the hazard up to it, what a tied event is spared of it, and the events' mean row.
            let count = stratum.moments.len();
            let (mut hazards, mut spared, mut means) = (
                vec![Sums::zeros(width); count + 1],
                vec![Sums::zeros(width); count],
                vec![Sums::zeros(width); count],
            );
            self.sweep(&stratum, &risks, |step| {
                let (unit, hazard) = (
                    Sums {
                        ones: 1.0,
                        rows: step.mean.to_vec(),
                    },
                    step.weight / step.risk,
                );
                hazards[step.moment + 1].add(hazard, &unit);
                spared[step.moment].add(hazard * (1.0 - step.staying), &unit);
                means[step.moment].add(
                    1.0 / stratum.moments[step.moment].events.len() as f64,
                    &unit,
                );
            });
            for moment in 0..count {
                let before = hazards[moment].clone();
                hazards[moment + 1].add(1.0, &before);
            }
            for (row, at_risk, is_event) in &stratum.members {
                let mut exposure = Sums::zeros(width);
                exposure.add(risks[*row], &hazards[at_risk.end]);
                exposure.add(-risks[*row], &hazards[at_risk.start]);
                if *is_event {
                    exposure.add(-risks[*row], &spared[at_risk.end - 1]);
                    exposure.add(-self.design.weight(*row), &means[at_risk.end - 1]);
                }
                let score = &mut scores[row * width..][..width];
                self.design.rows.row(*row).add_to(score, exposure.ones);
                add_scaled(score, -1.0, &exposure.rows);
            }
        }
        scores
    }

    /// The Hessian is Σ expected events · row rowᵀ less Σ mean meanᵀ, so no risk set needs a matrix.
    fn evaluate_over_time(&self, x: &[f64], emphasis: &dyn Fn(f64) -> f64, out: &mut Evaluation) {
        let predictors = self.predictors(x);
        let mut risks = vec![0.0; predictors.len()];
        let (mut expected, mut observed) = (vec![0.0; risks.len()], vec![0.0; risks.len()]);
        let mut means = Gram::new(x.len());
        for stratum in self
            .strata
            .iter()
            .flat_map(|stratum| stratum.pieces(&predictors))
        {
            let greatest = self.set_risks(&stratum, &predictors, &mut risks);
            let (mut hazards, mut spared) = (
                vec![0.0; stratum.moments.len() + 1],
                vec![0.0; stratum.moments.len()],
            );
            self.sweep(&stratum, &risks, |step| {
                let weight =
                    step.weight * emphasis(self.exits[stratum.moments[step.moment].events[0]]);
                out.value += weight * step.risk.ln();
                hazards[step.moment + 1] += weight / step.risk;
                spared[step.moment] += weight / step.risk * (1.0 - step.staying);
                if out.wants_hessian {
                    means.push(weight.sqrt(), step.mean);
                }
            });
            (1..hazards.len()).for_each(|moment| hazards[moment] += hazards[moment - 1]);
            for (row, at_risk, is_event) in &stratum.members {
                let mut hazard = hazards[at_risk.end] - hazards[at_risk.start];
                if *is_event {
                    hazard -= spared[at_risk.end - 1];
                    observed[*row] = self.design.weight(*row) * emphasis(self.exits[*row]);
                    out.value -= observed[*row] * (predictors[*row] - greatest);
                }
                expected[*row] += risks[*row] * hazard.max(0.0);
            }
        }
        let loss = |first: usize, products: &mut [f64], chunk: &mut Chunk| {
            for place in 0..products.len() {
                chunk.slope[place] = expected[first + place] - observed[first + place];
                chunk.curvature[place] = expected[first + place];
            }
        };
        self.design
            .rows
            .accumulate(x, &loss, out.wants_hessian, self.design.threads, out);
        let mut spread = Symmetric::zeros(x.len());
        means.drain_into(&mut spread);
        add_scaled(out.hessian.packed_mut(), -1.0, spread.packed());
    }
}

impl Likelihood for Cox {
    fn design(&self) -> &Design {
        &self.design
    }

    fn design_mut(&mut self) -> &mut Design {
        &mut self.design
    }

    fn evaluate(&self, x: &[f64], out: &mut Evaluation) {
        self.evaluate_over_time(x, &|_| 1.0, out);
    }

    /// An event gains for ever only if nobody at risk with it lies further in the direction.
    fn effect(&self, direction: &[f64]) -> Effect {
        let products: Vec<Tolerated> = (0..self.design.rows.len())
            .map(|row| Tolerated::product(self.design.rows.row(row), direction))
            .collect();
        let mut by_product: Vec<usize> = (0..products.len()).collect();
        by_product.sort_by(|&a, &b| products[a].low.total_cmp(&products[b].low));
        let (mut ranks, mut has_left) = (vec![0; products.len()], vec![false; products.len()]);
        by_product
            .iter()
            .enumerate()
            .for_each(|(rank, &row)| ranks[row] = rank as isize);
        let mut effect = Effect::default();
        for stratum in self.strata.iter() {
            let mut extremes = [(1, BinaryHeap::new()), (-1, BinaryHeap::new())];
            for moment in stratum.moments.iter().rev() {
                let [highest, lowest] = extremes.each_mut().map(|(sign, heap)| {
                    heap.extend(moment.last_of.iter().map(|&row| (*sign * ranks[row], row)));
                    while heap.peek().is_some_and(|top| has_left[top.1]) {
                        heap.pop();
                    }
                    products[heap.peek().map_or(0, |top| top.1)]
                });
                effect.harms_a_row |= moment
                    .events
                    .iter()
                    .any(|&row| highest.low > products[row].high);
                effect.helps_a_row |= moment
                    .events
                    .iter()
                    .any(|&row| lowest.high < products[row].low);
                moment.first_of.iter().for_each(|&row| has_left[row] = true);
            }
        }
        effect
    }

    fn no_finite_fit(&self, parameters: &str) -> String {
        monotone_likelihood(parameters)
    }
}
