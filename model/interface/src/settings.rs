//! The keys that every kind has, and all else that a site knows of its study besides the model.

use super::document::Document;
use super::penalty::Penalties;
use super::regions::Regions;
use super::yields::Yield;
use crate::Result;
use crate::document::{cell, number, numbers};
use crate::keys::{self, BY, MISSING, START};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::Hints;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
pub struct Settings {
    pub traits: Traits,
    pub yields: Yield,
    pub common: Common,
    pub document: Document,
}

impl Settings {
    pub fn by(&self) -> &[String] {
        &self.common.by
    }

    pub fn is_masked(&self) -> bool {
        self.common.is_masked
    }

    pub fn node_column(&self) -> Option<&str> {
        self.common.node_column.as_deref()
    }

    /// The names under which a table may have its node column.
    pub fn node_columns(&self) -> Vec<&str> {
        self.node_column()
            .map_or(self.traits.node_columns.to_vec(), |name| vec![name])
    }

    pub fn constraints(
        &self,
        names: &[String],
        penalised: Range<usize>,
    ) -> Result<Option<Constraints>> {
        self.common
            .penalties
            .constraints(&self.document, names, penalised)
    }
}

/// The settings that every kind has.
#[derive(Clone)]
pub struct Common {
    pub node_column: Option<String>,
    pub start: Option<Vec<f64>>,
    /// The names that `start` gave, if it was a table.
    pub parameters: Option<Vec<String>>,
    pub penalties: Penalties,
    pub by: Vec<String>,
    pub is_masked: bool,
    pub reading: Hints,
}

impl Common {
    pub fn read(document: &Document) -> Result<Self> {
        let start = document.read_with(&START, |value| match value.as_table() {
            Some(table) => table.values().map(number).collect(),
            None => numbers(value),
        })?;
        if start
            .as_ref()
            .is_some_and(|start| !(1..=MAX_DIMENSION).contains(&start.len()))
        {
            return Err(document.error(
                START.path,
                format!("must have from 1 to {MAX_DIMENSION} parameters, the limit"),
            ));
        }
        let (missing, missing_by_column) = read_marks(document)?;
        let reading = Hints {
            header: document.read(&keys::HEADER)?,
            decimal: document.choice(&keys::DECIMAL, &keys::DECIMALS)?,
            date_order: document.choice(&keys::DATE_ORDER, &keys::DATE_ORDERS)?,
            missing,
            missing_by_column,
            has_own_marks_only: !document.or_default::<bool>(&keys::USUAL_MISSING)?,
            sheet: document.read(&keys::SHEET)?,
            ..Hints::default()
        };
        let by = match document.get(BY.path) {
            Some(toml::Value::String(name)) => vec![name.clone()],
            _ => document.read(&BY)?.unwrap_or_default(),
        };
        Ok(Self {
            node_column: document.read(&keys::NODE_COLUMN)?,
            start,
            parameters: document
                .get(START.path)
                .and_then(toml::Value::as_table)
                .map(|table| table.keys().cloned().collect()),
            penalties: Penalties::read(document)?,
            by,
            is_masked: document.or_default(&keys::MASKED)?,
            reading,
        })
    }

    /// For a kind that names its own parameters.
    pub fn refuse_named_start(&self, document: &Document) -> Result<()> {
        match self.parameters {
            Some(_) => Err(document.error(
                "problem.start",
                "must be a list of numbers for this `kind`, such as [0, 0]",
            )),
            None => Ok(()),
        }
    }
}

/// In a table of marks, the name that stands for every column.
pub const EVERY_COLUMN: &str = "*";

type Marks = Vec<String>;

/// The marks of a missing value in every column, and those of single columns.
fn read_marks(document: &Document) -> Result<(Marks, Vec<(String, Marks)>)> {
    let marks =
        |value: &toml::Value| -> Option<Marks> { value.as_array()?.iter().map(cell).collect() };
    if !document
        .get(MISSING.path)
        .is_some_and(toml::Value::is_table)
    {
        return Ok((
            document.read_with(&MISSING, marks)?.unwrap_or_default(),
            Vec::new(),
        ));
    }
    let mut by_column = document.named(&MISSING, marks)?;
    let general = by_column
        .extract_if(.., |entry| entry.0 == EVERY_COLUMN)
        .flat_map(|entry| entry.1)
        .collect();
    Ok((general, by_column))
}

/// Where a kind differs from the usual.
#[derive(Clone, Default)]
pub struct Traits {
    /// Its rows fall into cells that a policy can count.
    pub has_cells: bool,
    /// Its plain response tells classes apart, and so may hold words.
    pub has_classes: bool,
    /// The columns that name a row's node if the scenario names none.
    pub node_columns: &'static [&'static str],
    pub undivided: Undivided,
    /// The nodes draw their own rows, and are this many by default.
    pub drawn_nodes: Option<usize>,
    /// The function is the user's own code, which needs no rows and may take any time.
    pub is_foreign: bool,
    /// The most groups of `by` that are solved together.
    pub largest_batch: Option<usize>,
    /// Each node names the few parameters that it touches, and the model knows their starts.
    pub is_indexed: bool,
    /// What e to the power of a coefficient is called.
    pub ratio: Option<&'static str>,
    /// The cost of a row, in units of what its part in a Hessian costs anyway.
    pub extra_work: usize,
    /// The last columns of a series' estimates.
    pub series_columns: &'static [&'static str],
    /// The label and the quantities of a series that has a row for each index, and not one for all parameters.
    pub series_by_index: Option<(&'static str, &'static [&'static str])>,
    pub regions: Option<Arc<Regions>>,
    /// Its sums count the rows at single values or times, so a site's own would show its rows.
    pub sums_histograms: bool,
}

/// The rows that agree in all of these columns must lie at one node.
#[derive(Clone, Default)]
pub struct Undivided {
    pub columns: Vec<String>,
    /// For rows that do not.
    pub remedy: &'static str,
}
