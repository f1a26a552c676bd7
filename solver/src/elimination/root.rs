//! The tree as the controller's linear solver.
//!
//! A sweep factors at a trial point before anyone knows whether that is accepted. So a step takes one
//! sweep, and only a factorisation that was not foreseen costs another. Two matters are settled here,
//! before the controller hears of a sweep: steps that cross a bound, and rows of very unequal weight.

use super::messages::{Action, End, Order, StepOrder, Summary};
use super::rank::Rank;
use super::task::Goal;
use crate::controller::{
    Command, Controller, Damped, Factorization, LinearSolver, Matrix, Move, Pivots, Point, Step,
    Trial,
};
use crate::method::Method;
use crate::outcome::{Ending, Progress};
use crate::shape::Shape;
use crate::sparse_objective::Assembly;
use serde::{Deserialize, Serialize};

/// How often one step is solved again, with further parameters pinned to their bounds.
const MAX_PINNINGS: u32 = 12;
/// A step that bounds have cut short stands if it still achieves this share of the whole one's promise.
const ENOUGH: f64 = 0.25;
/// A step that promises to remove more than this share of the value is too long to tell the multipliers.
const FAR: f64 = 0.9;

/// What one sweep has done.
pub(super) struct Sweep<'a> {
    pub summary: &'a Summary,
    pub matrix: Matrix,
    pub assembly: Assembly,
    /// It evaluated at the end of a step, and not at the current point.
    pub is_trial: bool,
    pub round: u64,
    /// No round is left for another.
    pub is_last: bool,
    pub goal: Goal,
    pub shape: &'a Shape,
}

impl Sweep<'_> {
    fn is_gauss_newton_exact(&self) -> bool {
        self.shape.has_gauss_newton && !self.summary.has_second_order
    }

    /// Whether `matrix` is the one that was factored, under whatever name.
    fn has_factored(&self, matrix: Matrix) -> bool {
        match (self.matrix, matrix) {
            (Matrix::Damped(own), Matrix::Damped(other)) if self.is_gauss_newton_exact() => {
                own.damping == other.damping
            }
            _ => self.matrix == matrix,
        }
    }
}

/// The step that the controller waits for.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Pending {
    order: StepOrder,
    matrix: Matrix,
    pinnings: u32,
    /// Before any parameter was pinned. Only that step tells how far the minimum is.
    first_size: f64,
    /// What that step promised.
    decrease: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Root {
    controller: Option<Controller>,
    pending: Option<Pending>,
    rank: Rank,
}

struct TreeSolver<'a> {
    sweep: &'a Sweep<'a>,
    is_at_current_point: bool,
    moves: Vec<Move>,
}

impl LinearSolver for TreeSolver<'_> {
    fn at_hand(&self) -> Option<Factorization> {
        self.is_at_current_point.then_some(Factorization {
            matrix: self.sweep.matrix,
            pivots: self.sweep.summary.pivots,
        })
    }

    fn factor(&mut self, matrix: Matrix) -> Option<Factorization> {
        let at_hand = self.at_hand().filter(|_| self.sweep.has_factored(matrix))?;
        Some(Factorization { matrix, ..at_hand })
    }

    fn at_trial(&self) -> Option<Pivots> {
        Some(self.sweep.summary.pivots).filter(|_| self.sweep.is_trial)
    }

    fn is_gauss_newton_exact(&self) -> bool {
        self.sweep.is_gauss_newton_exact()
    }

    fn preview(&mut self) -> Option<Step> {
        None
    }

    fn go(&mut self, movement: Move) {
        self.is_at_current_point = movement != Move::Return;
        self.moves.push(movement);
    }
}

impl Root {
    pub fn decide(&mut self, sweep: &Sweep, method: &Method) -> Order {
        let own_action = match sweep.goal {
            Goal::OneStep => Some(one_step(sweep)),
            _ if sweep.is_last => None,
            _ => self.pin(sweep).or_else(|| self.judge_rank(sweep)),
        };
        match own_action {
            Some(action) => Order {
                moves: Vec::new(),
                progress: self.progress(sweep.round),
                action,
            },
            None => self.consult_controller(sweep, method),
        }
    }

    fn progress(&self, round: u64) -> Progress {
        let at_start = Progress {
            round,
            ..Progress::START
        };
        self.controller
            .as_ref()
            .map_or(at_start, |controller| controller.progress(round))
    }

    /// A step that bounds have cut short is solved again if it achieves too little, with those parameters pinned.
    fn pin(&mut self, sweep: &Sweep) -> Option<Action> {
        let (pending, summary) = (self.pending.as_mut()?, sweep.summary);
        if !sweep.is_trial {
            return Some(Action::Step(pending.order));
        } else if pending.pinnings == 0 && sweep.assembly != Assembly::RowsAlike {
            pending.first_size = summary.step.size;
        }
        let matters = pending.order.probe.is_none()
            && sweep.assembly != Assembly::RowsAlike
            && !self.controller.as_ref()?.is_negligible(&summary.step);
        let achieved = pending.order.from.value - summary.arrival.point.value;
        let will_do = !summary.is_undefined && achieved >= ENOUGH * pending.decrease;
        if !summary.meets_bound || !matters || will_do || pending.pinnings == MAX_PINNINGS {
            return None;
        }
        pending.pinnings += 1;
        Some(Action::Pin(pending.matrix))
    }

    fn judge_rank(&mut self, sweep: &Sweep) -> Option<Action> {
        if !sweep.has_factored(Damped::GAUSS_NEWTON.into()) && sweep.assembly != Assembly::RowsAlike
            || sweep.summary.is_undefined
        {
            return None;
        }
        let is_at_end = self
            .controller
            .as_ref()
            .is_some_and(Controller::is_examining);
        self.rank
            .judge(sweep.assembly, &sweep.summary.pivots, is_at_end)
            .map(Action::Repeat)
    }

    fn consult_controller(&mut self, sweep: &Sweep, method: &Method) -> Order {
        let Summary {
            arrival, pivots, ..
        } = *sweep.summary;
        let controller = self.controller.get_or_insert_with(|| {
            Controller::new(
                arrival.point,
                sweep.shape,
                method.tolerance,
                method.max_rounds.is_some(),
            )
        });
        let mut solver = TreeSolver {
            sweep,
            is_at_current_point: !sweep.is_trial,
            moves: Vec::new(),
        };
        let pending = self.pending.take();
        // Neither of these factorisations is one that the controller has asked for.
        let is_own =
            sweep.assembly == Assembly::RowsAlike || (pending.is_some() && !sweep.is_trial);
        let trial = pending.map(|pending| Trial {
            step: Step {
                size: sweep.summary.step.size.max(pending.first_size),
                ..sweep.summary.step
            },
            arrival: Some(arrival)
                .filter(|arrival| !sweep.summary.is_undefined && arrival.point.value.is_finite()),
        });
        let command = match (!is_own).then(|| controller.advance(trial, &mut solver)) {
            Some(command) if !sweep.is_last || matches!(command, Command::End(_)) => command,
            _ => Command::End(controller.cut_short(&mut solver)),
        };
        let point = *controller.point();
        let action = match command {
            Command::Factor(matrix) => Action::Factor(matrix),
            Command::Try { next, probe } => {
                let order = StepOrder {
                    from: point,
                    next: next.into(),
                    probe,
                    updates_multipliers: probe.is_none()
                        && 0.5 * pivots.decrement <= FAR * point.value,
                };
                if controller.ends_with_step_on_trial() {
                    let mut end = end(Ending::Converged, point, sweep);
                    end.last_step = Some(order);
                    Action::End(end)
                } else {
                    self.pending = Some(Pending {
                        order,
                        matrix: sweep.matrix,
                        pinnings: 0,
                        first_size: 0.0,
                        decrease: 0.5 * pivots.decrement,
                    });
                    Action::Step(order)
                }
            }
            Command::End(Ending::Flat(_) | Ending::Level(_))
                if self.rank.is_lost(sweep.assembly, &pivots) =>
            {
                Action::End(end(Ending::IllConditioned, point, sweep))
            }
            // Asking for the matrix once more brings the judgement of its rank at the end.
            Command::End(Ending::Flat(_))
                if !sweep.is_last && sweep.shape.has_gauss_newton && self.rank.awaits_end() =>
            {
                Action::Factor(Damped::GAUSS_NEWTON.into())
            }
            Command::End(ending) => {
                let is_partial = matches!(ending, Ending::Flat(_))
                    && sweep.shape.has_gauss_newton
                    && controller.is_stationary();
                let mut end = end(ending, point, sweep);
                if is_partial && !pivots.is_indefinite {
                    end.has_estimates = true;
                    end.has_covariance = sweep.goal == Goal::MinimumAndCovariance;
                }
                Action::End(end)
            }
        };
        Order {
            moves: solver.moves,
            progress: controller.progress(sweep.round),
            action,
        }
    }
}

fn one_step(sweep: &Sweep) -> Action {
    let point = sweep.summary.arrival.point;
    let mut end = end(Ending::MaxRounds, point, sweep);
    end.last_step = Some(StepOrder {
        from: point,
        next: sweep.matrix,
        probe: None,
        updates_multipliers: false,
    });
    Action::End(end)
}

fn end(ending: Ending, mut point: Point, sweep: &Sweep) -> Box<End> {
    let pivots = sweep.summary.pivots;
    point.free = sweep.summary.arrival.point.free;
    let has_estimates = ending == Ending::Converged;
    Box::new(End {
        point,
        last_step: None,
        flat_directions: ending.flat_parameters().map_or(0, |_| pivots.flat.max(1)),
        has_estimates,
        has_covariance: has_estimates
            && pivots.is_positive()
            && sweep.goal == Goal::MinimumAndCovariance,
        ending,
    })
}
