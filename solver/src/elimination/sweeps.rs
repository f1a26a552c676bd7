//! One node's part in the sweeps of a minimisation. It saves its state after each, so a restart replays no more than one.

use super::layout::{Cuts, MAX_PARAMETERS};
use super::messages::{Action, End, FollowUp, Instruction, Order, Reduced};
use super::root::Sweep;
use super::state::State;
use super::structure::Structure;
use super::subproblem::{Factored, Subproblem, unit};
use crate::config::Config;
use crate::constraints::Constraints;
use crate::controller::Damped;
use crate::diagnosis::INVOLVED;
use crate::error::{NodeError, outside_domain};
use crate::error_scale::what_matters;
use crate::outcome::{Ending, Progress, Verdict};
use crate::shape::Shape;
use crate::sparse_objective::{SparseEvaluation, SparseObjective};
use crate::steps::{Loop, Steps};
use crate::unbounded::is_unbounded;
use crate::verdict::{self, FlatParameters, SHOWN};

/// A node's means of minimising sparse functions along the tree. A recipe keeps one and calls it as
/// often as it likes. The ordering and the symbolic factorisation last while the pattern does.
pub struct Elimination<'a> {
    cuts: &'a Cuts,
    config: &'a Config,
    eliminated: Vec<usize>,
    structure: Option<Structure>,
    /// The node's own function, at the point of the latest sweep.
    own: SparseEvaluation,
}

/// One node's part in one minimisation. `shape` and `start` cover all the parameters of its cuts.
pub struct SparseTask<'a> {
    pub objective: &'a mut dyn SparseObjective,
    pub shape: &'a Shape,
    pub start: Vec<f64>,
    /// The whole sum gains `ridge / 2 · x²` for each parameter.
    pub ridge: f64,
    /// They are only counted.
    pub rows: usize,
}

/// The vectors cover the node's own parameters. The rest is the same at every node.
pub struct Eliminated {
    pub verdict: Verdict,
    /// Its lists hold the node's own parameters.
    pub ending: Ending,
    pub x: Vec<f64>,
    pub value: f64,
    pub rows: usize,
    /// The run's parameters that no bound holds.
    pub free: usize,
    /// After convergence, unless the information is singular.
    pub covariance: Option<Covariance>,
}

/// Entries of the inverse of the pooled information.
pub struct Covariance {
    /// Zero for a parameter that a bound holds.
    pub variances: Vec<f64>,
    /// One for each entry that the objective gives at x, in that order.
    pub entries: Vec<f64>,
}

struct Sweeper<'a> {
    steps: &'a Steps,
    config: &'a Config,
    shape: &'a Shape,
    problem: Subproblem<'a>,
    structure: &'a mut Option<Structure>,
    own: &'a mut SparseEvaluation,
    state: State,
    first_round: u64,
    last_round: Option<u64>,
}

impl<'a> Elimination<'a> {
    pub fn new(cuts: &'a Cuts, config: &'a Config) -> Self {
        let is_eliminated = cuts.eliminated();
        Self {
            cuts,
            config,
            eliminated: (0..cuts.parameters).filter(|&k| is_eliminated[k]).collect(),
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
        let information = Damped::information(task.shape.has_gauss_newton).into();
        let is_root = self.config.tree.sum_to.is_none();
        let mut sweeper = Sweeper {
            steps,
            config: self.config,
            shape: task.shape,
            state: saved.unwrap_or_else(|| {
                State::new(task.start.clone(), first_round, information, is_root)
            }),
            problem: Subproblem {
                objective: task.objective,
                cuts: self.cuts,
                eliminated: &self.eliminated,
                bounds,
                start: task.start,
                ridge: task.ridge,
                rows: task.rows,
                has_gauss_newton: task.shape.has_gauss_newton,
                seed: steps.index as u64,
            },
            structure: &mut self.structure,
            own: &mut self.own,
            first_round,
            last_round,
        };
        loop {
            match sweeper.sweep().await {
                Ok(None) => {}
                Ok(Some(eliminated)) => return eliminated,
                Err(error) => return steps.fail(error).await,
            }
        }
    }
}

impl Sweeper<'_> {
    async fn sweep(&mut self) -> Result<Option<Eliminated>, NodeError> {
        let (cuts, steps) = (self.problem.cuts, self.steps);
        self.own.assembly = self.state.assembly;
        let is_defined = self.problem.evaluate(self.state.point(), self.own)?;
        if !is_defined && self.state.round == self.first_round {
            return Err(outside_domain(self.shape, self.state.point()));
        }
        self.structure
            .take_if(|structure| structure.places != self.own.places);
        let structure = &*self
            .structure
            .get_or_insert_with(|| Structure::new(cuts, &self.own.places));

        let below: Vec<Reduced> = steps.hear_children().await;
        let fits =
            |(child, cut): (&Reduced, &Vec<usize>)| child.fits(cut.len(), self.state.assembly);
        if below.len() != cuts.below.len() || !below.iter().zip(&cuts.below).all(fits) {
            return Err(NodeError::Malformed);
        }
        let (factored, mut reduced) =
            self.problem
                .eliminate(self.own, structure, &self.state, &below);
        drop(below);
        reduced.summary.is_undefined |= !is_defined;

        let rounds = self.config.tree.sweep_rounds();
        let state = &mut self.state;
        let sweep = Sweep {
            summary: &reduced.summary,
            matrix: state.matrix,
            assembly: state.assembly,
            is_trial: state.trial.is_some(),
            round: state.round + rounds,
            is_last: self
                .last_round
                .is_some_and(|last| state.round + 2 * rounds > last),
        };
        let instruction = match &mut state.root {
            Some(root) => Instruction {
                order: root.decide(&sweep, self.shape, &self.config.method),
                on_cut: Vec::new(),
            },
            None => steps.ask_parent(reduced).await,
        };
        if !instruction.fits(cuts.above.len()) {
            return Err(NodeError::Malformed);
        }
        let Instruction { order, on_cut } = instruction;
        state.round = order.progress.round;
        let clamped = match order.action {
            Action::Repeat(_) => Vec::new(),
            _ => state.go(&order.moves, &factored.largest_curvatures),
        };
        if !order.moves.is_empty() {
            state.pins.clear();
        }
        steps
            .show_progress(order.progress, state.current.x[..cuts.own].to_vec())
            .await;

        let mut on_cuts = Vec::new();
        match &order.action {
            Action::Step(order) => {
                let mut step = cuts.spread(&on_cut);
                let trial = self
                    .problem
                    .solve(self.own, structure, &factored, state, order, &mut step);
                state.trial = Some(trial);
                state.matrix = order.next;
                state.matters =
                    what_matters(order.from.extent, order.from.start_extent, order.from.value);
                on_cuts = cuts.on_cuts_below(&step);
            }
            Action::Factor(matrix) => {
                state.matrix = *matrix;
                state.pins.clear();
            }
            Action::Pin(matrix) => {
                state.matrix = *matrix;
                state.pins.extend(clamped);
            }
            Action::Repeat(assembly) => state.assembly = *assembly,
            Action::End(end) => return Ok(Some(self.end(&order, end, &factored, on_cut).await)),
        }
        self.tell(&order, on_cuts).await;
        steps.save_loop(&self.state).await;
        Ok(None)
    }

    /// `on_cuts` may be empty, where the order needs no numbers.
    async fn tell(&mut self, order: &Order, mut on_cuts: Vec<Vec<f64>>) {
        on_cuts.resize(self.problem.cuts.below.len(), Vec::new());
        let instructions = on_cuts.into_iter().map(|on_cut| Instruction {
            order: order.clone(),
            on_cut,
        });
        self.steps.tell_children(instructions).await;
    }

    async fn end(
        &mut self,
        order: &Order,
        end: &End,
        factored: &Factored,
        on_cut: Vec<f64>,
    ) -> Eliminated {
        let cuts = self.problem.cuts;
        let (mut ending, mut covariance, mut flat) = (end.ending.clone(), None, None);
        match (end.follow_up, &*self.structure) {
            (FollowUp::Covariance, Some(structure)) => {
                let mut inverse = factored.factor.invert(structure, on_cut, cuts.below.len());
                self.tell(order, inverse.below).await;
                inverse.diagonal.truncate(cuts.own);
                covariance = Some(Covariance {
                    variances: inverse.diagonal,
                    entries: inverse.entries,
                });
            }
            (FollowUp::FlatDirections(directions), Some(structure)) => {
                let direction = self.flat_direction(structure, factored, &on_cut);
                self.tell(order, cuts.on_cuts_below(&direction)).await;
                let moves = |&k: &usize| direction[k].abs() * unit(factored.diagonal[k]) > INVOLVED;
                if let Some(parameters) = ending.flat_parameters_mut() {
                    *parameters = (0..cuts.own).filter(moves).collect();
                }
                let eliminated = self
                    .problem
                    .eliminated
                    .iter()
                    .copied()
                    .filter(moves)
                    .collect();
                flat = Some(self.gather_flat(eliminated, directions).await);
            }
            _ => self.tell(order, Vec::new()).await,
        }
        if ending != Ending::Converged
            && self.config.method.may_diagnose
            && self.is_unbounded().await
        {
            ending = Ending::Unbounded;
        }
        Eliminated {
            verdict: self.verdict(&ending, order.progress, flat),
            ending,
            x: self.state.current.x[..cuts.own].to_vec(),
            value: end.point.value,
            rows: end.point.rows,
            free: end.point.free,
            covariance,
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

    /// A sum of all flat directions, given its entries on the cut.
    fn flat_direction(
        &self,
        structure: &Structure,
        factored: &Factored,
        on_cut: &[f64],
    ) -> Vec<f64> {
        // Unequal shares, so that two directions do not cancel.
        let share = |k: usize| 2.0 + libm::sin((k + 1) as f64 * (self.steps.index + 1) as f64);
        let mut direction = self.problem.cuts.spread(on_cut);
        factored
            .factor
            .flat_direction(structure, &mut direction, |k| {
                share(k) / unit(factored.diagonal[k])
            });
        direction
    }

    /// Each node gives the parameters that it has `eliminated` among those that move.
    async fn gather_flat(&mut self, eliminated: Vec<usize>, directions: usize) -> FlatParameters {
        let name = |&k: &usize| self.shape.names[k].clone();
        let first: Vec<String> = eliminated.iter().take(SHOWN).map(name).collect();
        let gathered = self.steps.gather((first, eliminated.len() as u32)).await;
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
