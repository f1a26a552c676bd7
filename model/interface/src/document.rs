//! A TOML file with its `--set` changes, and errors that point at a key's line.

pub use crate::key::{cell, number};

use crate::key::{FromValue, Key, typed};
use dnewton_table::names::{is_misspelling, list, quote, suggest};
use dnewton_table::text::Text;
use dnewton_table::{Error, Result};
use serde::Deserialize;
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
        let parsed = toml::de::DeTable::parse(&text.content).map_err(malformed)?;
        let mut places = HashMap::new();
        for (name, value) in parsed.get_ref() {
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
            table: Table::deserialize(toml::Deserializer::from(parsed)).map_err(malformed)?,
            source: text.source.clone(),
            folder: folder.map(Path::to_owned),
            places,
        })
    }

    /// For keys that come from no file, and so may name none.
    pub fn of(source: &str, table: Table) -> Self {
        Self {
            table,
            source: source.to_owned(),
            folder: None,
            places: HashMap::new(),
        }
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
        table.insert(key.to_owned(), typed(value));
        self.places
            .insert(path.to_owned(), format!("--set {}", quote(change)));
        Ok(())
    }

    /// An error for the first key that is not among `declared`.
    pub fn check_keys(&self, declared: &[Key]) -> Result<()> {
        let tables = names_by_table(declared);
        for (name, known) in &tables {
            let table = match self.table.get(*name) {
                _ if name.is_empty() => &self.table,
                Some(Value::Table(table)) => table,
                Some(_) => {
                    let complaint = format!("must be a table: write [{name}] above its keys");
                    return Err(self.error(name, complaint));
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

    /// The value that is given, which must be of the key's type and be taken by `convert`.
    pub fn read_with<T>(
        &self,
        key: &Key,
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Result<Option<T>> {
        let read = |value: &Value| {
            let converted = key.value.form.admits(value).then(|| convert(value));
            converted.flatten().ok_or_else(|| self.wrong(key, value))
        };
        self.get(key.path).map(read).transpose()
    }

    fn wrong(&self, key: &Key, value: &Value) -> Error {
        let complaint = match (value.as_str(), &key.value.form.choices()[..]) {
            (Some(given), choices @ [_, ..]) => {
                format!(
                    "cannot be {}. {}",
                    quote(given),
                    offer_choices(given, choices)
                )
            }
            _ => format!(
                "must be {}, not {}",
                key.value.description(),
                quote(&value.to_string())
            ),
        };
        self.error(key.path, complaint)
    }

    pub fn read<T: FromValue>(&self, key: &Key) -> Result<Option<T>> {
        self.read_with(key, T::from_value)
    }

    pub fn or_default<T: FromValue>(&self, key: &Key) -> Result<T> {
        self.or_default_with(key, T::from_value)
    }

    pub fn or_default_with<T>(
        &self,
        key: &Key,
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Result<T> {
        self.read_with(key, &convert)?
            .or_else(|| convert(&key.default_value()?))
            .ok_or_else(|| {
                self.error(
                    key.path,
                    format!("is missing: give {}", key.value.description()),
                )
            })
    }

    /// A table of names, each with a value that `convert` takes. Empty if the key is left out.
    pub fn named<T>(
        &self,
        key: &Key,
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Result<Vec<(String, T)>> {
        let entries = |value: &Value| {
            value
                .as_table()?
                .iter()
                .map(|(name, value)| Some((name.clone(), convert(value)?)))
                .collect()
        };
        Ok(self.read_with(key, entries)?.unwrap_or_default())
    }

    /// What the given choice means.
    pub fn choice<T: Clone>(&self, key: &Key, named: &[(&str, T)]) -> Result<Option<T>> {
        self.read_with(key, |value| meaning(value, named))
    }

    pub fn choice_or_default<T: Clone>(&self, key: &Key, named: &[(&str, T)]) -> Result<T> {
        self.or_default_with(key, |value| meaning(value, named))
    }

    /// Relative to the scenario. One typed with `--set` may also be relative to the shell's folder.
    pub fn path(&self, key: &Key) -> Result<Option<PathBuf>> {
        let path = key.path;
        let is_typed = self.place(path).starts_with("--set");
        let Some(file) = self.read::<String>(key)? else {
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

fn meaning<T: Clone>(value: &Value, named: &[(&str, T)]) -> Option<T> {
    let found = named.iter().find(|entry| Some(entry.0) == value.as_str());
    found.map(|entry| entry.1.clone())
}

/// Each table with the names of its keys. The top level comes first, under the empty name, and
/// also lists the tables.
pub fn names_by_table(declared: &[Key]) -> Vec<(&'static str, Vec<&'static str>)> {
    let mut tables = vec![("", Vec::new())];
    for key in declared {
        let known = tables.iter().position(|(name, _)| *name == key.table());
        let place = known.unwrap_or_else(|| {
            tables[0].1.push(key.table());
            tables.push((key.table(), Vec::new()));
            tables.len() - 1
        });
        if !tables[place].1.contains(&key.name()) {
            tables[place].1.push(key.name());
        }
    }
    tables
}

pub fn numbers(value: &Value) -> Option<Vec<f64>> {
    Vec::from_value(value)
}
