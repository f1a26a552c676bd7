//! The scenario's `[problem]`, `[track]` and `[privacy]` tables: all that a site is told of a study.

use crate::document::{Document, cell, number, numbers};
use crate::kinds::{self, Columns, KINDS, Kind, Model, Prediction, Traits};
use crate::{Error, Result, Summary, penalty::Penalties};
use dnewton_solver::shape::{MAX_DIMENSION, Shape};
use dnewton_table::names::{fold, list, quote};
use dnewton_table::text::Text;
use dnewton_table::{Cell, Decimal, Hints, Table};
use std::sync::Arc;

const COMMON_KEYS: [&str; 14] = [
    "kind",
    "data",
    "node_column",
    "header",
    "decimal",
    "missing",
    "usual_missing",
    "sheet",
    "start",
    "l2",
    "l1",
    "lower",
    "upper",
    "by",
];

/// The settings that every kind has.
#[derive(Clone)]
pub(crate) struct Common {
    pub node_column: Option<String>,
    pub start: Option<Vec<f64>>,
    /// The names that `start` gave, if it was a table.
    pub parameters: Option<Vec<String>>,
    pub penalties: Penalties,
    pub by: Vec<String>,
    pub is_masked: bool,
    reading: Hints,
}

#[derive(Clone)]
pub struct Problem {
    pub kind: &'static str,
    pub traits: Traits,
    pub(crate) model: Arc<dyn Model>,
    pub(crate) common: Common,
    pub(crate) document: Arc<Document>,
}

impl Problem {
    /// The tables that a problem is read from, each with its keys.
    pub fn keys() -> [(&'static str, Vec<&'static str>); 3] {
        let mut keys = COMMON_KEYS.to_vec();
        for key in KINDS.iter().flat_map(|kind| kind.keys.concat()) {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        [("problem", keys), ("track", crate::range::TRACK_KEYS.to_vec()), ("privacy", vec!["masked"])]
    }

    pub fn read(document: &Document) -> Result<Self> {
        let missing =
            || document.error("problem.kind", format!("is missing. Choose from {}", list(kinds::names())));
        let kind: Kind =
            document.choice("problem.kind", &KINDS.map(|kind| (kind.name, kind)))?.ok_or_else(missing)?;
        let [(_, mut idle), ..] = Self::keys();
        idle.retain(|key| !COMMON_KEYS.contains(key) && !kind.keys.concat().contains(key));
        document.forbid("problem", &idle, "with this `kind` and `data`")?;
        let common = Common::read(document)?;
        let mut document = document.clone();
        let model: Arc<dyn Model> = (kind.read)(&mut document, &common)?.into();
        let traits = model.traits();
        if document.has("track") && !traits.is_series {
            return Err(
                document.error("track", "has no use with this `kind`: remove it, or use kind = \"range\"")
            );
        }
        Ok(Self { kind: kind.name, traits, model, common, document: Arc::new(document) })
    }

    /// The settings as they were given, less the path of the table.
    pub fn settings(&self) -> toml::Table {
        let mut settings = self.document.table.clone();
        settings.retain(|table, _| ["problem", "track", "privacy"].contains(&table));
        if let Some(toml::Value::Table(problem)) = settings.get_mut("problem") {
            problem.remove("data");
            // Without `data`, some kinds draw their rows.
            if self.traits.drawn_nodes.is_none() {
                problem.insert("data".to_owned(), "".into());
            }
        }
        settings
    }

    /// What [`Problem::parse`] reads.
    pub fn text(&self) -> String {
        self.settings().to_string()
    }

    pub fn parse(text: &str) -> Result<Self> {
        Self::read(&Document::parse(&Text::decode("the coordinator's scenario", text.as_bytes())?, None)?)
    }

    /// The keys of `[problem]`, with the other tables among them.
    pub fn to_json(&self) -> serde_json::Value {
        let mut settings = self.document.table.clone();
        let Some(toml::Value::Table(mut problem)) = settings.remove("problem") else {
            return serde_json::Value::Null;
        };
        problem
            .extend(settings.into_iter().filter(|(table, _)| ["track", "privacy"].contains(&table.as_str())));
        serde_json::json!(problem)
    }

    /// The same as a site is told it, with no `data`.
    pub fn settings_to_json(&self) -> serde_json::Value {
        let mut json = self.to_json();
        json.as_object_mut().map(|keys| keys.shift_remove("data"));
        json
    }

    pub fn from_json(problem: &serde_json::Value) -> Result<Self> {
        let mut problem: toml::Table = crate::survey::decode(problem)?;
        let mut settings: toml::Table =
            ["track", "privacy"].iter().filter_map(|table| problem.remove_entry(*table)).collect();
        settings.insert("problem".to_owned(), problem.into());
        Self::parse(&settings.to_string())
    }

    /// Equal for two scenarios that set the same values, in whatever order and notation.
    pub fn canonical(&self) -> String {
        spell("", &self.settings().into())
    }

    /// The first key that two problems set differently.
    pub fn first_difference(&self, other: &Self) -> Option<String> {
        let [own, others] = [self, other].map(|problem| {
            let tables = problem
                .settings()
                .into_iter()
                .filter_map(|(name, table)| Some((name, table.as_table()?.clone())));
            let entries = tables.flat_map(|(name, table)| {
                table.into_iter().map(move |(key, value)| (format!("{name}.{key}"), spell(&key, &value)))
            });
            entries.collect::<std::collections::BTreeSet<_>>()
        });
        own.symmetric_difference(&others).next().map(|entry| entry.0.clone())
    }

    pub fn by(&self) -> &[String] {
        &self.common.by
    }

    pub fn is_masked(&self) -> bool {
        self.common.is_masked
    }

    /// Whether the answer is a table of estimates, in place of one x.
    pub fn has_many_answers(&self) -> bool {
        self.traits.is_series || !self.common.by.is_empty()
    }

    pub fn node_column(&self) -> Option<&str> {
        self.common.node_column.as_deref()
    }

    /// The names under which a table may have its node column.
    pub(crate) fn node_columns(&self) -> Vec<&str> {
        self.node_column().map_or(self.traits.node_columns.to_vec(), |name| vec![name])
    }

    /// How to read a table. With `allowed`, no column is read but those and the node column.
    pub fn hints(&self, allowed: Option<&[String]>, threads: usize) -> Result<Hints> {
        let Columns { mut required, mut optional, mut codes, takes_the_rest } = self.model.columns();
        required.extend(self.common.by.iter().cloned());
        let nodes: Vec<String> = self.node_columns().into_iter().map(str::to_owned).collect();
        codes.extend(self.common.by.iter().chain(&nodes).cloned());
        if let Some(allowed) = allowed {
            let is_allowed =
                |name: &String| allowed.iter().chain(&nodes).any(|allowed| fold(allowed) == fold(name));
            if let Some(name) = required.iter().find(|name| !is_allowed(name)) {
                return Err(Error::new(format!(
                    "its policy's `columns` does not allow the column {}",
                    quote(name)
                ))
                .remedy("leave it out of the model"));
            }
            optional.retain(is_allowed);
            optional.extend(allowed.iter().filter(|_| takes_the_rest).cloned());
        }
        let expected = [required, optional, nodes].concat();
        let only = (allowed.is_some() || !takes_the_rest).then(|| expected.clone());
        Ok(Hints { expected, only, verbatim: codes, threads, ..self.common.reading.clone() })
    }

    /// The shape, where the scenario alone tells the parameters.
    pub fn shape_from_start(&self) -> Option<Shape> {
        let numbered = Shape::numbered(self.common.start.as_ref()?.len()).names;
        Some(Shape {
            names: self.common.parameters.clone().unwrap_or(numbered),
            ..self.model.shape(&self.common)
        })
    }

    /// The places that a node measures from, for a map.
    pub fn anchors(&self, node: &str, index: usize, seed: u64, table: Option<&Table>) -> Vec<[f64; 2]> {
        self.model
            .anchors(&crate::SiteOptions { name: node.to_owned(), index, seed, ..Default::default() }, table)
    }

    pub fn predict(&self, x: &[f64], summary: &Summary, table: &Table) -> Result<Vec<Option<Prediction>>> {
        if self.has_many_answers() {
            return Err(Error::new("this run holds many fits").remedy("predict from a run without `by`"));
        }
        let dated = summary.date_columns.iter().filter_map(|name| table.find(name).ok().flatten());
        for column in dated.filter(|&column| !table.holds_dates(column)) {
            if let Some(row) = table.rows().find(|row| matches!(row.cell(column), Cell::Number(_))) {
                return Err(row
                    .cell_error(column, "is a number, where the fit had dates")
                    .remedy("write an ISO date, such as 2024-03-15"));
            }
        }
        self.model.predict(x, summary, table)
    }
}

impl Common {
    fn read(document: &Document) -> Result<Self> {
        const START: &str = "problem.start";
        let start =
            document.read(START, "a list of numbers, or a table such as { a = 1, b = 0.5 }", |value| {
                match value.as_table() {
                    Some(table) => table.values().map(number).collect(),
                    None => numbers(value),
                }
            })?;
        if start.as_ref().is_some_and(|start| !(1..=MAX_DIMENSION).contains(&start.len())) {
            return Err(
                document.error(START, format!("must have from 1 to {MAX_DIMENSION} parameters, the limit"))
            );
        }
        let marks = |value: &toml::Value| value.as_array()?.iter().map(cell).collect();
        let reading = Hints {
            header: document.flag("problem.header")?,
            decimal: document.choice("problem.decimal", &[(".", Decimal::Point), (",", Decimal::Comma)])?,
            missing: document
                .read("problem.missing", "a list of marks, such as [\".\", -99]", marks)?
                .unwrap_or_default(),
            has_own_marks_only: document.flag("problem.usual_missing")? == Some(false),
            sheet: document.text("problem.sheet")?,
            ..Hints::default()
        };
        let by = match document.get("problem.by") {
            Some(toml::Value::String(name)) => vec![name.clone()],
            _ => document.texts("problem.by")?.unwrap_or_default(),
        };
        Ok(Self {
            node_column: document.text("problem.node_column")?,
            start,
            parameters: document
                .get(START)
                .and_then(toml::Value::as_table)
                .map(|table| table.keys().cloned().collect()),
            penalties: Penalties::read(document)?,
            by,
            is_masked: document.flag("privacy.masked")?.unwrap_or(false),
            reading,
        })
    }

    /// For a kind that names its own parameters.
    pub fn refuse_named_start(&self, document: &Document) -> Result<()> {
        match self.parameters {
            Some(_) => {
                Err(document
                    .error("problem.start", "must be a list of numbers for this `kind`, such as [0, 0]"))
            }
            None => Ok(()),
        }
    }
}

fn spell(key: &str, value: &toml::Value) -> String {
    match value {
        toml::Value::Table(table) => {
            let mut entries: Vec<String> =
                table.iter().map(|(key, value)| format!("{key:?}={}", spell(key, value))).collect();
            // The order of `start` is that of the parameters.
            if key != "start" {
                entries.sort();
            }
            format!("{{{}}}", entries.join(","))
        }
        toml::Value::Array(items) => {
            format!("[{}]", items.iter().map(|item| spell("", item)).collect::<Vec<_>>().join(","))
        }
        other => number(other)
            .map_or_else(|| format!("{:?}", cell(other).unwrap_or_default()), |number| number.to_string()),
    }
}
