//! From a node's rows to its function. An agent and an in-process run both come through here.

mod columns;
mod formula;
mod program;
mod range;
mod regression;

use dnewton_proto::control::Admission;
use dnewton_proto::problem::{Kind, Schema, Survey};
use dnewton_solver::node::Config;
use dnewton_solver::objectives::Penalised;
use dnewton_solver::{Evaluation, Objective, ObjectiveError, simulation};
use dnewton_table::Table;
use dnewton_table::names::are_twins;
use program::Program;
use std::sync::{Arc, Mutex, PoisonError};

/// Multiplications in an advance that could delay a heartbeat: a few milliseconds' worth.
const SLOW_WORK: usize = 20_000_000;

pub enum Function {
    BuiltIn,
    /// A command and its arguments.
    Program(Vec<String>),
    Own(Box<dyn Objective>),
}

impl Function {
    /// An empty command is none.
    pub fn of(command: Vec<String>) -> Self {
        if command.is_empty() { Self::BuiltIn } else { Self::Program(command) }
    }
}

/// A user's function, which has to outlive the epoch that it was first built for.
#[derive(Clone)]
struct Lasting {
    objective: Arc<Mutex<Box<dyn Objective>>>,
    dimension: usize,
}

impl Objective for Lasting {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.objective.lock().unwrap_or_else(PoisonError::into_inner).evaluate(x, out)
    }
}

pub struct Site {
    pub admission: Admission,
    table: Option<Table>,
    external: Option<Lasting>,
    process: Option<program::Process>,
    threads: usize,
}

/// The rows that name this node; all of them if the table has no node column.
pub fn own_rows(table: Table, admission: &Admission) -> Result<Table, String> {
    let Some(column) = admission.problem.node_column().map_or(Ok(None), |name| table.find(name))? else {
        return Ok(table);
    };
    if let Some(row) = (0..table.rows()).find(|&row| are_twins(&table.text(row, column), &admission.name)) {
        return Err(table.cell_error(
            row,
            column,
            "is nearly this node's name: correct it, or take the row out of this node's file",
        ));
    }
    let rows: Vec<usize> =
        (0..table.rows()).filter(|&row| table.text(row, column) == admission.name).collect();
    Ok(table.subset(&rows))
}

impl Site {
    pub fn new(
        admission: Admission,
        table: Option<Table>,
        function: Function,
        threads: usize,
    ) -> Result<Self, String> {
        let (external, process): (Option<Box<dyn Objective>>, _) = match (&admission.problem.kind, function) {
            (Kind::External { reply_timeout }, Function::Program(command)) => {
                let (program, process) =
                    Program::start(&command, &admission, table.as_ref(), *reply_timeout)?;
                (Some(Box::new(program)), Some(process))
            }
            (Kind::External { .. }, Function::Own(objective)) => (Some(objective), None),
            (Kind::External { .. }, Function::BuiltIn) => {
                return Err(
                    "kind = \"external\" needs a program: end the command line with `-- COMMAND`".to_owned()
                );
            }
            (_, Function::BuiltIn) => (None, None),
            _ => {
                return Err("it brings a function of its own, so the scenario must say kind = \"external\""
                    .to_owned());
            }
        };
        let lasting = |objective: Box<dyn Objective>| Lasting {
            dimension: objective.dimension(),
            objective: Arc::new(Mutex::new(objective)),
        };
        Ok(Self { admission, table, external: external.map(lasting), process, threads })
    }

    fn table(&self) -> Result<&Table, String> {
        self.table.as_ref().ok_or_else(|| {
            "it has no table: give `data` in the scenario, or the agent `--data FILE` (a header alone makes a node that only relays)".to_owned()
        })
    }

    /// Checks the rows, and sums them up for the coordinator.
    pub fn survey(&self) -> Result<Survey, String> {
        let problem = &self.admission.problem;
        match &problem.kind {
            Kind::Range { kind, .. } => Ok(range::read(self, *kind)?.survey),
            Kind::Regression(model) => regression::survey(self.table()?, problem, model),
            Kind::Formula { text, .. } => Ok(formula::read(self, text, problem.start.as_deref())?.survey),
            Kind::External { .. } => Ok(Survey {
                rows_used: self.table.as_ref().map_or(0, Table::rows),
                dimension: self.external.as_ref().map(|external| external.dimension),
                ..Survey::default()
            }),
        }
    }

    pub fn build(&self, schema: &Schema, config: &Config) -> Result<simulation::Site, String> {
        let (problem, dimension) = (&self.admission.problem, config.shape.dimension());
        let (mut start, mut first) = (problem.start.clone(), 0);
        let mut objective: Box<dyn Objective> = match &problem.kind {
            Kind::Range { kind, .. } => {
                let ranges = range::read(self, *kind)?;
                start = start.or(ranges.start);
                Box::new(dnewton_solver::objectives::Ranges::new(*kind, dimension, ranges.rows))
            }
            Kind::Regression(model) => {
                first = usize::from(model.intercept);
                Box::new(regression::build(self.table()?, problem, model, schema, self.threads)?)
            }
            Kind::Formula { text, is_residual } => {
                let formula::Read { formula, rows, .. } = formula::read(self, text, None)?;
                Box::new(dnewton_solver::objectives::formula::FormulaFit::new(formula, *is_residual, rows))
            }
            Kind::External { .. } => Box::new(self.external.clone().ok_or("it has no function")?),
        };
        if problem.l2 > 0.0 {
            objective =
                Box::new(Penalised { inner: objective, strength: problem.l2 / config.nodes as f64, first });
        }
        Ok(simulation::Site { objective, start: start.unwrap_or_else(|| vec![0.0; dimension]) })
    }

    pub(crate) fn is_slow(&self, dimension: usize) -> bool {
        let per_row = match &self.admission.problem.kind {
            Kind::External { .. } => return true,
            Kind::Formula { text, .. } => (dimension * dimension + 10) * text.len(),
            _ => dimension * dimension / 8 + 100,
        };
        self.table.as_ref().map_or(0, Table::rows).saturating_mul(per_row) + dimension.pow(3) > SLOW_WORK
    }

    /// Ends the external program, even in the middle of an evaluation.
    pub fn stop_program(&self) {
        self.process.iter().for_each(program::Process::stop);
    }
}
