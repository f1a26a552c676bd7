//! From the coordinator's question to this site's answer: check the study against the site's terms,
//! read the rows, and survey them. Nothing has left before this is done.

use crate::feed;
use crate::gate::{Cleared, Declined, Gate};
use crate::studies::Request;
use crate::terms::{Terms, Warrant};
use dnewton_model::{Function, Input, Participant, Problem, SiteOptions, Survey, shares};
use dnewton_proto::control::Admission;
use dnewton_proto::{Digest, codec};
use dnewton_table::{Asker, Error, Hints, Result, Table};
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

pub struct Intake {
    pub data: Data,
    pub function: Function,
    pub threads: usize,
    /// Whether a checkpoint will need the rows' digest.
    pub is_durable: bool,
}

pub struct Loaded {
    pub site: Arc<Participant>,
    pub survey: Cleared<Survey>,
    /// What the survey would have said, for the steward alone.
    pub own_notices: Vec<String>,
    /// A digest of the rows and of the program.
    pub data: u64,
    pub warrant: Warrant,
    pub request: Request,
    /// Live input, from after its header.
    pub lines: Option<feed::Lines>,
}

impl Loaded {
    /// For a steward's own trial, which has no screening to bring such a fault out.
    pub fn without_deferred_fault(self) -> std::result::Result<Self, Declined> {
        match self.site.deferred_fault() {
            Some(fault) => Err(Declined::Unsuited(fault.clone())),
            None => Ok(self),
        }
    }
}

impl Intake {
    /// `asked` is the admission's problem.
    pub fn load(
        self,
        admission: &Admission,
        asked: &Problem,
        request: Request,
        terms: &Terms,
    ) -> std::result::Result<Loaded, Declined> {
        let (problem, hints) = self
            .admit(admission, asked, terms)
            .map_err(Declined::Refused)?;
        let warrant = terms.warrant(admission, asked, &request)?;
        terms.spend(&request).map_err(Declined::Refused)?;
        self.read(problem, hints, admission, terms, warrant, request)
    }

    /// Gives the study as this site reads it, and how. No row is read.
    fn admit(
        &self,
        admission: &Admission,
        asked: &Problem,
        terms: &Terms,
    ) -> Result<(Problem, Hints)> {
        if let Some(pin) = &terms.pin {
            pin.check_admission(admission, asked)?;
        }
        if let (Data::File(path), true) = (&self.data, terms.is_standing())
            && !path.exists()
        {
            return Err(Error::new("its table is away")
                .remedy("ask again later, or tell its steward")
                .detail(format!("There is no file {}", path.display())));
        }
        if let Some(policy) = &terms.policy {
            return policy.admit(asked, admission.nodes, self.threads);
        }
        let hints = Hints {
            asker: match terms.is_launched() {
                true => Asker::Owner,
                false => Asker::Stranger,
            },
            ..asked.hints(None, self.threads)?
        };
        Ok((asked.clone(), hints))
    }

    fn read(
        self,
        problem: Problem,
        hints: Hints,
        admission: &Admission,
        terms: &Terms,
        warrant: Warrant,
        request: Request,
    ) -> std::result::Result<Loaded, Declined> {
        let mut lines = None;
        let input = match self.data {
            Data::File(path)
                if problem.is_track() && !self.is_durable && feed::is_stream(&path) =>
            {
                Input::Live {
                    lines: lines.insert(feed::stream_lines(&path)?),
                    hints,
                }
            }
            Data::None => Input::None,
            Data::Rows(table) => Input::Table(table),
            Data::File(path) => Input::Table(shares::own_rows(
                &problem.settings,
                Table::read(&path, &hints)?,
                &admission.name,
            )?),
            Data::Live => Input::Live {
                lines: lines.insert(feed::stdin_lines()),
                hints,
            },
        };
        if let (Input::Table(table), Gate::Words) = (&input, terms.gate()) {
            problem.check_columns(table).map_err(Declined::Refused)?;
        }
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
            is_guarded: !terms.is_launched(),
            patient: terms
                .policy
                .as_ref()
                .and_then(|policy| policy.patient().cloned()),
            thresholds: terms.policy.as_ref().map(|policy| policy.thresholds),
            keeps_rows: admission.faults.continues,
            memory: problem
                .settings
                .traits
                .is_indexed
                .then(crate::memory::limit)
                .flatten(),
        };
        let site = Participant::new(problem, options, input, self.function)?;
        let (mut survey, rows) = site.survey()?;
        if rows < terms.min_rows {
            let problem = format!(
                "it has too few usable rows, and `--min-rows` asks for {}",
                terms.min_rows
            );
            return Err(Error::new(problem)
                .remedy("add rows, or leave this node out")
                .detail(format!("It has {rows}"))
                .into());
        }
        survey.earlier_runs = terms.compare_with_earlier(&request, &site, &warrant)?;
        let (survey, own_notices) = terms.gate().survey(&site.problem, survey)?;
        Ok(Loaded {
            site: Arc::new(site),
            survey,
            own_notices,
            data: digest.finish(),
            lines,
            warrant,
            request,
        })
    }
}
