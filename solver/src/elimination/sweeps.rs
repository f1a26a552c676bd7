//! One node's part in the sweeps of a minimisation. It saves its state after each, so a restart replays no more than one.

use super::cuts::Cuts;
use super::footprint::Limits;
use super::layout::MAX_PARAMETERS;
use super::messages::{Action, End, Given, Instruction, Order, Reduced, StepOrder};
use super::pattern::Pattern;
use super::root::Sweep;
use super::state::{State, Trial};
use super::structure::Structure;
use super::subproblem::{Factored, Subproblem, among};
use super::task::{Covariance, Eliminated, Goal, SparseTask};
use crate::algebra::unit;
use crate::config::Config;
use crate::constraints::Constraints;
use crate::controller::Damped;
use crate::diagnosis::INVOLVED;
use crate::error::{NodeError, outside_domain};
use crate::error_scale::what_matters;
use crate::outcome::{Ending, Progress, Verdict};
use crate::shape::Shape;
use crate::sparse_objective::{Assembly, SparseEvaluation};
use crate::steps::{Loop, Steps};
use crate::unbounded::is_unbounded;
use crate::verdict::{self, FlatParameters, SHOWN};

/// A node's means of minimising sparse functions along the tree. A recipe keeps one and calls it as
/// often as it likes. The ordering and the symbolic factorisation last while the pattern does.
pub struct Elimination<'a> {
    cuts: &'a Cuts,
    config: &'a Config,
    limits: Limits,
    interior: Vec<usize>,
    structure: Option<Structure>,
    /// The node's own function, at the point of the latest sweep.
    own: SparseEvaluation,
}

struct Sweeper<'a> {
    steps: &'a Steps,
    config: &'a Config,
    limits: Limits,
    shape: &'a Shape,
    goal: Goal,
    may_diagnose: bool,
    problem: Subproblem<'a>,
    own: &'a mut SparseEvaluation,
    state: State,
    first_round: u64,
    last_round: Option<u64>,
}

/// What a node has, once the root's order for a sweep has reached it.
struct Descent<'a> {
    structure: &'a Structure,
    factored: Factored,
    order: Order,
    given: Given,
    /// What it will give each child.
    below: Vec<Given>,
}

impl Descent<'_> {
    fn hand_down(&mut self, vector: &[f64], list: fn(&mut Given) -> &mut Vec<f64>) {
        for (given, parameters) in self.below.iter_mut().zip(&self.structure.below) {
            *list(given) = among(vector, parameters);
        }
    }

    async fn tell_children(self, steps: &Steps) {
        let instructions = self.below.into_iter().map(|given| Instruction {
            order: self.order.clone(),
            given,
        });
        steps.tell_children(instructions).await;
    }
}

impl<'a> Elimination<'a> {
    pub fn new(cuts: &'a Cuts, config: &'a Config, limits: Limits) -> Self {
        Self {
            cuts,
            config,
            limits,
            interior: cuts.interior(),
            structure: None,
            own: SparseEvaluation::new(0),
        }
    }

    /// It cannot run side by side with other steps.
    pub async fn minimize(&mut self, steps: &Steps, mut task: SparseTask<'_>) -> Eliminated {
        let bounds = task.shape.constraints.clone();
        let bounds = bounds.unwrap_or_else(|| Constraints::none(self.cuts.parameters));
        bounds.clamp(&mut task.start);
        let Loop {
            first_round,
            last_round,
            saved,
        } = steps.begin_loop().await;
        let own_last_round = task
            .max_sweeps
            .map(|sweeps| first_round + sweeps * self.config.tree.sweep_rounds());
        let last_round = last_round.into_iter().chain(own_last_round).min();
        let information = Damped::information(task.shape.has_gauss_newton).into();
        let is_root = self.config.tree.sum_to.is_none();
        let mut sweeper = Sweeper {
            steps,
            config: self.config,
            limits: self.limits,
            shape: task.shape,
            goal: task.goal,
            may_diagnose: self.config.method.may_diagnose
                && task.goal != Goal::OneStep
                && task.max_sweeps.is_none(),
            state: saved.unwrap_or_else(|| {
                State::new(
                    task.start.clone(),
                    first_round,
                    information,
                    task.assembly,
                    is_root,
                )
            }),
            problem: Subproblem {
                objective: task.objective,
                cuts: self.cuts,
                interior: &self.interior,
                bounds,
                start: task.start,
                ridge: task.ridge,
                rows: task.rows,
                has_gauss_newton: task.shape.has_gauss_newton,
                seed: steps.index as u64,
            },
            own: &mut self.own,
            first_round,
            last_round,
        };
        loop {
            let descent = match sweeper.ascend(&mut self.structure).await {
                Ok(descent) => descent,
                Err(error) => return steps.fail(error).await,
            };
            if let Some(eliminated) = sweeper.descend(descent).await {
                return eliminated;
            }
        }
    }
}

impl Sweeper<'_> {
    /// Also notes the patterns of their messages.
    async fn hear_children(&mut self) -> Result<Vec<Reduced>, NodeError> {
        let mut below: Vec<Reduced> = self.steps.hear_children().await;
        let (cuts, state) = (&self.problem.cuts.below, &mut self.state);
        if below.len() != cuts.len() {
            return Err(NodeError::Malformed);
        }
        state.patterns_heard.resize(cuts.len(), Pattern::Dense(0));
        for ((child, known), cut) in below.iter_mut().zip(&mut state.patterns_heard).zip(cuts) {
            if let Some(pattern) = child.pattern.take_if(|pattern| pattern.suits(cut.len())) {
                *known = pattern;
            }
            if child.pattern.is_some() || !child.fits(cut.len(), known, state.assembly) {
                return Err(NodeError::Malformed);
            }
        }
        Ok(below)
    }

    /// Evaluates, eliminates, and gets the root's order.
    async fn ascend<'s>(
        &mut self,
        kept: &'s mut Option<Structure>,
    ) -> Result<Descent<'s>, NodeError> {
        self.own.assembly = self.state.assembly;
        let is_defined = self.problem.evaluate(self.state.point(), self.own)?;
        if is_defined {
            self.state.add_multipliers(self.own);
        } else if self.state.round == self.first_round {
            return Err(outside_domain(self.shape, self.state.point()));
        }
        let below = self.hear_children().await?;
        let (places, state) = (&self.own.places, &mut self.state);
        let heard = &state.patterns_heard;
        let structure = match kept.take().filter(|kept| kept.serves(places, heard)) {
            Some(structure) => structure,
            None => Structure::new(self.problem.cuts, places, heard, self.limits)?,
        };
        let structure = &*kept.insert(structure);
        let (factored, mut reduced) = self.problem.eliminate(self.own, structure, state, below);
        reduced.summary.is_undefined |= !is_defined;
        let pattern = &structure.remainder.pattern;
        if state.pattern_sent.as_ref() != Some(pattern) {
            reduced.pattern = Some(state.pattern_sent.insert(pattern.clone()).clone());
        }

        let rounds = self.config.tree.sweep_rounds();
        let sweep = Sweep {
            summary: &reduced.summary,
            matrix: state.matrix,
            assembly: state.assembly,
            is_trial: state.trial.is_some(),
            round: state.round + rounds,
            is_last: self
                .last_round
                .is_some_and(|last| state.round + 2 * rounds > last),
            goal: self.goal,
            shape: self.shape,
        };
        let instruction = match &mut state.root {
            Some(root) => Instruction {
                order: root.decide(&sweep, &self.config.method),
                given: Given::default(),
            },
            None => self.steps.ask_parent(reduced).await,
        };
        if !instruction.fits(pattern) {
            return Err(NodeError::Malformed);
        }
        Ok(Descent {
            structure,
            factored,
            order: instruction.order,
            given: instruction.given,
            below: structure.below.iter().map(|_| Given::default()).collect(),
        })
    }

    /// Carries out the order, and passes it on.
    async fn descend(&mut self, mut descent: Descent<'_>) -> Option<Eliminated> {
        let (order, state) = (descent.order.clone(), &mut self.state);
        state.round = order.progress.round;
        let clamped = match order.action {
            Action::Repeat(_) => Vec::new(),
            _ => state.go(&order.moves, &descent.factored.largest_curvatures),
        };
        if !order.moves.is_empty() {
            state.pins.clear();
        }
        let own_x = state.current.x[..self.problem.cuts.own].to_vec();
        self.steps.show_progress(order.progress, own_x).await;
        match order.action {
            Action::Step(order) => {
                self.state.trial = Some(self.step(&order, &mut descent));
                self.state.matrix = order.next;
                self.state.matters =
                    what_matters(order.from.extent, order.from.start_extent, order.from.value);
            }
            Action::Factor(matrix) => {
                state.matrix = matrix;
                state.pins.clear();
            }
            Action::Pin(matrix) => {
                state.matrix = matrix;
                state.pins.extend(clamped);
            }
            Action::Repeat(assembly) => state.assembly = assembly,
            Action::End(end) => return Some(self.end(&end, descent).await),
        }
        descent.tell_children(self.steps).await;
        self.steps.save_loop(&self.state).await;
        None
    }

    fn step(&self, order: &StepOrder, descent: &mut Descent) -> Trial {
        let (structure, factored) = (descent.structure, &descent.factored);
        let mut step = structure.spread(&descent.given.step);
        let trial =
            self.problem
                .solve(self.own, structure, factored, &self.state, order, &mut step);
        descent.hand_down(&step, |given| &mut given.step);
        trial
    }

    async fn end(&mut self, end: &End, mut descent: Descent<'_>) -> Eliminated {
        if let Some(order) = &end.last_step {
            self.state.current.x = self.step(order, &mut descent).point;
        }
        let covariance = end.has_covariance.then(|| self.covariance(&mut descent));
        let flat_direction = match end.flat_directions {
            0 => vec![0.0; self.problem.cuts.parameters],
            _ => self.flat_direction(&mut descent),
        };
        let progress = descent.order.progress;
        descent.tell_children(self.steps).await;

        let (mut ending, mut flat) = (end.ending.clone(), None);
        if let Some(parameters) = ending.flat_parameters_mut() {
            let moves = |&k: &usize| flat_direction[k] != 0.0;
            *parameters = (0..self.problem.cuts.own).filter(moves).collect();
            let interior = self.problem.interior.iter().copied().filter(moves);
            flat = Some(
                self.gather_flat(interior.collect(), end.flat_directions)
                    .await,
            );
        }
        let may_be_unbounded = ending != Ending::Converged && !end.has_estimates;
        if may_be_unbounded && self.may_diagnose && self.is_unbounded().await {
            ending = Ending::Unbounded;
        }
        Eliminated {
            verdict: self.verdict(&ending, progress, flat),
            ending,
            x: std::mem::take(&mut self.state.current.x),
            value: end.point.value,
            rows: end.point.rows,
            free: end.point.free.saturating_sub(end.flat_directions),
            has_estimates: end.has_estimates,
            flat_direction,
            covariance,
            assembly: self.state.assembly,
        }
    }

    fn covariance(&self, descent: &mut Descent) -> Covariance {
        let structure = descent.structure;
        let mut inverse = descent
            .factored
            .factor
            .invert(structure, &descent.given.covariance);
        let parts = structure.split_off_below(&mut inverse.entries);
        for (given, part) in descent.below.iter_mut().zip(parts) {
            given.covariance = part;
        }
        inverse.diagonal.truncate(self.problem.cuts.parameters);
        Covariance {
            variances: inverse.diagonal,
            entries: inverse.entries,
        }
    }

    fn verdict(
        &self,
        ending: &Ending,
        progress: Progress,
        flat: Option<FlatParameters>,
    ) -> Verdict {
        verdict::of(ending, progress, &self.config.method, self.shape, flat)
    }

    /// A sum of all flat directions. What is only rounding in it is set to 0.
    fn flat_direction(&self, descent: &mut Descent) -> Vec<f64> {
        // Unequal shares, so that two directions do not cancel.
        let share = |k: usize| 2.0 + libm::sin((k + 1) as f64 * (self.steps.index + 1) as f64);
        let (
            structure,
            Factored {
                factor, diagonal, ..
            },
        ) = (descent.structure, &descent.factored);
        let mut direction = structure.spread(&descent.given.flat_direction);
        factor.flat_direction(structure, &mut direction, |k| share(k) / unit(diagonal[k]));
        let least = match self.state.assembly {
            Assembly::Extended => INVOLVED * INVOLVED,
            Assembly::Plain | Assembly::RowsAlike => INVOLVED,
        };
        let cleaned = |k: usize| match direction[k].abs() * unit(diagonal[k]) > least {
            true => direction[k],
            false => 0.0,
        };
        let mut known: Vec<f64> = (0..self.problem.cuts.parameters).map(cleaned).collect();
        // Only a node above knows the whole diagonal there, and it has judged by that.
        for &k in &self.problem.cuts.above {
            known[k] = direction[k];
        }
        direction[..known.len()].copy_from_slice(&known);
        descent.hand_down(&direction, |given| &mut given.flat_direction);
        known
    }

    /// Each node gives the parameters that move, of those in its `interior`.
    async fn gather_flat(&mut self, interior: Vec<usize>, directions: usize) -> FlatParameters {
        let name = |&k: &usize| self.shape.names[k].clone();
        let first: Vec<String> = interior.iter().take(SHOWN).map(name).collect();
        let gathered = self.steps.gather((first, interior.len() as u32)).await;
        let (firsts, counts): (Vec<Vec<String>>, Vec<u32>) = gathered.into_iter().unzip();
        let count = counts.iter().map(|&count| count as usize).sum::<usize>();
        FlatParameters {
            first: firsts.concat(),
            count: count.min(MAX_PARAMETERS),
            directions,
        }
    }

    async fn is_unbounded(&mut self) -> bool {
        let (start, bounds) = (self.problem.start.clone(), self.problem.bounds.clone());
        let value_at = |point: &[f64]| match self.problem.evaluate(point, self.own) {
            Ok(_) => self.own.value,
            Err(_) => f64::NAN,
        };
        is_unbounded(
            self.steps,
            [&start, &self.state.current.x],
            Some(&bounds),
            value_at,
        )
        .await
    }
}
