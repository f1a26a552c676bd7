//! One node's side of a problem. An agent and an in-process run both come through here.

use crate::external::{Function, Programs};
use crate::penalty::Ridge;
use crate::range::Feed;
use crate::recipe::{self, Resumption};
use crate::{Agreed, Error, Problem, Result, Survey, Thresholds, groups};
use dnewton_solver::config::Config;
use dnewton_solver::node::Starter;
use dnewton_solver::shape::{Shape, Task};
use dnewton_table::{Hints, Table};
use std::io::BufRead;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// Multiplications in an advance that could delay a heartbeat: a few milliseconds' worth.
const SLOW_WORK: usize = 20_000_000;

pub enum Input {
    None,
    /// This node's rows.
    Table(Table),
    Live(Live),
}

/// Rows that are read as they come.
pub struct Live {
    pub lines: Box<dyn BufRead + Send>,
    pub hints: Hints,
    /// Hears of each line that cannot be read.
    pub complain: Box<dyn Fn(Error) + Send>,
}

#[derive(Clone, Default)]
pub struct SiteOptions {
    pub name: String,
    /// The node's place in the scenario, and the scenario's seed.
    pub index: usize,
    pub seed: u64,
    pub threads: usize,
    /// The rows are not the coordinator's own, so no cell may reach it.
    pub is_guarded: bool,
    /// The limits in the site's policy.
    pub thresholds: Option<Thresholds>,
    /// The rows may be needed for a second recipe. Otherwise the first one frees them.
    pub keeps_rows: bool,
}

pub struct Site {
    pub problem: Problem,
    pub options: SiteOptions,
    pub(crate) function: Function,
    pub(crate) programs: Programs,
    pub(crate) feed: Option<Feed>,
    table: Mutex<Option<Table>>,
    rows: usize,
    /// Known once the site has been surveyed.
    usable_rows: OnceLock<usize>,
}

impl Site {
    pub fn new(problem: Problem, options: SiteOptions, input: Input, function: Function) -> Result<Self> {
        match (problem.traits.is_foreign, &function) {
            (true, Function::BuiltIn) => {
                return Err(Error::new("kind = \"external\" needs a program")
                    .remedy("end the command line with `-- COMMAND`"));
            }
            (false, Function::Program(_) | Function::Own(_)) => {
                return Err(Error::new(
                    "it brings a function of its own, so the scenario must say kind = \"external\"",
                ));
            }
            _ => {}
        }
        let (table, feed) = match input {
            Input::None => (None, None),
            Input::Table(table) => (Some(table), None),
            Input::Live(live) => {
                Feed::listen(&problem, &options.name, live).map(|(header, feed)| (header, Some(feed)))?
            }
        };
        let rows = table.as_ref().map_or(0, Table::len);
        Ok(Self {
            problem,
            options,
            function,
            programs: Programs::default(),
            feed,
            table: Mutex::new(table),
            rows,
            usable_rows: OnceLock::new(),
        })
    }

    fn table(&self) -> MutexGuard<'_, Option<Table>> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn take_rows(&self) -> Option<Table> {
        if self.options.keeps_rows { self.table().clone() } else { self.table().take() }
    }

    /// Checks the rows, and returns the count of usable ones beside what may leave the site.
    pub fn survey(&self) -> Result<(Survey, usize)> {
        let table = self.table();
        let mut survey = self.problem.model.survey(self, table.as_ref())?;
        if let Some(table) = table.as_ref() {
            survey.notices.extend(table.notices.iter().cloned());
            groups::survey(self, table, &mut survey)?;
            if let Some(thresholds) = &self.options.thresholds {
                thresholds.vet(self, table)?;
            }
        }
        let used = *self.usable_rows.get_or_init(|| survey.rows.as_ref().map_or(0, |rows| rows.used));
        if self.problem.is_masked() {
            survey.rows = None;
        }
        Ok((survey, used))
    }

    /// A count of rows for a notice. Under masks no count leaves the site.
    pub(crate) fn count_of(&self, rows: usize) -> String {
        if self.problem.is_masked() { "some".to_owned() } else { rows.to_string() }
    }

    /// An error as others may see it.
    pub fn outward(&self, error: &Error) -> Error {
        if self.options.is_guarded { error.without_cells() } else { error.clone() }
    }

    pub fn starter(
        self: &Arc<Self>,
        agreed: Arc<Agreed>,
        config: &Config,
        resumption: Resumption,
    ) -> Result<Starter> {
        self.problem.check_site_count(agreed.sites_with_rows)?;
        if let (Some(thresholds), Some(&rows)) = (&self.options.thresholds, self.usable_rows.get()) {
            thresholds.check_parameters(agreed.names.len(), rows)?;
        }
        recipe::starter(self.clone(), agreed, config.method, resumption)
    }

    /// The site's bare function, for checks and comparisons.
    pub fn task(&self, agreed: &Agreed, nodes: usize) -> Result<Task> {
        let (objective, own_start) =
            self.problem.model.prepare(self, agreed)?.function(self, self.take_rows())?;
        let shape = Shape { can_change_basis: false, ..self.problem.shape(agreed)? };
        let start =
            self.problem.common.start.clone().or(own_start).unwrap_or_else(|| vec![0.0; shape.dimension()]);
        Ok(Task::boxed(self.ridge(agreed, nodes).around(objective), start, Arc::new(shape)))
    }

    pub(crate) fn ridge(&self, agreed: &Agreed, nodes: usize) -> Ridge {
        Ridge::new(self.problem.common.penalties.l2 / nodes as f64, agreed.penalised.clone())
    }

    /// Whether an advance could starve the heartbeats.
    pub fn is_slow(&self, agreed: &Agreed) -> bool {
        let (traits, dimension) = (&self.problem.traits, agreed.names.len());
        let per_row = dimension * dimension / 8 + 100 + (dimension * dimension + 10) * traits.extra_work;
        let rows = if traits.is_series { 0 } else { self.rows };
        let per_problem = dimension.pow(3) + 5000;
        let problems = agreed.groups.len().clamp(1, groups::batch_len(&self.problem, dimension));
        traits.is_foreign || rows.saturating_mul(per_row) + per_problem * problems > SLOW_WORK
    }

    /// Whether its rows arrive while the run goes on.
    pub fn is_live(&self) -> bool {
        self.feed.is_some()
    }

    /// Ends the site's external programs, even in the middle of an evaluation.
    pub fn stop_programs(&self) {
        self.programs.stop();
    }
}

pub(crate) fn require(table: Option<&Table>) -> Result<&Table> {
    table.ok_or_else(no_table)
}

pub(crate) fn no_table() -> Error {
    Error::new("it has no table").remedy(
        "give `data` in the scenario, or the agent `--data FILE` (a \
         header alone makes a node that only relays)",
    )
}
