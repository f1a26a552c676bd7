//! A site with its rows and its model. An agent and an in-process run both come through here.

mod survey;

use crate::exclusions::Exclusions;
use crate::problem::Problem;
use crate::screening::{self, EarlierRuns, Halt, Screening};
use crate::subset::LeftOut;
use crate::{Error, Result, batches};
use dnewton_interface::columns;
use dnewton_interface::disclosure::{Thresholds, Unit};
use dnewton_interface::feed::{Feed, Live};
use dnewton_interface::findings::Answer;
use dnewton_interface::function::{FirstFailure, Function, Programs, lock};
use dnewton_interface::kind::{Fit, Listening};
use dnewton_interface::patients::Patients;
use dnewton_interface::recipe::{Resumption, Run};
use dnewton_interface::site::{self, Site, SiteOptions};
use dnewton_interface::survey::Agreed;
use dnewton_interface::yields::Yield;
use dnewton_solver::commit::History;
use dnewton_solver::config::Config;
use dnewton_solver::error::NodeError;
use dnewton_solver::node::Starter;
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_solver::shape::{Shape, Task};
use dnewton_table::{Hints, Table};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::task::Poll;

/// Multiplications in an advance that could delay a heartbeat: a few milliseconds' worth.
const SLOW_WORK: usize = 20_000_000;
/// The parameters of a region whose sweep takes about as long.
const SLOW_REGION: usize = 2000;

pub enum Input<'a> {
    None,
    /// This node's rows.
    Table(Table),
    /// The header is taken from `lines`. The caller passes the rest to [`Participant::feed`].
    Live {
        lines: &'a mut dyn Iterator<Item = String>,
        hints: Hints,
    },
}

pub struct UsedRows {
    pub table: Table,
    /// Those that the model reads.
    pub columns: Vec<usize>,
    pub patients: Patients,
}

pub struct Participant {
    pub problem: Problem,
    site: Site,
    feed: Option<Arc<dyn Feed>>,
    table: Mutex<Option<Table>>,
    /// Those within the subset.
    rows: usize,
    /// What each clause of the subset took.
    excluded: Vec<LeftOut>,
    earlier: OnceLock<Box<dyn EarlierRuns>>,
    /// Known once the site has been surveyed.
    usable_rows: OnceLock<usize>,
}

impl Participant {
    pub fn new(
        mut problem: Problem,
        options: SiteOptions,
        input: Input,
        function: Function,
    ) -> Result<Self> {
        let settings = problem.settings.clone();
        let has_own_function = !matches!(function, Function::BuiltIn);
        if settings.traits.is_foreign && !has_own_function {
            return Err(Error::new("kind = \"external\" needs a program")
                .remedy("end the command line with `-- COMMAND`"));
        } else if has_own_function && !settings.traits.is_foreign {
            return Err(Error::new(
                "it brings a function of its own, so the scenario must say kind = \"external\"",
            ));
        }
        if matches!(function, Function::Own(_) | Function::Sparse(_)) && !settings.by().is_empty() {
            return Err(
                Error::new("its function has no rows for `by` to divide").remedy("remove `by`")
            );
        }
        let mut excluded = vec![LeftOut::default(); problem.subset.reasons().count()];
        let (table, feed) = match input {
            Input::None => (None, None),
            Input::Table(mut table) => {
                let marked = settings.common.reading.missing_by_column.iter();
                columns::require_all(&table, marked.map(|entry| entry.0.as_str()))
                    .map_err(|error| error.detail("It stands under `missing`"))?;
                problem.derived.apply(&mut table)?;
                (table, excluded) = problem.subset.apply(table, &options)?;
                (Some(table), None)
            }
            Input::Live { lines, hints } => {
                let live = Live {
                    lines,
                    hints,
                    settings: &settings,
                    node: &options.name,
                };
                let Listening {
                    header,
                    feed,
                    model,
                } = problem.model.listen(live)?;
                problem.model = model;
                (header, Some(feed))
            }
        };
        Ok(Self {
            problem,
            site: Site {
                settings,
                options,
                function,
                programs: Programs::default(),
                failure: FirstFailure::default(),
                deferred_fault: OnceLock::new(),
                is_live: feed.is_some(),
            },
            feed,
            rows: table.as_ref().map_or(0, Table::len),
            excluded,
            earlier: OnceLock::new(),
            table: Mutex::new(table),
            usable_rows: OnceLock::new(),
        })
    }

    pub fn options(&self) -> &SiteOptions {
        &self.site.options
    }

    /// For a standing site, whose masked studies are compared with these over all sites.
    pub fn compare_with(&self, earlier: Box<dyn EarlierRuns>) {
        self.earlier.get_or_init(|| earlier);
    }

    /// After the survey: a fault of its own rows, for which all sites will refuse the study together.
    pub fn deferred_fault(&self) -> Option<&Error> {
        self.site.deferred_fault.get()
    }

    pub fn feed(&self) -> Option<&Arc<dyn Feed>> {
        self.feed.as_ref()
    }

    fn table(&self) -> MutexGuard<'_, Option<Table>> {
        lock(&self.table)
    }

    fn take_rows(&self) -> Option<Table> {
        if self.options().keeps_rows {
            self.table().clone()
        } else {
            self.table().take()
        }
    }

    /// The rows that a statistical model would sum. They never leave the site.
    pub fn used_rows(&self) -> Result<Option<UsedRows>> {
        let table = self.table();
        let (Some(design), Some(table)) = (self.problem.model.design(), table.as_ref()) else {
            return Ok(None);
        };
        let mut read = self.problem.model.columns();
        self.problem.derived.resolve(&mut read.required);
        let named = read.required.iter().chain(&read.optional);
        let mut columns: BTreeSet<usize> =
            named.filter_map(|name| table.find(name).ok()?).collect();
        if read.takes_the_rest {
            columns.extend(table.data_columns().filter(|&column| table.is_read(column)));
        }
        Ok(Some(UsedRows {
            patients: Patients::of(self.options(), table)?,
            columns: columns.into_iter().collect(),
            table: table.clone().keep(&design.usable(&self.site, table)?),
        }))
    }

    fn screening(&self, agreed: &Agreed) -> Option<Screening<'_>> {
        Some(Screening {
            design: self.problem.model.design()?,
            thresholds: agreed.pooled_thresholds?,
            earlier: self.earlier.get().map(Box::as_ref),
        })
    }

    /// Those within the subset that the model cannot use.
    fn unusable(&self, table: Option<&Table>) -> Result<LeftOut> {
        let rows = self
            .rows
            .saturating_sub(*self.usable_rows.get().unwrap_or(&self.rows));
        let design = self.problem.model.design();
        let patients = match (design.zip(table), &self.options().patient) {
            (Some((design, table)), Some(_)) => {
                let usable = table.rows().zip(design.usable(&self.site, table)?);
                let unusable = usable.filter(|(_, is_usable)| !is_usable);
                Patients::of(self.options(), table)?.count(unusable.map(|(row, _)| row))
            }
            _ => rows,
        };
        Ok(LeftOut { rows, patients })
    }

    async fn screen_and_solve(
        &self,
        fit: &dyn Fit,
        run: Run<'_>,
    ) -> std::result::Result<Answer, Halt> {
        let rows = self.take_rows();
        let Some(screening) = self.screening(run.agreed) else {
            return Ok(self.solve(fit, run, rows).await?);
        };
        // A replay begins at the last commit, and the screening came before the first.
        if run.carried.is_empty() {
            screening.run(&run, site::require(rows.as_ref())?).await?;
        }
        let answer = self.solve(fit, run.clone(), rows).await?;
        screening::check_words_are_common(&run, &answer).await?;
        Ok(answer)
    }

    async fn solve(&self, fit: &dyn Fit, run: Run<'_>, rows: Option<Table>) -> Result<Answer> {
        let left_out = [&self.excluded[..], &[self.unusable(rows.as_ref())?]].concat();
        let subset = &self.problem.subset;
        // Elsewhere the surveys tell what was dropped.
        let hides_counts = self.problem.is_masked() && self.problem.model.design().is_some();
        let (mut answer, exclusions) = match self.site.settings.yields {
            // A replay begins at the last commit, so no sum may come before a recipe that commits.
            Yield::One if subset.is_set() && run.agreed.part.is_some() => {
                let answer = fit.solve(run.clone(), rows).await?;
                (answer, Exclusions::pool(&run, &left_out).await)
            }
            Yield::One if subset.is_set() || hides_counts => {
                let exclusions = Exclusions::pool(&run, &left_out).await;
                (fit.solve(run.clone(), rows).await?, exclusions)
            }
            Yield::One | Yield::Series => return fit.solve(run, rows).await,

            Yield::Groups if subset.is_set() => {
                let answer = batches::solve(fit, run.clone(), rows).await?;
                (answer, Exclusions::pool(&run, &left_out).await)
            }
            Yield::Groups => return batches::solve(fit, run, rows).await,
        };
        exclusions.add_to(&mut answer.findings, subset, run.agreed.min_cell);
        Ok(answer)
    }

    fn node_error(&self, halt: Halt) -> NodeError {
        let unit = self.options().thresholds.map(|thresholds| thresholds.unit);
        match halt {
            Halt::Waits => NodeError::Deferred,
            // The gate keeps all of it at the site.
            Halt::Refused(error) if unit == Some(Unit::People) => {
                NodeError::BadStart(error.to_string())
            }
            Halt::Refused(error) => NodeError::BadStart(self.site.outward(&error).to_string()),
        }
    }

    /// The recipe for one epoch.
    pub fn starter(
        self: &Arc<Self>,
        agreed: Arc<Agreed>,
        config: &Config,
        resumption: Resumption,
        history: Option<Arc<dyn History>>,
    ) -> Result<Starter> {
        self.problem.check_site_count(agreed.sites_with_rows)?;
        let of_rows = self
            .options()
            .thresholds
            .filter(|thresholds| thresholds.unit == Unit::Rows);
        if let (Some(thresholds), Some(&rows)) = (of_rows, self.usable_rows.get()) {
            thresholds.check_parameters(agreed.names.len(), rows)?;
        }
        let is_kept = |own: Thresholds| {
            agreed
                .pooled_thresholds
                .is_some_and(|all| all.strictest(own) == all)
        };
        let hides_enough = self
            .options()
            .thresholds
            .is_none_or(|own| own.min_cell <= agreed.min_cell);
        if !hides_enough || !self.site.pooled_thresholds().is_none_or(is_kept) {
            return Err(Error::new(
                "the coordinator's assignment leaves out the count that its policy asks for",
            ));
        }
        let fit = self.problem.model.prepare(&self.site, &agreed)?;
        let shape = Arc::new(self.problem.shape(&agreed)?);
        let (participant, config) = (self.clone(), config.clone());
        Ok(Box::new(move |steps, carried| {
            Box::pin(async move {
                let run = Run {
                    steps,
                    site: &participant.site,
                    agreed: &agreed,
                    method: config.method,
                    config: &config,
                    history: history.as_deref(),
                    shape: &shape,
                    resumption: &resumption,
                    carried: &carried,
                };
                let mut recipe = std::pin::pin!(participant.screen_and_solve(&*fit, run));
                let answer = std::future::poll_fn(|context| {
                    let polled = recipe.as_mut().poll(context);
                    match participant.site.failure.get() {
                        Some(failure) => Poll::Ready(Err(NodeError::Objective(failure.clone()))),
                        None => polled.map_err(|halt| participant.node_error(halt)),
                    }
                })
                .await?;
                Ok(answer.into_outcome(&agreed.names))
            })
        }))
    }

    /// The site's bare function, for checks and comparisons. See [`Problem::check_is_single`].
    pub fn task(&self, agreed: &Agreed, nodes: usize) -> Result<Task> {
        if agreed.names.len() > MAX_DIMENSION {
            let problem = format!(
                "this command needs a dense Hessian, for at most {MAX_DIMENSION} parameters"
            );
            return Err(Error::new(problem).remedy("try it on a part of the rows"));
        }
        let fit = self.problem.model.prepare(&self.site, agreed)?;
        let (objective, own_start) = fit.function(&self.site, self.take_rows())?;
        let shape = Shape {
            can_change_basis: false,
            ..self.problem.shape(agreed)?
        };
        let given = self.site.settings.common.start.clone();
        let start = given
            .or(own_start)
            .unwrap_or_else(|| vec![0.0; shape.dimension()]);
        Ok(Task::boxed(
            self.site.ridge(agreed, nodes).around(objective),
            start,
            Arc::new(shape),
        ))
    }

    /// The entries of the Hessian that the site's function may have, by the model as it is told to this node.
    pub fn pattern(&self, agreed: &Agreed) -> Result<Vec<[u32; 2]>> {
        let fit = self.problem.model.prepare(&self.site, agreed)?;
        fit.pattern(&self.site, self.take_rows())
    }

    /// Whether an advance could starve the heartbeats.
    pub fn is_slow(&self, agreed: &Agreed) -> bool {
        if let Some(part) = &agreed.part {
            // Nothing tells beforehand how far a factor fills in, except that a region's stays sparse.
            let is_regional = self.site.settings.traits.series_by_index.is_some();
            return !is_regional || part.cuts.parameters > SLOW_REGION;
        }
        let (settings, dimension) = (&self.site.settings, agreed.names.len());
        let per_row = dimension * dimension / 8
            + 100
            + (dimension * dimension + 10) * settings.traits.extra_work;
        let rows = if settings.yields == Yield::Series {
            0
        } else {
            self.rows
        };
        let per_problem = dimension.pow(3) + 5000;
        let problems = agreed
            .groups
            .len()
            .clamp(1, batches::batch_len(settings, dimension));
        settings.traits.is_foreign
            || rows.saturating_mul(per_row) + per_problem * problems > SLOW_WORK
    }

    /// Ends the site's external programs, even in the middle of an evaluation.
    pub fn stop_programs(&self) {
        self.site.programs.stop();
    }
}
