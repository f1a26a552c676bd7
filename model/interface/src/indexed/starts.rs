//! `start` and `starts`: where each indexed parameter begins.

use crate::document::{Document, number};
use crate::keys::STARTS;
use crate::parameters::{family_of, member};
use crate::settings::Common;
use crate::site::Site;
use crate::{Error, Result};
use dnewton_table::names::{fold, quote};
use dnewton_table::{Cell, Hints, Level, Table, without_guard};
use foldhash::HashMap;

pub struct Starts {
    /// The names in `start`, and then the further columns of `starts`.
    pub families: Vec<String>,
    /// The single parameters that either names.
    pub members: Vec<String>,
    /// Of families, and of single parameters.
    values: HashMap<String, f64>,
    /// For a parameter that has none.
    pub fallback: Option<f64>,
}

/// A column's name as `formula` spells it, since case does not count in a header.
fn as_spelled_in(formula: &str, name: &str) -> String {
    let words = || formula.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '.');
    let found = words()
        .find(|word| *word == name)
        .or_else(|| words().find(|word| fold(word) == fold(name)));
    found.unwrap_or(name).to_owned()
}

/// Puts a file's content in the place of its name, since no path is sent to an agent.
fn take_in_file(document: &mut Document, formula: &str) -> Result<()> {
    if !document.get(STARTS.path).is_some_and(toml::Value::is_str) {
        return Ok(());
    }
    let Some(path) = document.path(&STARTS)? else {
        return Ok(());
    };
    let hints = Hints {
        header: Some(true),
        ..Hints::default()
    };
    let heading = Table::read(&path, &hints)?;
    let no_starts = || {
        Error::new(format!("{} holds no starts", heading.source())).remedy(
            "give a row for each index, and after that a column of numbers for each parameter",
        )
    };
    let Some(first) = heading.data_columns().next() else {
        return Err(no_starts());
    };
    let table = Table::read(
        &path,
        &Hints {
            verbatim: vec![heading.name(first).to_owned()],
            ..hints
        },
    )?;
    // A run's parameters.csv serves as it is, and so does a file with remarks.
    let has_numbers = |column: usize| {
        table
            .rows()
            .any(|row| matches!(row.cell(column), Cell::Number(_)))
    };
    let holds_starts = |&column: &usize| {
        column > first && !table.name(column).ends_with("_std_err") && has_numbers(column)
    };
    let named = |column: usize| (column, as_spelled_in(formula, table.name(column)));
    let columns: Vec<(usize, String)> = table
        .data_columns()
        .filter(holds_starts)
        .map(named)
        .collect();
    if columns.is_empty() {
        return Err(no_starts());
    }
    let mut starts = toml::Table::new();
    for row in table.rows() {
        let index = row.level(first).ok_or_else(|| {
            row.error("the index is missing")
                .remedy("give it in the first column")
        })?;
        let mut values = toml::Table::new();
        for (column, family) in &columns {
            if let Some(value) = row.number(*column)? {
                values.insert(family.clone(), value.into());
            }
        }
        if starts
            .insert(without_guard(index.as_str()).to_owned(), values.into())
            .is_some()
        {
            return Err(row
                .cell_error(first, "stands twice")
                .remedy("give each index one row"));
        }
    }
    document.table["problem"]["starts"] = starts.into();
    Ok(())
}

impl Starts {
    /// `formula` is empty where the kind has none.
    pub fn read(document: &mut Document, common: &Common, formula: &str) -> Result<Self> {
        take_in_file(document, formula)?;
        let of_index = |value: &toml::Value| -> Option<Vec<(String, f64)>> {
            value
                .as_table()?
                .iter()
                .map(|(family, value)| Some((family.clone(), number(value)?)))
                .collect()
        };
        let by_index = document.named(&STARTS, of_index)?;
        let named = common
            .parameters
            .iter()
            .flatten()
            .cloned()
            .zip(common.start.iter().flatten().copied());
        let (families, members): (Vec<_>, Vec<_>) =
            named.partition(|(name, _)| family_of(name) == name);
        let mut starts = Self {
            families: families.iter().map(|family| family.0.clone()).collect(),
            members: Vec::new(),
            values: families.into_iter().collect(),
            fallback: None,
        };
        for (index, values) in &by_index {
            for (family, value) in values {
                starts.add(member(family, Level::new(index).as_str()), *value);
            }
        }
        for (name, value) in members {
            starts.add(name, value);
        }
        Ok(starts)
    }

    fn add(&mut self, name: String, value: f64) {
        if !self
            .families
            .iter()
            .any(|family| family == family_of(&name))
        {
            self.families.push(family_of(&name).to_owned());
        }
        if self.values.insert(name.clone(), value).is_none() {
            self.members.push(name);
        }
    }

    /// Within the bounds. A parameter with no index takes its column's first value in `starts`, if it has one.
    pub fn of(&self, site: &Site, names: &[String]) -> Result<Vec<f64>> {
        let penalties = &site.settings.common.penalties;
        let start = |name: &String| {
            let first_member = || self.members.iter().find(|member| family_of(member) == name);
            let own = if family_of(name) == name {
                first_member().unwrap_or(name)
            } else {
                name
            };
            let given = self
                .values
                .get(own)
                .or_else(|| self.values.get(family_of(name)))
                .copied();
            given
                .or(penalties.fixed_value(name))
                .or(self.fallback)
                .ok_or_else(|| {
                    let remedy = format!(
                        "give it a row in `starts`, or give {} in `start`",
                        quote(family_of(name))
                    );
                    Error::new(format!("{} has no start", quote(name)))
                        .remedy(remedy)
                        .of_rows()
                })
        };
        let mut start = names.iter().map(start).collect::<Result<Vec<f64>>>()?;
        if let Some(bounds) = penalties.bounds_among(names) {
            bounds.clamp(&mut start);
        }
        Ok(start)
    }
}
