//! `indexed = true`: the user's function names the few parameters that its node touches.

use super::program::{self, Program};
use dnewton_interface::document::Document;
use dnewton_interface::findings::Answer;
use dnewton_interface::function::Function;
use dnewton_interface::indexed::{self, Starts};
use dnewton_interface::kind::{Columns, Fit, Model, SiteFunction};
use dnewton_interface::recipe::Run;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::Site;
use dnewton_interface::survey::{Agreed, Survey, Surveyed};
use dnewton_interface::{Error, Result};
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_solver::{SharedSparse, SparseObjective};
use dnewton_table::Table;
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone)]
struct IndexedExternal {
    reply_timeout: Duration,
    starts: Arc<Starts>,
    /// Those that the sites have agreed on, once they have.
    names: Vec<String>,
}

pub(super) fn read(
    document: &mut Document,
    common: &Common,
    reply_timeout: Duration,
) -> Result<Box<dyn Model>> {
    document.forbid("problem", &["node_starts"], "with `indexed = true`")?;
    let mut starts = Starts::read(document, common, "")?;
    starts.fallback = Some(0.0);
    Ok(Box::new(IndexedExternal {
        reply_timeout,
        starts: Arc::new(starts),
        names: Vec::new(),
    }))
}

impl IndexedExternal {
    fn objective(&self, site: &Site, rows: Option<&Table>) -> Result<SharedSparse> {
        let objective = match &site.function {
            Function::Sparse(objective) => objective.clone(),
            Function::Program(command) => {
                let program =
                    Program::start(command, site, rows, self.reply_timeout)?.ask_for_parameters();
                // What a program says may quote its rows.
                let program = program.map_err(|trouble| {
                    Error::new("its program did not name its parameters").detail(trouble)
                })?;
                SharedSparse::new(Box::new(program))
            }
            Function::Own(_) | Function::BuiltIn => {
                return Err(Error::new("its function does not name its parameters")
                    .remedy("remove `indexed`, or use `Agent::run_sparse`"));
            }
        };
        Ok(site.failure.watch_sparse(objective))
    }
}

impl Model for IndexedExternal {
    fn columns(&self) -> Columns {
        program::columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        Ok(program::survey(
            table,
            &self.objective(site, table)?.parameters(),
        ))
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], nodes: &[String]) -> Result<Agreed> {
        indexed::agree(sites, nodes, &self.starts, None)
    }

    fn shape(&self, _: &Common) -> Shape {
        Shape::default()
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(Self {
            names: agreed.names.clone(),
            ..self.clone()
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            is_foreign: true,
            is_indexed: true,
            ..Traits::default()
        }
    }
}

impl Fit for IndexedExternal {
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction> {
        indexed::function(
            site,
            &self.starts,
            self.objective(site, rows.as_ref())?,
            &self.names,
        )
    }

    fn pattern(&self, site: &Site, rows: Option<Table>) -> Result<Vec<[u32; 2]>> {
        indexed::pattern(site, &self.starts, self.objective(site, rows.as_ref())?)
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let count = rows.as_ref().map_or(0, Table::len);
            let objective = self.objective(run.site, rows.as_ref())?;
            drop(rows);
            Ok(indexed::solve(&run, &self.starts, objective, count)
                .await?
                .answer)
        })
    }
}
