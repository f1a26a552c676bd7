//! One node's part in the sweeps. It commits after each, so a restart replays no more than one.

use super::factor::{Factor, Pivot, System};
use super::layout::Cuts;
use super::news::{Action, Answer, Model, News, Order, Reduced, StepNews};
use super::pilot::Pilot;
use super::state::{State, Trial};
use super::structure::Structure;
use crate::algebra::{all_finite, difference, dot, largest};
use crate::config::Config;
use crate::constraints::Constraints;
use crate::error::{NodeError, outside_domain};
use crate::error_scale::parameter_size;
use crate::outcome::{Ending, Minimum, Progress, Verdict};
use crate::shape::Shape;
use crate::sparse_objective::{SparseEvaluation, SparseObjective};
use crate::steps::Steps;
use crate::verdict::{SHOWN, undetermined};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::borrow::Cow;

/// The limit where the user gives none.
const AMPLE_SWEEPS: u64 = 2000;
/// A parameter takes part in a flat direction if it moves by this share of the one that leads it.
const INVOLVED: f64 = 1e-5;

/// One node's part in a minimisation. `shape` and `start` cover all the parameters of `cuts`.
pub struct Elimination<'a> {
    pub objective: &'a mut dyn SparseObjective,
    pub cuts: &'a Cuts,
    pub shape: &'a Shape,
    pub start: Vec<f64>,
    /// The whole sum gains `ridge / 2 · x²` for each parameter.
    pub ridge: f64,
    /// They are only counted.
    pub rows: usize,
    pub config: &'a Config,
}

/// The vectors cover the node's own parameters. The rest is the same at every node.
pub struct Eliminated {
    pub verdict: Verdict,
    pub x: Vec<f64>,
    pub value: f64,
    pub rows: usize,
    /// The run's parameters that no bound holds.
    pub free: usize,
    /// After convergence.
    pub covariance: Option<Covariance>,
}

/// Entries of the inverse of the pooled information.
pub struct Covariance {
    /// Zero for a parameter that a bound holds.
    pub variances: Vec<f64>,
    /// One for each entry that the objective gives at x, in that order.
    pub entries: Vec<f64>,
}

/// What one sweep has worked out on its way up.
struct Worked {
    factor: Factor,
    diagonal: Vec<f64>,
}

struct Sweeper<'a> {
    task: Elimination<'a>,
    steps: &'a Steps,
    bounds: Constraints,
    is_eliminated: Vec<bool>,
    state: State,
    /// The node's own function, at the point of this sweep.
    own: SparseEvaluation,
    structure: Structure,
}

impl<'a> Elimination<'a> {
    /// `carried` is what the recipe last committed. No other step may come before this one.
    pub async fn minimize(mut self, steps: &'a Steps, carried: &[u8]) -> Eliminated {
        let count = self.cuts.parameters;
        let bounds = self
            .shape
            .constraints
            .clone()
            .unwrap_or_else(|| Constraints::none(count));
        bounds.clamp(&mut self.start);
        let information = if self.shape.has_guide {
            Model::GUIDE
        } else {
            Model::HESSIAN
        };
        let Config {
            run,
            first_round,
            method,
            tree,
            ..
        } = self.config;
        let stored: Option<State> = steps.read_carried(carried).await;
        let state = stored
            .filter(|state| state.run == *run)
            .unwrap_or_else(|| State {
                run: *run,
                round: *first_round,
                x: self.start.clone(),
                trial: None,
                model: information,
                squared_units: vec![0.0; count],
                pins: Vec::new(),
                pilot: tree
                    .sum_to
                    .is_none()
                    .then(|| Pilot::new(method.tolerance, information)),
            });
        let mut sweeper = Sweeper {
            is_eliminated: self.cuts.eliminated(),
            own: SparseEvaluation::new(count),
            structure: Structure {
                places: Vec::new(),
                fronts: Vec::new(),
            },
            task: self,
            steps,
            bounds,
            state,
        };
        loop {
            match sweeper.sweep().await {
                Ok(None) => steps.commit(&sweeper.state, Vec::new()).await,
                Ok(Some(eliminated)) => return eliminated,
                Err(error) => return steps.fail(error).await,
            }
        }
    }
}

impl Sweeper<'_> {
    async fn sweep(&mut self) -> Result<Option<Eliminated>, NodeError> {
        let (cuts, steps) = (self.task.cuts, self.steps);
        let own_news = self.evaluate()?;
        let below: Vec<Reduced> = steps.hear_children().await;
        if below.len() != cuts.below.len()
            || !below
                .iter()
                .zip(&cuts.below)
                .all(|(child, cut)| child.fits(cut.len()))
        {
            return Err(NodeError::Malformed);
        }
        let (worked, reduced) = self.eliminate(own_news, below);
        let answer = match self.decide(&reduced.news) {
            Some(order) => Answer {
                order,
                on_cut: Vec::new(),
            },
            None => steps.ask_parent(reduced).await,
        };
        if !answer.fits(cuts.above.len()) {
            return Err(NodeError::Malformed);
        }
        let Answer { order, on_cut } = answer;
        let clamped = self.take_order(&order, &worked);
        match &order.action {
            Action::Step {
                extent,
                matters,
                next,
            } => {
                let step = self.take_step(&worked, &on_cut, *extent, *matters);
                self.state.model = *next;
                self.tell(&order, cuts.on_cuts_below(&step)).await;
            }
            Action::Refactor(model) => {
                self.state.model = *model;
                self.state.pins.clear();
                self.tell(&order, Vec::new()).await;
            }
            Action::Pin(model) => {
                self.state.model = *model;
                self.state.pins.extend(clamped);
                self.tell(&order, Vec::new()).await;
            }
            Action::End(ending, news) => {
                return Ok(Some(self.end(&order, ending, news, &worked, on_cut).await));
            }
        }
        Ok(None)
    }

    fn eliminated(&self) -> impl Iterator<Item = usize> {
        (0..self.is_eliminated.len()).filter(|&k| self.is_eliminated[k])
    }

    /// Outside its domain the node goes on with no function, so that the sweep can tell the root.
    fn evaluate(&mut self) -> Result<News, NodeError> {
        let (
            Elimination {
                objective,
                cuts,
                shape,
                ridge,
                rows,
                config,
                ..
            },
            state,
        ) = (&mut self.task, &self.state);
        let point = state.point();
        let mut is_defined = all_finite(point);
        if is_defined {
            self.own
                .compute(*objective, &point[..cuts.own])
                .map_err(NodeError::Objective)?;
            is_defined = self.own.is_finite();
        }
        if !is_defined && state.round == config.first_round {
            return Err(outside_domain(shape, point));
        } else if !is_defined {
            self.own.clear(cuts.own);
        }
        self.own.gradient.resize(cuts.parameters, 0.0);
        for k in
            (0..cuts.parameters).filter(|&k| *ridge > 0.0 && is_defined && self.is_eliminated[k])
        {
            self.own.value += 0.5 * *ridge * point[k] * point[k];
            self.own.gradient[k] += *ridge * point[k];
            self.own.add_to_hessian((k, k), *ridge);
        }
        if self.structure.fronts.is_empty() || self.structure.places != self.own.places {
            self.structure = Structure::new(cuts, &self.own.places);
        }
        let step = state.trial.as_ref().map_or(StepNews::default(), |trial| {
            let step = difference(&trial.point, &state.x);
            StepNews {
                bend_after: self.own.quadratic_form(&self.own.hessian, &step),
                ..trial.news
            }
        });
        Ok(News {
            is_undefined: !is_defined,
            value: self.own.value,
            rows: *rows,
            step,
            ..News::default()
        })
    }

    fn own_entries(&self) -> Cow<'_, [f64]> {
        let SparseEvaluation { guide, hessian, .. } = &self.own;
        match self.state.model.blend {
            0.0 => hessian.into(),
            1.0 => guide.into(),
            blend => hessian
                .iter()
                .zip(guide)
                .map(|(hessian, guide)| hessian + blend * (guide - hessian))
                .collect(),
        }
    }

    fn eliminate(&self, mut news: News, below: Vec<Reduced>) -> (Worked, Reduced) {
        let cuts = self.task.cuts;
        let mut diagonal = vec![0.0; cuts.parameters];
        for ((i, _), entry) in self
            .own
            .places()
            .zip(&self.own.guide)
            .filter(|((i, j), _)| i == j)
        {
            diagonal[i] += entry;
        }
        let mut random = ChaCha8Rng::seed_from_u64(self.steps.index as u64);
        let mut probe: Vec<f64> = diagonal
            .iter()
            .map(|entry| (3.0 * entry.abs()).sqrt() * random.random_range(-1.0..1.0))
            .collect();
        let mut gradient = self.own.gradient.clone();
        let mut downhill: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
        for (child, cut) in below.iter().zip(&cuts.below) {
            for (place, &k) in cut.iter().enumerate() {
                diagonal[k] += child.diagonal[place];
                probe[k] += child.probe[place];
                gradient[k] += child.gradient[place];
                downhill[k] += child.downhill[place];
            }
        }
        let pivots = self.state.pivots(&self.bounds, &gradient, &diagonal);
        let mut system = System {
            entries: &self.own_entries(),
            below: &below,
            downhill,
            probe,
            diagonal: &diagonal,
            pivots: &pivots,
        };
        let (factor, matrix) = Factor::new(&self.structure, &mut system);

        let extent = |x: &[f64]| {
            largest(
                self.eliminated()
                    .map(|k| x[k].abs() * diagonal[k].abs().sqrt()),
            )
        };
        news.extent = extent(self.state.point());
        news.start_extent = extent(&self.task.start);
        news.free = self
            .eliminated()
            .filter(|&k| matches!(pivots[k], Pivot::Free { .. }))
            .count();
        news.pivots = factor.pivots;
        for child in &below {
            news.add(&child.news);
        }
        let on_cut = |vector: &[f64]| cuts.above.iter().map(|&k| vector[k]).collect();
        let reduced = Reduced {
            matrix,
            downhill: on_cut(&system.downhill),
            probe: on_cut(&system.probe),
            gradient: on_cut(&gradient),
            diagonal: on_cut(&diagonal),
            news,
        };
        (Worked { factor, diagonal }, reduced)
    }

    /// `None` anywhere but at the root.
    fn decide(&mut self, news: &News) -> Option<Order> {
        let Config {
            first_round,
            method,
            tree,
            ..
        } = self.task.config;
        let sweep = tree.sweep_rounds();
        let round = self.state.round + sweep;
        let last_round = method
            .max_rounds
            .unwrap_or(first_round + AMPLE_SWEEPS * sweep);
        Some(self.state.pilot.as_mut()?.decide(
            news,
            self.state.model,
            round,
            round + sweep > last_round,
        ))
    }

    /// Keeps or drops the trial, and returns the steps that bounds had cut short in it.
    fn take_order(&mut self, order: &Order, worked: &Worked) -> Vec<(usize, f64)> {
        let state = &mut self.state;
        let mut clamped = Vec::new();
        match state.trial.take() {
            Some(trial) if order.accepts => {
                state.x = trial.point;
                state.pins.clear();
            }
            Some(trial) => clamped = trial.clamped,
            None => {}
        }
        if order.accepts {
            for (unit, entry) in state.squared_units.iter_mut().zip(&worked.diagonal) {
                *unit = unit.max(entry.abs());
            }
        }
        state.round = order.progress.round;
        self.steps.mailbox().standing =
            Some((order.progress, state.x[..self.task.cuts.own].to_vec()));
        clamped
    }

    /// Solves for the step, makes its end the trial, and returns it.
    fn take_step(
        &mut self,
        worked: &Worked,
        on_cut: &[f64],
        extent: f64,
        matters: f64,
    ) -> Vec<f64> {
        let state = &self.state;
        let mut step = self.task.cuts.spread(on_cut);
        let (mut news, mut clamped) = (StepNews::default(), Vec::new());
        worked
            .factor
            .solve(&self.structure, &mut step, |k, wanted| {
                let size =
                    parameter_size(state.x[k], worked.diagonal[k].abs().sqrt(), extent, matters);
                news.size = largest([news.size, wanted.abs() / size]);
                let allowed = state.clamp(&self.bounds, k, wanted);
                if allowed.abs() < wanted.abs() {
                    clamped.push((k, allowed));
                }
                let squared_unit = if state.squared_units[k] > 0.0 {
                    state.squared_units[k]
                } else {
                    1.0
                };
                news.squared_length += squared_unit * allowed * allowed;
                allowed
            });
        let point = state.moved(&self.bounds, &step);
        let taken = difference(&point, &state.x);
        news.meets_bound = !clamped.is_empty();
        news.slope = dot(&self.own.gradient, &taken);
        news.curvature = self.own.quadratic_form(&self.own_entries(), &taken);
        news.bend_before = self.own.quadratic_form(&self.own.hessian, &taken);
        self.state.trial = Some(Trial {
            point,
            news,
            clamped,
        });
        step
    }

    /// `on_cuts` may be empty, where the order needs no numbers.
    async fn tell(&mut self, order: &Order, mut on_cuts: Vec<Vec<f64>>) {
        on_cuts.resize(self.task.cuts.below.len(), Vec::new());
        let answers = on_cuts.into_iter().map(|on_cut| Answer {
            order: order.clone(),
            on_cut,
        });
        self.steps.tell_children(answers).await;
    }

    async fn end(
        &mut self,
        order: &Order,
        ending: &Ending,
        news: &News,
        worked: &Worked,
        on_cut: Vec<f64>,
    ) -> Eliminated {
        let cuts = self.task.cuts;
        let mut verdict = self.verdict(ending, order.progress);
        let mut covariance = None;
        match ending {
            Ending::Converged => {
                let mut inverse = worked
                    .factor
                    .invert(&self.structure, on_cut, cuts.below.len());
                self.tell(order, inverse.below).await;
                inverse.diagonal.truncate(cuts.own);
                covariance = Some(Covariance {
                    variances: inverse.diagonal,
                    entries: inverse.entries,
                });
            }
            Ending::Flat(_) => {
                let (first, count) = self.find_involved(order, worked, &on_cut).await;
                verdict.message = undetermined(&first, count, news.pivots.flat, self.task.shape);
            }
            _ => self.tell(order, Vec::new()).await,
        }
        let x = self.state.x[..cuts.own].to_vec();
        Eliminated {
            verdict,
            x,
            value: news.value,
            rows: news.rows,
            free: news.free,
            covariance,
        }
    }

    fn verdict(&self, ending: &Ending, progress: Progress) -> Verdict {
        Minimum::new(ending.clone(), Vec::new(), progress)
            .verdict(&self.task.config.method, self.task.shape)
    }

    /// The first names and the count of all nodes' parameters that move along the flat directions.
    async fn find_involved(
        &mut self,
        order: &Order,
        worked: &Worked,
        on_cut: &[f64],
    ) -> (Vec<String>, usize) {
        let unit = |k: usize| match worked.diagonal[k].abs().sqrt() {
            0.0 => 1.0,
            unit => unit,
        };
        // Unequal shares, so that two directions do not cancel.
        let share = |k: usize| 2.0 + libm::sin((k + 1) as f64 * (self.steps.index + 1) as f64);
        let mut direction = self.task.cuts.spread(on_cut);
        worked
            .factor
            .flat_direction(&self.structure, &mut direction, |k| share(k) / unit(k));
        let involved: Vec<usize> = self
            .eliminated()
            .filter(|&k| direction[k].abs() * unit(k) > INVOLVED)
            .collect();
        self.tell(order, self.task.cuts.on_cuts_below(&direction))
            .await;
        let first: Vec<String> = involved
            .iter()
            .take(SHOWN)
            .map(|&k| self.task.shape.names[k].clone())
            .collect();
        let (firsts, counts): (Vec<Vec<String>>, Vec<u32>) = self
            .steps
            .gather((first, involved.len() as u32))
            .await
            .into_iter()
            .unzip();
        let count = counts.iter().map(|&count| count as usize).sum::<usize>();
        (firsts.concat(), count.min(super::layout::MAX_PARAMETERS))
    }
}
