//! How a key of a scenario or a policy is declared. Only a declared key can be read, and the checks,
//! the reference pages, the JSON Schema and the clients' lists all come from the declarations.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::time::Duration;
use toml::Value;

#[derive(Clone, Copy)]
pub struct Key {
    /// `table.key`, or just the name at the top level.
    pub path: &'static str,
    pub value: Type,
    pub default: KeyDefault,
    /// For the reference page, in Markdown.
    pub meaning: &'static str,
    /// No value of it can choose rows, or give one row most of a sum. So a site may run it unread.
    pub is_plain: bool,
    /// A kind lists it only to say why it has no use there.
    pub refusal: Option<&'static str>,
}

#[derive(Clone, Copy)]
pub enum KeyDefault {
    None,
    Required,
    /// As it would be typed after `--set`.
    Value(&'static str),
    /// It depends on something else, as these words say.
    Words(&'static str),
}

impl Key {
    pub const fn new(path: &'static str, value: Type, meaning: &'static str) -> Self {
        Self {
            path,
            value,
            default: KeyDefault::None,
            meaning,
            is_plain: false,
            refusal: None,
        }
    }

    pub const fn default(mut self, value: &'static str) -> Self {
        self.default = KeyDefault::Value(value);
        self
    }

    pub const fn default_in_words(mut self, words: &'static str) -> Self {
        self.default = KeyDefault::Words(words);
        self
    }

    pub const fn required(mut self) -> Self {
        self.default = KeyDefault::Required;
        self
    }

    pub const fn plain(mut self) -> Self {
        self.is_plain = true;
        self
    }

    /// The reason goes on from "has no use with this `kind`,".
    pub const fn refused(mut self, reason: &'static str) -> Self {
        self.refusal = Some(reason);
        self
    }

    /// Empty at the top level.
    pub fn table(&self) -> &'static str {
        self.path.split_once('.').map_or("", |(table, _)| table)
    }

    pub fn name(&self) -> &'static str {
        self.path
            .split_once('.')
            .map_or(self.path, |(_, name)| name)
    }

    pub fn default_value(&self) -> Option<Value> {
        match self.default {
            KeyDefault::Value(text) => Some(typed(text)),
            _ => None,
        }
    }
}

/// What is not TOML is text.
pub(crate) fn typed(text: &str) -> Value {
    text.parse().unwrap_or_else(|_| Value::from(text))
}

/// The values that a key takes.
#[derive(Clone, Copy)]
pub struct Type {
    pub form: Form,
    /// They go on from "must be". Choices need none, and are listed behind them.
    pub words: &'static str,
}

#[derive(Clone, Copy)]
pub enum Form {
    Flag,
    Text,
    /// A text, or a whole number that stands for its digits.
    Name,
    /// A path, relative to the scenario.
    File,
    /// Anything that a table's cell could hold.
    Cell,
    /// Always finite.
    Number(Bound<f64>, Bound<f64>),
    Whole(Bound<f64>, Bound<f64>),
    Choice(fn() -> Vec<&'static str>),
    List(&'static Form),
    /// With names of the user's own.
    Table(&'static Form),
    Either(&'static [Form]),
}

impl Type {
    pub const FLAG: Self = Self::new(Form::Flag, "true or false");
    pub const TEXT: Self = Self::new(Form::Name, "a text in quotes");
    pub const FILE: Self = Self::new(Form::File, "a file's name in quotes");
    pub const NAMES: Self = Self::new(Form::NAMES, "a list of names, such as [\"a\", \"b\"]");
    pub const POSITIVE: Self =
        Self::new(Form::Number(Excluded(0.0), Unbounded), "a number above 0");
    pub const NOT_NEGATIVE: Self =
        Self::new(Form::Number(Included(0.0), Unbounded), "a number from 0");
    pub const WHOLE: Self = Self::new(
        Form::Whole(Included(0.0), Unbounded),
        "a whole number from 0",
    );
    /// Up to where every whole number is still exact as an `f64`.
    pub const COUNT: Self = Self::new(
        Form::Whole(Included(1.0), Included(1e15)),
        "a whole number from 1 to 1e15",
    );
    pub const SECONDS: Self = Self::new(
        Form::Number(Included(0.1), Included(1e7)),
        "a number of seconds from 0.1 to 1e7",
    );

    pub const fn new(form: Form, words: &'static str) -> Self {
        Self { form, words }
    }

    pub const fn choice(names: fn() -> Vec<&'static str>) -> Self {
        Self::new(Form::Choice(names), "")
    }

    /// The words, with the choices.
    pub fn description(&self) -> String {
        let choices = self
            .form
            .choices()
            .into_iter()
            .map(|name| format!("`{name}`"));
        let words = Some(self.words.to_owned()).filter(|words| !words.is_empty());
        let mut all: Vec<String> = words.into_iter().chain(choices).collect();
        let last = all.pop().unwrap_or_default();
        match all.is_empty() {
            true => last,
            false => format!("{} or {last}", all.join(", ")),
        }
    }
}

impl Form {
    pub const NUMBER: Self = Self::Number(Unbounded, Unbounded);
    pub const NUMBERS: Self = Self::List(&Self::NUMBER);
    pub const NAMES: Self = Self::List(&Self::Name);
    pub const CELLS: Self = Self::List(&Self::Cell);

    pub fn admits(&self, value: &Value) -> bool {
        let within =
            |range: (Bound<f64>, Bound<f64>)| number(value).filter(|number| range.contains(number));
        match *self {
            Self::Flag => value.is_bool(),
            Self::Text => value.is_str(),
            Self::Name | Self::File => String::from_value(value).is_some(),
            Self::Cell => cell(value).is_some(),
            Self::Number(least, most) => within((least, most)).is_some(),
            Self::Whole(least, most) => {
                within((least, most)).is_some_and(|number| number.fract() == 0.0)
            }
            Self::Choice(names) => value.as_str().is_some_and(|name| names().contains(&name)),
            Self::List(item) => value
                .as_array()
                .is_some_and(|items| items.iter().all(|value| item.admits(value))),
            Self::Table(entry) => value
                .as_table()
                .is_some_and(|table| table.values().all(|value| entry.admits(value))),
            Self::Either(forms) => forms.iter().any(|form| form.admits(value)),
        }
    }

    pub fn choices(&self) -> Vec<&'static str> {
        match self {
            Self::Choice(names) => names(),
            Self::Either(forms) => forms.iter().flat_map(Self::choices).collect(),
            _ => Vec::new(),
        }
    }
}

/// The names in a list of choices with their meanings.
pub fn names<T>(named: &[(&'static str, T)]) -> Vec<&'static str> {
    named.iter().map(|entry| entry.0).collect()
}

pub trait FromValue: Sized {
    fn from_value(value: &Value) -> Option<Self>;
}

impl FromValue for bool {
    fn from_value(value: &Value) -> Option<Self> {
        value.as_bool()
    }
}

impl FromValue for f64 {
    fn from_value(value: &Value) -> Option<Self> {
        number(value)
    }
}

impl FromValue for u64 {
    fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::Integer(whole) => Self::try_from(*whole).ok(),
            _ => number(value).map(|number| number as Self),
        }
    }
}

impl FromValue for usize {
    fn from_value(value: &Value) -> Option<Self> {
        u64::from_value(value)?.try_into().ok()
    }
}

impl FromValue for Duration {
    fn from_value(value: &Value) -> Option<Self> {
        Self::try_from_secs_f64(number(value)?).ok()
    }
}

impl FromValue for String {
    fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::String(_) | Value::Integer(_) => cell(value),
            _ => None,
        }
    }
}

impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: &Value) -> Option<Self> {
        value.as_array()?.iter().map(T::from_value).collect()
    }
}

pub fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
        .filter(|number| number.is_finite())
}

/// A value as it would stand in a table's cell.
pub fn cell(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Array(_) | Value::Table(_) => None,
        other => Some(other.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_admits_its_values_and_no_others() {
        const STEP: Form = Form::Either(&[Type::POSITIVE.form, Form::Choice(|| vec!["fast"])]);
        for (form, admitted, refused) in [
            (Type::COUNT.form, "1; 1e15; 2.0", "0; 1.5; 2e15; '1'; nan"),
            (Type::NOT_NEGATIVE.form, "0; 0.5", "-1; inf; true"),
            (Form::Name, "'a'; 7", "7.5; ['a']"),
            (Form::Text, "'7'", "7"),
            (Form::CELLS, "[]; ['.', -99, 0.5, true]", "'.'; [[1]]"),
            (
                Form::Table(&Form::NUMBERS),
                "{}; { a = [0, 1.5] }",
                "[[0]]; { a = 0 }; { a = [nan] }",
            ),
            (STEP, "0.1; 'fast'", "0; 'slow'"),
        ] {
            for (values, is_admitted) in [(admitted, true), (refused, false)] {
                for value in values.split("; ") {
                    assert_eq!(form.admits(&value.parse().unwrap()), is_admitted, "{value}");
                }
            }
        }
    }
}
