//! From the coordinator's question to this site's answer: check the study against the site's terms,
//! read the rows, and survey them. Nothing has left before this is done.

use crate::feed;
use crate::pin::Pin;
use crate::policy::Policy;
use dnewton_model::{Function, Input, Participant, Problem, SiteOptions, Survey, shares};
use dnewton_proto::control::Admission;
use dnewton_proto::{Digest, Failure, codec};
use dnewton_table::{Asker, Error, Result, Table};
use std::path::PathBuf;
use std::sync::Arc;

pub enum Data {
    None,
    File(PathBuf),
    /// Standard input, row by row.
    Live,
    /// This node's rows, already picked out.
    Rows(Table),
}

/// What a site holds a study to.
#[derive(Default)]
pub struct Terms {
    pub policy: Option<Policy>,
    pub pin: Option<Pin>,
    pub min_rows: usize,
    /// The coordinator's own process dealt these rows out, so it may see their cells.
    pub is_launched: bool,
}

pub struct Intake {
    pub data: Data,
    pub function: Function,
    pub threads: usize,
    /// Whether a checkpoint will need the rows' digest.
    pub is_durable: bool,
}

pub struct Loaded {
    pub site: Arc<Participant>,
    pub survey: Survey,
    /// A digest of the rows and of the program.
    pub data: u64,
}

impl Terms {
    /// An error as a failure, of which others see no cell.
    pub fn failure(&self, node: &str, error: &Error) -> Failure {
        let whole = Failure::unfit(node, error);
        Failure { private: Some(whole.message), ..Failure::unfit(node, self.outward(error)) }
    }

    /// What the coordinator is told of an error.
    pub fn outward(&self, error: &Error) -> Error {
        match self.policy {
            _ if self.is_launched => error.clone(),
            Some(_) => error.without_rows(),
            None => error.without_cells(),
        }
    }
}

impl Intake {
    pub fn load(self, admission: &Admission, terms: &Terms) -> Result<Loaded> {
        let problem = Problem::parse(&admission.problem)?;
        terms.pin.iter().try_for_each(|pin| pin.check_admission(admission, &problem))?;
        terms.policy.iter().try_for_each(|policy| policy.check_study(&problem, admission.nodes))?;
        let mut hints =
            problem.hints(terms.policy.as_ref().map(|policy| &policy.columns[..]), self.threads)?;
        if terms.policy.is_none() && !terms.is_launched {
            hints.asker = Asker::Stranger;
        }
        let mut lines = feed::stdin_lines();
        let input = match self.data {
            Data::None => Input::None,
            Data::Rows(table) => Input::Table(table),
            Data::File(path) => Input::Table(shares::own_rows(
                &problem.settings,
                Table::read(&path, &hints)?,
                &admission.name,
            )?),
            Data::Live => Input::Live { lines: &mut lines, hints },
        };
        let mut digest = Digest::default();
        if let (Input::Table(table), true) = (&input, self.is_durable) {
            table.for_each_cell(|bytes| digest.add(bytes));
        }
        if let Function::Program(command) = &self.function {
            digest.add(&codec::encode(command));
        }
        let options = SiteOptions {
            name: admission.name.clone(),
            index: admission.index,
            seed: admission.seed,
            threads: self.threads,
            is_guarded: !terms.is_launched,
            thresholds: terms.policy.as_ref().map(|policy| policy.thresholds),
            keeps_rows: admission.faults.continues,
        };
        let site = Participant::new(problem, options, input, self.function)?;
        let (survey, rows) = site.survey()?;
        if rows < terms.min_rows {
            let problem = format!("it has too few usable rows, and `--min-rows` asks for {}", terms.min_rows);
            return Err(Error::new(problem)
                .remedy("add rows, or leave this node out")
                .detail(format!("It has {rows}")));
        }
        Ok(Loaded { site: Arc::new(site), survey, data: digest.finish() })
    }
}
