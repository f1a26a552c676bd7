//! The tree as the controller's linear solver.
//!
//! A sweep factors at a trial point before anyone knows whether that is accepted. So a step takes one
//! sweep, and only a factorisation that was not foreseen costs another. Two matters are settled here,
//! before the controller hears of a sweep: steps that cross a bound, and rows of very unequal weight.

use super::messages::{Action, End, FollowUp, Order, StepOrder, Summary};
use crate::controller::{
    Command, Controller, Damped, Factorization, LinearSolver, Matrix, Move, Step, Trial,
};
use crate::method::Method;
use crate::outcome::{Ending, Progress};
use crate::shape::Shape;
use crate::sparse_objective::Assembly;
use serde::{Deserialize, Serialize};

/// How often one step is solved again, with further parameters pinned to their bounds.
const MAX_PINNINGS: u32 = 12;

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
}

/// The step that the controller waits for.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Pending {
    order: StepOrder,
    matrix: Matrix,
    pinnings: u32,
    /// Before any parameter was pinned. Only that step tells how far the minimum is.
    first_size: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Root {
    controller: Option<Controller>,
    pending: Option<Pending>,
    /// Whether the rank has been judged with the rows scaled alike: on the way, and at the end.
    has_judged_rank: [bool; 2],
}

struct TreeSolver {
    factorization: Factorization,
    is_at_current_point: bool,
    moves: Vec<Move>,
}

impl LinearSolver for TreeSolver {
    fn at_hand(&self) -> Option<Factorization> {
        self.is_at_current_point.then_some(self.factorization)
    }

    fn factor(&mut self, matrix: Matrix) -> Option<Factorization> {
        self.at_hand().filter(|at_hand| at_hand.matrix == matrix)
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
    pub fn decide(&mut self, sweep: &Sweep, shape: &Shape, method: &Method) -> Order {
        let own_action = if sweep.is_last {
            None
        } else {
            self.pin(sweep).or_else(|| self.judge_rank(sweep))
        };
        match own_action {
            Some(action) => Order {
                moves: Vec::new(),
                progress: self.progress(sweep.round),
                action,
            },
            None => self.consult_controller(sweep, shape, method),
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

    /// A step that bounds have cut short is solved again, with those parameters pinned.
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
        if !summary.meets_bound || !matters || pending.pinnings == MAX_PINNINGS {
            return None;
        }
        pending.pinnings += 1;
        Some(Action::Pin(pending.matrix))
    }

    /// A few heavy rows make a pivot small beside the terms that cancelled in it, although the problem is
    /// well determined. If it has full rank with its rows scaled alike, it goes on with twice the digits.
    fn judge_rank(&mut self, sweep: &Sweep) -> Option<Action> {
        let is_regular = sweep.summary.pivots.is_positive();
        match sweep.assembly {
            Assembly::RowsAlike if is_regular => Some(Action::Repeat(Assembly::Extended)),
            Assembly::RowsAlike => Some(Action::Repeat(Assembly::Plain)),
            Assembly::Plain if sweep.matrix == Damped::GAUSS_NEWTON.into() => {
                let is_at_end = self
                    .controller
                    .as_ref()
                    .is_some_and(Controller::is_examining);
                let has_judged = &mut self.has_judged_rank[usize::from(is_at_end)];
                let is_due = !is_regular && !sweep.summary.is_undefined && !*has_judged;
                *has_judged |= is_due;
                is_due.then_some(Action::Repeat(Assembly::RowsAlike))
            }
            Assembly::Plain | Assembly::Extended => None,
        }
    }

    fn consult_controller(&mut self, sweep: &Sweep, shape: &Shape, method: &Method) -> Order {
        let Summary {
            arrival, pivots, ..
        } = *sweep.summary;
        let controller = self.controller.get_or_insert_with(|| {
            Controller::new(
                arrival.point,
                shape,
                method.tolerance,
                method.max_rounds.is_some(),
            )
        });
        let mut solver = TreeSolver {
            factorization: Factorization {
                matrix: sweep.matrix,
                pivots,
            },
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
        let action = match command {
            Command::Factor(matrix) => Action::Factor(matrix),
            Command::Try { next, probe } => {
                let order = StepOrder {
                    from: *controller.point(),
                    next: next.into(),
                    probe,
                };
                self.pending = Some(Pending {
                    order,
                    matrix: sweep.matrix,
                    pinnings: 0,
                    first_size: 0.0,
                });
                Action::Step(order)
            }
            Command::End(ending) => Action::End(Box::new(end(ending, controller, sweep))),
        };
        Order {
            moves: solver.moves,
            progress: controller.progress(sweep.round),
            action,
        }
    }
}

fn end(ending: Ending, controller: &Controller, sweep: &Sweep) -> End {
    let (mut point, pivots) = (*controller.point(), sweep.summary.pivots);
    let (ending, follow_up) = match ending {
        Ending::Converged if pivots.is_positive() => {
            point.free = sweep.summary.arrival.point.free;
            (ending, FollowUp::Covariance)
        }
        Ending::Flat(_) | Ending::Level(_) if sweep.assembly == Assembly::Extended => {
            (Ending::IllConditioned, FollowUp::Nothing)
        }
        Ending::Flat(_) | Ending::Level(_) | Ending::NotUnique(_) => {
            (ending, FollowUp::FlatDirections(pivots.flat.max(1)))
        }
        _ => (ending, FollowUp::Nothing),
    };
    End {
        ending,
        point,
        follow_up,
    }
}
