//! What a site's policy needs to know of a problem, and how it imposes its own reading.

use crate::problem::{Problem, REMOTE};
use crate::{Error, Result, kinds};
use dnewton_interface::columns;
use dnewton_interface::document::Document;
use dnewton_interface::settings::EVERY_COLUMN;
use dnewton_table::Table;
use dnewton_table::names::{fold, quote};

/// How a site reads its own table, whatever a study says.
#[derive(Clone, Debug, Default)]
pub struct OwnReading {
    pub node_column: Option<String>,
    pub sheet: Option<String>,
    pub missing: Vec<toml::Value>,
}

impl Problem {
    /// Finds what the names and types of the columns rule out, whichever rows a study chooses.
    pub fn check_columns(&self, table: &Table) -> Result<()> {
        let Some(design) = self
            .model
            .design()
            .filter(|_| !table.is_empty() && !table.is_sparse())
        else {
            return Ok(());
        };
        let mut required = [
            self.model.columns().required,
            self.by().to_vec(),
            self.subset.columns(),
        ]
        .concat();
        self.derived.resolve(&mut required);
        let is_absent = |name: &&String| matches!(table.find(name), Ok(None));
        if let Some(name) = required.iter().find(is_absent) {
            return Err(
                Error::new(format!("its table has no column {}", quote(name))).remedy(
                    "drop that column from the study, or leave this site out of `network.nodes`",
                ),
            );
        }
        let holds_words = |name: &String| {
            let Ok(Some(column)) = table.find(name) else {
                return false;
            };
            let values = || {
                table
                    .rows()
                    .map(|row| columns::number_or_truth(row, column))
            };
            values().any(|value| value.is_err())
                && !values().any(|value| matches!(value, Ok(Some(_))))
        };
        match design
            .numeric_columns(&self.settings.traits)
            .into_iter()
            .find(holds_words)
        {
            None => Ok(()),
            Some(name) => Err(Error::new(format!(
                "column {} holds words, and this model needs numbers there",
                quote(&name)
            ))
            .remedy(format!(
                "write a test, as in {}",
                quote(&format!("I({name} == 'yes')"))
            ))),
        }
    }

    /// A time on its grid that need not be in the table's units.
    pub fn computed_time(&self) -> Option<String> {
        self.time_step().and(self.model.design()?.computed_time())
    }

    pub fn chooses_rows_by(&self, column: &str) -> bool {
        let columns = self.subset.columns();
        columns.iter().any(|name| fold(name) == fold(column))
    }

    /// The step of its grid of times, if it has one.
    pub fn time_step(&self) -> Option<f64> {
        self.settings_to_json()["time_step"].as_f64()
    }

    /// The first thing that keeps this from being a study of plain terms.
    pub fn unplain(&self) -> Option<String> {
        let Some(design) = self.model.design() else {
            return Some(format!("the kind {}", quote(self.kind)));
        };
        let given = self.given();
        let mut keys = given
            .get("problem")
            .and_then(toml::Value::as_table)
            .into_iter()
            .flat_map(toml::Table::keys);
        let declared = kinds::keys();
        let is_plain = |name: &str| {
            let path = format!("problem.{name}");
            declared
                .iter()
                .any(|row| row.key.is_plain && row.key.path == path)
        };
        let key = keys
            .find(|key| !is_plain(key))
            .map(|key| format!("the key {}", quote(key)));
        key.or_else(|| {
            let clause = self.subset.unplain_clause().map(str::to_owned);
            design
                .unplain_term()
                .or(clause)
                .map(|term| format!("the term {}", quote(&term)))
        })
    }

    /// Whether a sum or a label could show the column's values.
    pub fn shows(&self, column: &str) -> bool {
        let is_it = |name: &String| fold(name) == fold(column);
        let is_label = self
            .by()
            .iter()
            .chain(&self.settings.common.node_column)
            .any(is_it);
        let is_read = self.model.columns().required.iter().any(is_it);
        is_label
            || self.subset.columns().iter().any(is_it)
            || self.derived.sources().iter().any(is_it)
            || (is_read
                && !self
                    .model
                    .design()
                    .is_some_and(|design| design.only_groups_by(column)))
    }

    pub fn read_as(&self, own: &OwnReading) -> Result<Self> {
        let mut tables = self.given();
        if let Some(toml::Value::Table(keys)) = tables.get_mut("problem") {
            for (key, value) in [("node_column", &own.node_column), ("sheet", &own.sheet)] {
                keys.extend(value.as_deref().map(|value| (key.to_owned(), value.into())));
            }
            let no_marks = || toml::Value::Array(Vec::new());
            let general = match keys.entry("missing").or_insert_with(no_marks) {
                toml::Value::Table(by_column) => {
                    by_column.entry(EVERY_COLUMN).or_insert_with(no_marks)
                }
                list => list,
            };
            if let toml::Value::Array(marks) = general {
                marks.extend(own.missing.iter().cloned());
            }
        }
        Self::read(&Document::of(REMOTE, tables))
    }
}
