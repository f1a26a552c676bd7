//! A TOML file with its `--set` changes, and errors that point at a key's line.

use dnewton_table::names::{is_misspelling, list, quote, suggest};
use dnewton_table::text::Text;
use dnewton_table::{Error, Result};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use toml::{Table, Value};

/// Setting one of these on the command line replaces the others.
const NETWORK_SOURCES: [&str; 3] = ["topology", "edges", "weights"];

#[derive(Clone, Debug)]
pub struct Document {
    pub table: Table,
    source: String,
    /// `None` for text that came over the network, which may name no file.
    folder: Option<PathBuf>,
    /// Where each `table.key` was given.
    places: HashMap<String, String>,
}

impl Document {
    pub fn parse(text: &Text, folder: Option<&Path>) -> Result<Self> {
        let malformed = |error: toml::de::Error| {
            let line = text.line_at(error.span().map_or(0, |span| span.start));
            let shown = text
                .content
                .lines()
                .nth(line - 1)
                .unwrap_or_default()
                .trim();
            let hint = if text.source.ends_with(".toml") {
                ""
            } else {
                ". A scenario is expected here: see `dnewton init`"
            };
            text.error(
                line,
                format!(
                    "{} is not valid TOML: {}{hint}",
                    quote(shown),
                    error.message().trim()
                ),
            )
        };
        let table = text.content.parse::<Table>().map_err(malformed)?;
        let mut places = HashMap::new();
        for (name, value) in toml::de::DeTable::parse(&text.content)
            .map_err(malformed)?
            .get_ref()
        {
            let place = |offset| format!("{}, line {}", text.source, text.line_at(offset));
            places.insert(name.get_ref().to_string(), place(name.span().start));
            for (key, _) in value.get_ref().as_table().into_iter().flatten().take(100) {
                places.insert(
                    format!("{}.{}", name.get_ref(), key.get_ref()),
                    place(key.span().start),
                );
            }
            if places.len() > 1000 {
                break;
            }
        }
        Ok(Self {
            table,
            source: text.source.clone(),
            folder: folder.map(Path::to_owned),
            places,
        })
    }

    /// Applies `table.key=value`. A value that is not TOML is text, and an empty one removes the key.
    pub fn set(&mut self, change: &str) -> Result<()> {
        let misshapen = || {
            Error::new(format!("--set {}", quote(change)))
                .remedy("write it as table.key=value, such as method.mixing=exact")
        };
        let (path, value) = change
            .split_once('=')
            .map(|(path, value)| (path.trim(), value.trim()))
            .ok_or_else(misshapen)?;
        let mut steps: Vec<&str> = path.split('.').collect();
        let key = steps
            .pop()
            .filter(|key| !key.is_empty() && steps.len() <= 2)
            .ok_or_else(misshapen)?;
        let mut table = &mut self.table;
        for &step in &steps {
            table = table
                .entry(step)
                .or_insert_with(|| Table::new().into())
                .as_table_mut()
                .ok_or_else(misshapen)?;
        }
        if value.is_empty() {
            table.remove(key);
            return Ok(());
        }
        if steps == ["network"] && NETWORK_SOURCES.contains(&key) {
            table.retain(|other, _| !NETWORK_SOURCES.contains(&other));
        }
        table.insert(
            key.to_owned(),
            value.parse().unwrap_or_else(|_| Value::from(value)),
        );
        self.places
            .insert(path.to_owned(), format!("--set {}", quote(change)));
        Ok(())
    }

    /// `tables` lists each table with its keys. The top level has the empty name.
    pub fn check_keys(&self, tables: &[(&str, &[&str])]) -> Result<()> {
        for &(name, known) in tables {
            let table = match self.table.get(name) {
                _ if name.is_empty() => &self.table,
                Some(Value::Table(table)) => table,
                Some(_) => {
                    return Err(self.error(
                        name,
                        format!("must be a table: write [{name}] above its keys"),
                    ));
                }
                None => continue,
            };
            if let Some(key) = table.keys().find(|key| !known.contains(&key.as_str())) {
                let remedy = match tables.iter().find(|(_, keys)| keys.contains(&key.as_str())) {
                    Some(("", _)) => "It belongs at the top, above every table".to_owned(),
                    Some((home, _)) => format!("It belongs under [{home}]"),
                    None => suggest(key, known),
                };
                let path = if name.is_empty() {
                    key.clone()
                } else {
                    format!("{name}.{key}")
                };
                return Err(
                    Error::new(format!("unknown key {}. {remedy}", quote(&path)))
                        .at(self.place(&path)),
                );
            }
        }
        Ok(())
    }

    fn place(&self, path: &str) -> &str {
        self.places.get(path).unwrap_or(&self.source)
    }

    pub fn error(&self, path: &str, complaint: impl std::fmt::Display) -> Error {
        Error::new(format!("`{path}` {complaint}")).at(self.place(path))
    }

    pub fn has(&self, path: &str) -> bool {
        self.get(path).is_some()
    }

    pub fn get(&self, path: &str) -> Option<&Value> {
        match path.split_once('.') {
            Some((table, key)) => self.table.get(table)?.get(key),
            None => self.table.get(path),
        }
    }

    /// The value at `path`, if `convert` takes it. `expected` goes on from "must be".
    pub fn read<T>(
        &self,
        path: &str,
        expected: &str,
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Result<Option<T>> {
        let wrong = |value: &Value| {
            self.error(
                path,
                format!("must be {expected}, not {}", quote(&value.to_string())),
            )
        };
        self.get(path)
            .map(|value| convert(value).ok_or_else(|| wrong(value)))
            .transpose()
    }

    pub fn text(&self, path: &str) -> Result<Option<String>> {
        self.read(path, "a text in quotes", name)
    }

    pub fn texts(&self, path: &str) -> Result<Option<Vec<String>>> {
        self.read(path, "a list of names, such as [\"a\", \"b\"]", |value| {
            value.as_array()?.iter().map(name).collect()
        })
    }

    pub fn flag(&self, path: &str) -> Result<Option<bool>> {
        self.read(path, "true or false", Value::as_bool)
    }

    pub fn positive(&self, path: &str) -> Result<Option<f64>> {
        self.read(path, "a number above 0", |value| {
            number(value).filter(|&number| number > 0.0)
        })
    }

    pub fn not_negative(&self, path: &str) -> Result<Option<f64>> {
        self.read(path, "a number from 0", |value| {
            number(value).filter(|&number| number >= 0.0)
        })
    }

    /// A table of names, each with a value that `convert` takes. Empty if the key is left out.
    pub fn named<T>(
        &self,
        path: &str,
        expected: &str,
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Result<Vec<(String, T)>> {
        let entries = |value: &Value| {
            value
                .as_table()?
                .iter()
                .map(|(name, value)| Some((name.clone(), convert(value)?)))
                .collect()
        };
        Ok(self.read(path, expected, entries)?.unwrap_or_default())
    }

    pub fn count(&self, path: &str) -> Result<Option<u64>> {
        let is_whole = |number: &f64| number.fract() == 0.0 && (1.0..=1e15).contains(number);
        self.read(path, "a whole number from 1 to 1e15", |value| {
            number(value).filter(is_whole).map(|number| number as u64)
        })
    }

    pub fn seconds(&self, path: &str) -> Result<Option<std::time::Duration>> {
        let seconds = self.read(path, "a number of seconds from 0.1 to 1e7", |value| {
            number(value).filter(|number| (0.1..=1e7).contains(number))
        });
        Ok(seconds?.map(std::time::Duration::from_secs_f64))
    }

    pub fn choice<T: Clone>(&self, path: &str, named: &[(&str, T)]) -> Result<Option<T>> {
        let Some(given) = self.text(path)? else {
            return Ok(None);
        };
        let known: Vec<&str> = named.iter().map(|entry| entry.0).collect();
        let found = named
            .iter()
            .find(|entry| entry.0 == given)
            .map(|entry| Some(entry.1.clone()));
        found.ok_or_else(|| {
            self.error(
                path,
                format!(
                    "cannot be {}. {}",
                    quote(&given),
                    offer_choices(&given, &known)
                ),
            )
        })
    }

    /// Relative to the scenario. One typed with `--set` may also be relative to the shell's folder.
    pub fn path(&self, path: &str) -> Result<Option<PathBuf>> {
        let is_typed = self.place(path).starts_with("--set");
        let Some(file) = self.text(path)? else {
            return Ok(None);
        };
        let folder = self.folder.as_ref().ok_or_else(|| {
            self.error(
                path,
                "names a file, which only an agent's own arguments may",
            )
        })?;
        let beside = folder.join(&file);
        Ok(Some(if is_typed && !beside.exists() {
            file.into()
        } else {
            beside
        }))
    }

    /// An error for the first of `keys` in `table` that is given.
    pub fn forbid(&self, table: &str, keys: &[&str], context: &str) -> Result<()> {
        match keys
            .iter()
            .map(|key| format!("{table}.{key}"))
            .find(|path| self.get(path).is_some())
        {
            Some(path) => Err(self.error(&path, format!("has no use {context}: remove it"))),
            None => Ok(()),
        }
    }
}

/// Choices with like names may mean quite different things, so only a slip of the hand gets a guess.
fn offer_choices(given: &str, known: &[&str]) -> String {
    match known.iter().find(|choice| is_misspelling(given, choice)) {
        Some(choice) => format!("Did you mean {}?", quote(choice)),
        None => format!("That is not offered. Choose from {}", list(known)),
    }
}

pub fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
        .filter(|number| number.is_finite())
}

pub fn numbers(value: &Value) -> Option<Vec<f64>> {
    value.as_array()?.iter().map(number).collect()
}

fn name(value: &Value) -> Option<String> {
    value
        .as_str()
        .map(str::to_owned)
        .or(value.as_integer().map(|whole| whole.to_string()))
}

/// A value as it would stand in a table's cell.
pub fn cell(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Array(_) | Value::Table(_) => None,
        other => Some(other.to_string()),
    }
}
