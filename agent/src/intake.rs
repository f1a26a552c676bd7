//! From the coordinator's question to this site's answer: check the study against the site's terms,
//! read the rows, and survey them. Nothing has left before this is done.

use crate::feed;
use crate::studies::Request;
use crate::terms::{Declined, Terms, Warrant};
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
    pub survey: Survey,
    /// A digest of the rows and of the program.
    pub data: u64,
    pub warrant: Warrant,
    pub request: Request,
    /// Live input, from after its header.
    pub lines: Option<feed::Lines>,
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
        terms
            .pin
            .iter()
            .try_for_each(|pin| pin.check_admission(admission, asked))?;
        let (problem, hints) = match &terms.policy {
            Some(policy) => policy.admit(asked, admission.nodes, self.threads)?,
            None => {
                let asker = if terms.is_launched() {
                    Asker::Owner
                } else {
                    Asker::Stranger
                };
                (
                    asked.clone(),
                    Hints {
                        asker,
                        ..asked.hints(None, self.threads)?
                    },
                )
            }
        };
        let warrant = terms.warrant(admission, asked, &request)?;
        terms.spend(&request)?;
        let hide = |error: Error| {
            if terms.stewardship().is_some() {
                error.of_rows()
            } else {
                error
            }
        };
        let loaded = self
            .read(problem, hints, admission, terms, warrant, request)
            .map_err(hide)?;
        terms
            .record_patients(&loaded.request, &loaded.site, &loaded.warrant)
            .inspect_err(|_| terms.refund(&loaded.request))?;
        Ok(loaded)
    }

    fn read(
        self,
        problem: Problem,
        hints: Hints,
        admission: &Admission,
        terms: &Terms,
        warrant: Warrant,
        request: Request,
    ) -> Result<Loaded> {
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
        };
        let site = Participant::new(problem, options, input, self.function)?;
        let (survey, rows) = site.survey()?;
        if rows < terms.min_rows {
            let problem = format!(
                "it has too few usable rows, and `--min-rows` asks for {}",
                terms.min_rows
            );
            return Err(Error::new(problem)
                .remedy("add rows, or leave this node out")
                .detail(format!("It has {rows}")));
        }
        Ok(Loaded {
            site: Arc::new(site),
            survey,
            data: digest.finish(),
            lines,
            warrant,
            request,
        })
    }
}
