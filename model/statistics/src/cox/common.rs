//! One baseline hazard for all nodes, with a log hazard for each time that has an event.
//!
//! That model's Poisson likelihood is a sum over rows, and its coefficients and their errors are
//! Cox's with Breslow's ties.

use super::hazards::Hazards;
use super::stratum::Spell;
use crate::design::{Chunk, Design, Effect, Likelihood, Nuisance, Tolerated};
use crate::survival::grid::{Grid, at_risk};
use dnewton_interface::Result;
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Symmetric, add_scaled};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_solver::steps::Steps;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct CommonCox {
    design: Design,
    /// For each row: the event times at which it is at risk, and whether it has an event at the last.
    members: Arc<[(Range<usize>, bool)]>,
    /// In steps of the grid.
    times: Arc<[f64]>,
    /// Each starts at its estimate under the null model.
    log_hazards: Arc<[Nuisance]>,
    excess: f64,
    /// What was subtracted from each column.
    centre: Arc<[f64]>,
}

fn cumulative(increments: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut sums = vec![0.0];
    for increment in increments {
        sums.push(sums[sums.len() - 1] + increment);
    }
    sums
}

impl CommonCox {
    /// The times of `spells` are in steps of the grid.
    pub async fn agree(
        mut design: Design,
        spells: &[Spell],
        grid: Grid,
        steps: &Steps,
    ) -> Result<Self> {
        let events: Vec<f64> = spells
            .iter()
            .filter(|spell| spell.is_event)
            .map(|spell| spell.exit)
            .collect();
        let times = grid
            .occupied(steps, &events, MAX_DIMENSION - design.rows.width())
            .await?;
        let centre = design.centre(steps).await.into();
        let members = spells
            .iter()
            .map(|spell| (at_risk(&times, spell.entry, spell.exit), spell.is_event));
        let mut model = Self {
            design,
            members: members.collect(),
            times: times.into(),
            log_hazards: Arc::default(),
            excess: 0.0,
            centre,
        };
        let risks: Vec<f64> = (0..spells.len())
            .map(|row| model.design.weight(row) * model.design.offset(row).exp())
            .collect();
        let exposures = model
            .risk_sets(&risks)
            .into_iter()
            .map(|sums| sums[sums.len() - 1]);
        let pooled = steps
            .sum(model.events().into_iter().chain(exposures).collect())
            .await;
        let (events, exposures) = pooled.split_at(model.times.len());
        let log_hazard = |k: usize| Nuisance {
            name: format!("hazard at {}", grid.time(model.times[k])),
            start: (events[k] / exposures[k]).ln(),
        };
        model.log_hazards = (0..events.len()).map(log_hazard).collect();
        model.excess = events.iter().map(|count| count - count * count.ln()).sum();
        Ok(model)
    }

    pub fn centre(&self) -> &[f64] {
        &self.centre
    }

    /// Those of the log hazards, in steps of the grid.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The weight of this node's events at each time.
    fn events(&self) -> Vec<f64> {
        let mut events = vec![0.0; self.times.len()];
        for (row, (at_risk, is_event)) in self.members.iter().enumerate() {
            if *is_event {
                events[at_risk.end - 1] += self.design.weight(row);
            }
        }
        events
    }

    /// For each time: Σ risk · row over the rows at risk, and last Σ risk.
    fn risk_sets(&self, risks: &[f64]) -> Vec<Vec<f64>> {
        let width = self.design.rows.width();
        let mut sums = vec![vec![0.0; width + 1]; self.times.len()];
        let mut add = |time: usize, row: usize, risk: f64| {
            self.design
                .rows
                .row(row)
                .add_to(&mut sums[time][..width], risk);
            sums[time][width] += risk;
        };
        for (row, (at_risk, _)) in self
            .members
            .iter()
            .enumerate()
            .filter(|member| !member.1.0.is_empty())
        {
            add(at_risk.end - 1, row, risks[row]);
            if at_risk.start > 0 {
                add(at_risk.start - 1, row, -risks[row]);
            }
        }
        for time in (1..sums.len()).rev() {
            let (earlier, later) = sums.split_at_mut(time);
            add_scaled(&mut earlier[time - 1], 1.0, &later[0]);
        }
        sums
    }

    fn risks(&self, coefficients: &[f64]) -> Vec<f64> {
        let risk =
            |row: usize| self.design.weight(row) * self.design.predictor(row, coefficients).exp();
        (0..self.members.len()).map(risk).collect()
    }
}

impl Hazards for CommonCox {
    fn evaluate_over_time(&self, x: &[f64], emphasis: &dyn Fn(f64) -> f64, out: &mut Evaluation) {
        let width = self.design.rows.width();
        let (coefficients, log_hazards) = x.split_at(width);
        let emphases: Vec<f64> = self.times.iter().map(|&time| emphasis(time)).collect();
        let hazards: Vec<f64> = log_hazards
            .iter()
            .zip(&emphases)
            .map(|(log, emphasis)| emphasis * log.exp())
            .collect();
        let (passed, risks) = (
            cumulative(hazards.iter().copied()),
            self.risks(coefficients),
        );
        let loss = |first: usize, products: &mut [f64], chunk: &mut Chunk| {
            for (place, product) in products.iter().enumerate() {
                let row = first + place;
                let (at_risk, is_event) = &self.members[row];
                let expected = risks[row] * (passed[at_risk.end] - passed[at_risk.start]);
                let observed = if *is_event {
                    self.design.weight(row) * emphases[at_risk.end - 1]
                } else {
                    0.0
                };
                chunk.value[place] = expected - observed * (product + self.design.offset(row));
                chunk.slope[place] = expected - observed;
                chunk.curvature[place] = expected;
            }
        };
        self.design
            .rows
            .accumulate(x, &loss, out.wants_hessian, self.design.threads, out);
        for (time, (sums, events)) in self.risk_sets(&risks).iter().zip(self.events()).enumerate() {
            let (k, expected, observed) = (
                width + time,
                hazards[time] * sums[width],
                emphases[time] * events,
            );
            out.value -= observed * log_hazards[time];
            out.gradient[k] += expected - observed;
            if out.wants_hessian {
                add_scaled(out.hessian.row_mut(k), hazards[time], &sums[..width]);
                out.hessian[(k, k)] += expected;
            }
        }
    }

    fn scores(&self, x: &[f64], information: &Symmetric) -> Vec<f64> {
        let width = self.design.rows.width();
        let (coefficients, log_hazards) = x.split_at(width);
        // The mean of column k over all who are at risk, by risk.
        let mean = |time: usize, k: usize| {
            information[(width + time, k)] / information[(width + time, width + time)]
        };
        let hazards = || log_hazards.iter().map(|log| log.exp());
        let (passed, risks) = (cumulative(hazards()), self.risks(coefficients));
        let passed_means: Vec<Vec<f64>> = (0..width)
            .map(|k| {
                cumulative(
                    hazards()
                        .enumerate()
                        .map(|(time, hazard)| hazard * mean(time, k)),
                )
            })
            .collect();
        let mut scores = vec![0.0; width * self.members.len()];
        for (row, score) in scores.chunks_mut(width).enumerate() {
            let (at_risk, is_event) = &self.members[row];
            let during =
                |passed: &[f64]| risks[row] * (passed[at_risk.end] - passed[at_risk.start]);
            let observed = f64::from(*is_event) * self.design.weight(row);
            self.design
                .rows
                .row(row)
                .add_to(score, during(&passed) - observed);
            for (k, score) in score.iter_mut().enumerate() {
                *score -= during(&passed_means[k]);
                if *is_event {
                    *score += observed * mean(at_risk.end - 1, k);
                }
            }
        }
        scores
    }

    fn excess(&self) -> f64 {
        self.excess
    }
}

impl Likelihood for CommonCox {
    fn design(&self) -> &Design {
        &self.design
    }

    fn design_mut(&mut self) -> &mut Design {
        &mut self.design
    }

    fn nuisance(&self) -> &[Nuisance] {
        &self.log_hazards
    }

    fn evaluate(&self, x: &[f64], out: &mut Evaluation) {
        self.evaluate_over_time(x, &|_| 1.0, out);
    }

    /// A row's hazard may only fall, and at its own event it must stay.
    fn effect(&self, direction: &[f64]) -> Effect {
        let (coefficients, log_hazards) = direction.split_at(self.design.rows.width());
        let mut effect = Effect::default();
        for (row, (at_risk, is_event)) in self.members.iter().enumerate() {
            let Tolerated { low, high } =
                Tolerated::product(self.design.rows.row(row), coefficients);
            for time in at_risk.clone() {
                let (change, slack) = (
                    log_hazards[time],
                    crate::design::DIRECTION_ERROR * log_hazards[time].abs(),
                );
                let falls = high + change + slack < 0.0;
                let is_own_event = *is_event && time + 1 == at_risk.end;
                effect.harms_a_row |= low + change - slack > 0.0 || (falls && is_own_event);
                effect.helps_a_row |= falls;
            }
        }
        effect
    }

    fn no_finite_fit(&self, parameters: &str) -> String {
        super::hazards::monotone_likelihood(parameters)
    }
}
