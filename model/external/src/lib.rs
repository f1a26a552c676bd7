//! `kind = "external"`: the user's own function, as a program or as a Rust type.

mod indexed;
mod program;
mod replies;

use dnewton_interface::document::Document;
use dnewton_interface::document::numbers;
use dnewton_interface::findings::Answer;
use dnewton_interface::function::Function;
use dnewton_interface::key::{Form, Key, Type};
use dnewton_interface::keys::{FITTING, STARTS};
use dnewton_interface::kind::{Columns, Fit, Kind, Model};
use dnewton_interface::recipe::Run;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::Site;
use dnewton_interface::survey::{Surveyed, common_dimension, decode};
use dnewton_interface::{Agreed, Error, Result, Survey};
use dnewton_solver::Objective;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use program::Program;
use std::time::Duration;

pub const EXTERNAL: Kind = Kind {
    name: "external",
    keys: &[FITTING, &[NODE_STARTS, INDEXED, STARTS, REPLY_TIMEOUT]],
    read,
};

const NODE_STARTS: Key = Key::new(
    "problem.node_starts",
    Type::new(
        Form::Table(&Form::NUMBERS),
        "a table of lists, such as { a = [0, 1] }",
    ),
    "Instead of `start`: separate starting values for each node.",
);
const INDEXED: Key = Key::new("problem.indexed", Type::FLAG,
    "Whether each node's function [names its own parameters](own-function.md#few-of-many-parameters).").default("false");
const REPLY_TIMEOUT: Key = Key::new(
    "problem.reply_timeout",
    Type::SECONDS,
    "How long the program may take to answer one request.",
)
.default("300");

#[derive(Clone)]
struct External {
    reply_timeout: Duration,
    /// Empty where all nodes have one `start`.
    node_starts: Vec<(String, Vec<f64>)>,
}

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let reply_timeout = document.or_default(&REPLY_TIMEOUT)?;
    if document.or_default(&INDEXED)? {
        return indexed::read(document, common, reply_timeout);
    }
    document.forbid("problem", &["starts"], "without `indexed = true`")?;
    let node_starts = document.named(&NODE_STARTS, numbers)?;
    if !node_starts.is_empty() {
        document.forbid("problem", &["start"], "beside `node_starts`")?;
    }
    Ok(Box::new(External {
        reply_timeout,
        node_starts,
    }))
}

impl External {
    fn own_start(&self, site: &Site) -> Result<Option<&Vec<f64>>> {
        let own = self
            .node_starts
            .iter()
            .find(|(node, _)| *node == site.options.name);
        if own.is_none() && !self.node_starts.is_empty() {
            return Err(site
                .settings
                .document
                .error(NODE_STARTS.path, "has no start for this node: add one"));
        }
        Ok(own.map(|(_, start)| start))
    }
}

fn dimension(site: &Site, own_start: Option<&Vec<f64>>) -> Result<usize> {
    match (
        &site.function,
        own_start.or(site.settings.common.start.as_ref()),
    ) {
        (Function::Sparse(_), _) => Err(Error::new(
            "its function names its parameters, so the scenario must say `indexed = true`",
        )),
        (Function::Own(objective), _) => Ok(objective.dimension()),
        (_, Some(start)) => Ok(start.len()),
        (_, None) => Err(Error::new(
            "an external program needs `start` in the scenario",
        )),
    }
}

impl Model for External {
    fn columns(&self) -> Columns {
        program::columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let parameters = dimension(site, self.own_start(site)?)?;
        Ok(program::survey(
            table,
            &serde_json::json!({"parameters": parameters}),
        ))
    }

    fn agree(&self, common: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let dimensions = sites
            .iter()
            .map(|&(node, survey)| Ok((node, decode(&survey.facts["parameters"])?)));
        let numbered = Shape::numbered(common_dimension(&dimensions.collect::<Result<Vec<_>>>()?)?);
        let names = common.parameters.clone().unwrap_or(numbered.names);
        Ok(Agreed {
            starts_differ: !self.node_starts.is_empty(),
            ..Agreed::named(names)
        })
    }

    fn shape(&self, _: &Common) -> Shape {
        Shape {
            iterations: Some(6),
            ..Shape::default()
        }
    }

    fn prepare(&self, _: &Site, _: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(self.clone()))
    }

    fn traits(&self) -> Traits {
        Traits {
            is_foreign: true,
            // A program is started once for each group of a batch.
            largest_batch: Some(4),
            ..Traits::default()
        }
    }
}

impl Fit for External {
    fn function(
        &self,
        site: &Site,
        rows: Option<Table>,
    ) -> Result<(Box<dyn Objective>, Option<Vec<f64>>)> {
        let objective: Box<dyn Objective> = match &site.function {
            Function::Own(objective) => Box::new(objective.clone()),
            Function::Program(command) => Box::new(
                Program::start(command, site, rows.as_ref(), self.reply_timeout)?
                    .of_dimension(dimension(site, self.own_start(site)?)?),
            ),
            Function::BuiltIn | Function::Sparse(_) => {
                return Err(Error::new("it has no function"));
            }
        };
        Ok((
            site.failure.watch(objective),
            self.own_start(site)?.cloned(),
        ))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let count = rows.as_ref().map_or(0, Table::len);
            let (objective, own_start) = self.function(run.site, rows)?;
            if own_start
                .as_ref()
                .is_some_and(|start| start.len() != objective.dimension())
            {
                return Err(Error::new(
                    "its start under `node_starts` is not as long as its function takes",
                ));
            }
            Ok(run.minimize_once(objective, own_start, count).await)
        })
    }
}
