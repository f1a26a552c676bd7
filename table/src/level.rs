//! A category's level: which spellings are one, and in what order levels stand.

use crate::names::{natural_order, normal_form};
use crate::number::Decimal;
use compact_str::{CompactString, format_compact};
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;

/// Codes that differ as text are different levels, except that `1`, `1.0` and `1.0e+00` are one,
/// and so are `TRUE` and `True`. Numbers come first, by value, and then words in natural order.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "CompactString", into = "CompactString")]
pub struct Level {
    /// Most are short, and a run may have a million.
    text: CompactString,
    number: Option<f64>,
}

impl Level {
    pub fn new(text: &str) -> Self {
        Self::with_mark(&normal_form(text.trim()), Decimal::Point)
    }

    pub(crate) fn with_mark(text: &str, decimal: Decimal) -> Self {
        let Some(value) = decimal.parse(text) else {
            return Self {
                text: text.into(),
                number: None,
            };
        };
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Self {
                text: text.into(),
                number: Some(value),
            };
        }
        let (mark, group) = decimal.marks();
        let is_code = |c: char| c.is_ascii_digit() || c == mark;
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        // `1E5` may well be a code, where `1.0E5` and `1e+05` are numbers as programs print them.
        if unsigned.chars().all(|c| c.is_ascii_alphanumeric()) && unsigned.contains(['e', 'E']) {
            return Self {
                text: text.into(),
                number: Some(value),
            };
        } else if !unsigned.chars().all(is_code) || text.contains(group) {
            return Self::from(value);
        }
        let (whole, fraction) = unsigned.split_once(mark).unwrap_or((unsigned, ""));
        let sign = if value < 0.0 { "-" } else { "" };
        let whole = if whole.is_empty() { "0" } else { whole };
        let text = match fraction.bytes().all(|digit| digit == b'0') {
            true => format_compact!("{sign}{whole}"),
            false => format_compact!("{sign}{whole}.{fraction}"),
        };
        Self {
            text,
            number: Some(value + 0.0),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn number(&self) -> Option<f64> {
        self.number
    }

    /// What to call each of a column's levels: a number by its value, unless two would look alike.
    pub fn names(levels: &[Self]) -> Vec<String> {
        let mut values: Vec<f64> = levels.iter().filter_map(Self::number).collect();
        values.sort_by(f64::total_cmp);
        let are_apart = values.windows(2).all(|pair| pair[0] != pair[1]);
        let name = |level: &Self| match level.number {
            Some(value) if are_apart && value.abs() < 1e15 && !level.text.contains(['e', 'E']) => {
                value.to_string()
            }
            _ => level.text.to_string(),
        };
        levels.iter().map(name).collect()
    }

    fn is_truth_value(&self) -> bool {
        ["true", "false"]
            .iter()
            .any(|word| self.text.eq_ignore_ascii_case(word))
    }
}

impl From<f64> for Level {
    fn from(value: f64) -> Self {
        // Adding 0 turns −0 into 0.
        Self {
            text: format_compact!("{}", value + 0.0),
            number: Some(value + 0.0),
        }
    }
}

impl From<CompactString> for Level {
    fn from(text: CompactString) -> Self {
        Self {
            number: text.parse().ok().filter(|value: &f64| value.is_finite()),
            text,
        }
    }
}

impl From<Level> for CompactString {
    fn from(level: Level) -> Self {
        level.text
    }
}

impl From<Level> for String {
    fn from(level: Level) -> Self {
        level.text.into()
    }
}

impl Ord for Level {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self.number, other.number) {
            (Some(a), Some(b)) => a.total_cmp(&b).then_with(|| self.text.cmp(&other.text)),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (None, None) if self.text == other.text => Ordering::Equal,
            (None, None) => {
                match natural_order(&self.text.to_lowercase(), &other.text.to_lowercase()) {
                    Ordering::Equal if !self.is_truth_value() => self.text.cmp(&other.text),
                    order => order,
                }
            }
        }
    }
}

impl PartialOrd for Level {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Level {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Level {}

impl std::fmt::Display for Level {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.text.fmt(f)
    }
}
