//! What a site's policy needs to know of a problem, and how it imposes its own reading.

use crate::problem::{Problem, REMOTE};
use crate::{Result, kinds};
use dnewton_interface::document::Document;
use dnewton_interface::settings::EVERY_COLUMN;
use dnewton_table::names::{fold, quote};

/// How a site reads its own table, whatever a study says.
#[derive(Clone, Debug, Default)]
pub struct OwnReading {
    pub node_column: Option<String>,
    pub sheet: Option<String>,
    pub missing: Vec<toml::Value>,
}

impl Problem {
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
