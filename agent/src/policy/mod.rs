//! A site's own terms: what it lets a study read, and how much its sums must hide.

pub mod keys;

use crate::studies::is_usual;
use dnewton_model::document::Document;
use dnewton_model::{OwnReading, Problem, Thresholds, Unit, kinds};
use dnewton_solver::method::Method;
use dnewton_table::names::{fold, list, quote, suggest};
use dnewton_table::text::Text;
use dnewton_table::{Asker, Error, Hints, Result};
use std::path::Path;

#[derive(Clone, Debug)]
pub struct Policy {
    columns: Vec<String>,
    pub thresholds: Thresholds,
    kinds: Vec<String>,
    needs_masks: bool,
    /// `None` in format 1.
    pub stewardship: Option<Stewardship>,
}

/// What format 2 adds.
#[derive(Clone, Debug)]
pub struct Stewardship {
    pub patient: Option<String>,
    reading: OwnReading,
    min_time_step: Option<f64>,
    takes_any_terms: bool,
    pub approves_each: bool,
    pub studies_per_day: usize,
}

impl Stewardship {
    fn read(document: &Document) -> Result<Self> {
        let missing = document.read_with(&keys::MISSING, |marks| marks.as_array().cloned())?;
        Ok(Self {
            patient: document.read(&keys::PATIENT)?,
            reading: OwnReading {
                node_column: document.read(&keys::NODE_COLUMN)?,
                sheet: document.read(&keys::SHEET)?,
                missing: missing.unwrap_or_default(),
            },
            min_time_step: document.read(&keys::MIN_TIME_STEP)?,
            takes_any_terms: document.choice_or_default(&keys::TERMS, &keys::TAKES_ANY)?,
            approves_each: document.choice_or_default(&keys::APPROVAL, &keys::APPROVES_EACH)?,
            studies_per_day: document.or_default(&keys::STUDIES_PER_DAY)?,
        })
    }

    /// What a steward must have seen before this study runs, whatever the rows.
    pub fn doubt(&self, problem: &Problem, method: &Method) -> Option<String> {
        let chooses_rows =
            self.reading.node_column.is_none() && problem.settings.node_column().is_some();
        let unplain = problem
            .unplain()
            .or_else(|| chooses_rows.then(|| "the key `node_column`".to_owned()))
            .or_else(|| {
                let time = self.min_time_step.and(problem.computed_time())?;
                Some(format!("under `min_time_step`, the time {}", quote(&time)))
            })
            .or_else(|| {
                let sites = self.reading.node_column.as_ref();
                let sites = sites.filter(|column| problem.chooses_rows_by(column))?;
                Some(format!("a `subset` of the sites in {}", quote(sites)))
            })
            .or_else(|| (!is_usual(method)).then(|| "its `[method]`".to_owned()));
        unplain
            .filter(|_| !self.takes_any_terms)
            .map(|what| format!("{what} is not plain"))
    }
}

impl Policy {
    pub fn load(path: &Path) -> Result<Self> {
        let document = Document::parse(&Text::read(path)?, None)?;
        let stewardship = match document.or_default::<u64>(&keys::FORMAT)? {
            3.. => {
                return Err(document.error("format", "is that of a later release: upgrade dnewton"));
            }
            2 => Some(Stewardship::read(&document)?),
            _ => match keys::OF_FORMAT_2.iter().find(|key| document.has(key.path)) {
                Some(key) => return Err(document.error(key.path, "needs `format = 2`")),
                None => None,
            },
        };
        document.check_keys(&keys::all())?;
        let kinds: Vec<String> = document.or_default(&keys::KINDS)?;
        if let Some(unknown) = kinds
            .iter()
            .find(|kind| !kinds::names().contains(&kind.as_str()))
        {
            let complaint = format!(
                "cannot hold {}. {}",
                quote(unknown),
                suggest(unknown, &kinds::names())
            );
            return Err(document.error("kinds", complaint));
        }
        let no_columns = || {
            document.error(
                "columns",
                "is missing: list the columns that a study may read",
            )
        };
        Ok(Self {
            columns: document.read(&keys::COLUMNS)?.ok_or_else(no_columns)?,
            thresholds: Thresholds {
                min_rows: document.or_default(&keys::MIN_ROWS)?,
                min_cell: document.or_default(&keys::MIN_CELL)?,
                min_sites: document.or_default(&keys::MIN_SITES)?,
                max_parameter_share: document.or_default(&keys::MAX_PARAMETER_SHARE)?,
                unit: if stewardship.is_some() {
                    Unit::People
                } else {
                    Unit::Rows
                },
            },
            kinds,
            needs_masks: document.or_default(&keys::MASKED)?,
            stewardship,
        })
    }

    pub fn node_column(&self) -> Option<&String> {
        self.stewardship.as_ref()?.reading.node_column.as_ref()
    }

    pub fn patient(&self) -> Option<&String> {
        self.stewardship.as_ref()?.patient.as_ref()
    }

    /// What can be checked before a row is read. Gives the study as this site reads it, and how.
    pub fn admit(
        &self,
        problem: &Problem,
        nodes: usize,
        threads: usize,
    ) -> Result<(Problem, Hints)> {
        if !self.kinds.iter().any(|kind| kind == problem.kind) {
            return Err(Error::new(format!(
                "its policy's `kinds` does not allow {}",
                quote(problem.kind)
            ))
            .remedy(format!("choose from {}", list(&self.kinds))));
        } else if self.needs_masks && !problem.is_masked() {
            return Err(
                Error::new("its policy's `masked` refuses a run without masks")
                    .remedy("set `masked = true` under `[privacy]`"),
            );
        }
        self.check_histograms(problem)?;
        self.check_sites(problem, nodes)?;
        match &self.stewardship {
            Some(stewardship) => self.impose(stewardship, problem, threads),
            None => Ok((
                problem.clone(),
                problem.hints(Some(&self.columns), threads)?,
            )),
        }
    }

    /// A site's own counts by time or by value are nearly its rows, and format 1 never agreed to pooled ones.
    fn check_histograms(&self, problem: &Problem) -> Result<()> {
        const STUDY: &str = "a study that counts patients by time or by value";
        if !problem.settings.traits.sums_histograms {
            Ok(())
        } else if self.stewardship.is_none() {
            Err(Error::new(format!(
                "its policy is of format 1, which does not allow {STUDY}"
            ))
            .remedy("have its steward set `format = 2`"))
        } else if self.thresholds.min_cell > 1 && !problem.is_masked() {
            Err(Error::new(format!(
                "its policy's `min_cell` refuses {STUDY} without masks"
            ))
            .remedy("set `masked = true` under `[privacy]`"))
        } else {
            Ok(())
        }
    }

    fn impose(
        &self,
        own: &Stewardship,
        problem: &Problem,
        threads: usize,
    ) -> Result<(Problem, Hints)> {
        if let Some(patient) = own
            .patient
            .as_ref()
            .filter(|patient| problem.shows(patient))
        {
            return Err(Error::new(format!(
                "its policy's `patient` column {} may only group rows",
                quote(patient)
            ))
            .remedy("use it only in `cluster`, in a Cox model's `strata`, or as the group of a random effect"));
        }
        if let Some((least, step)) = own.min_time_step.zip(problem.time_step())
            && step < least
        {
            return Err(Error::new(format!(
                "its policy's `min_time_step` is {least}, and this study's step is {step}"
            ))
            .remedy(format!("make `time_step` at least {least}")));
        }
        let is_listed = |name: &str| {
            self.columns
                .iter()
                .chain(&own.reading.node_column)
                .any(|own| fold(own) == fold(name))
        };
        if let Some(name) = problem
            .settings
            .node_column()
            .filter(|name| !is_listed(name))
        {
            return Err(Error::new(format!(
                "its policy does not allow {} as `node_column`",
                quote(name)
            ))
            .remedy("leave that key out, since each site chooses its own rows"));
        }
        let problem = problem.read_as(&own.reading)?;
        let allowed = [&self.columns[..], own.patient.as_slice()].concat();
        let mut hints = problem.hints(Some(&allowed), threads)?;
        hints
            .only
            .iter_mut()
            .for_each(|only| only.extend(own.patient.clone()));
        hints.left_out.retain(|name| {
            own.patient
                .as_ref()
                .is_none_or(|patient| fold(patient) != fold(name))
        });
        hints.verbatim.extend(own.patient.clone());
        if own.reading.sheet.is_some() {
            hints.asker = Asker::Owner;
        }
        Ok((problem, hints))
    }

    pub fn check_sites(&self, problem: &Problem, sites: usize) -> Result<()> {
        let least = self.thresholds.min_sites;
        if sites >= least {
            return Ok(());
        }
        let scope = if problem.by().is_empty() {
            ""
        } else {
            " in each group of `by`"
        };
        Err(Error::new(format!(
            "its policy's `min_sites` asks for {least} nodes with rows that add to the fit{scope}, and this study has {sites}"
        )))
    }
}
