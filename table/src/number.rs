//! Numbers as spreadsheets write them.

use serde::{Deserialize, Serialize};

/// The mark before a number's fraction. The other mark may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Decimal {
    Point,
    Comma,
}

pub fn is_missing(cell: &str) -> bool {
    const MARKS: [&str; 8] = ["", "?", "na", "nan", "n/a", "#n/a", "<na>", "null"];
    cell.len() <= 4 && MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

pub(crate) fn is_number(cell: &str) -> bool {
    Decimal::Point.parse(cell).or_else(|| Decimal::Comma.parse(cell)).is_some()
}

impl Decimal {
    /// `None` unless the cell is a finite number.
    pub fn parse(self, cell: &str) -> Option<f64> {
        let plain = if self == Self::Point || !cell.contains('.') { cell.parse().ok() } else { None };
        plain.or_else(|| self.parse_marked(cell)).filter(|value: &f64| value.is_finite())
    }

    fn parse_marked(self, cell: &str) -> Option<f64> {
        let (mark, group) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let digits = cell.strip_prefix(['-', '+', '−']).unwrap_or(cell);
        if !digits.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
            return None;
        }
        let sign = if cell.starts_with(['-', '−']) { "-" } else { "" };
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let groups: Vec<&str> = whole.split([group, ' ', '\u{A0}', '\u{202F}', '\'', '’']).collect();
        let is_grouped = (1..=3).contains(&groups[0].len())
            && !whole.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit()));
        if groups.len() > 1 && !is_grouped {
            return None;
        }
        let point = if digits.contains(mark) { "." } else { "" };
        format!("{sign}{}{point}{fraction}", groups.concat()).replace('−', "-").parse().ok()
    }
}

/// What some cells show about their decimal mark.
#[derive(Clone, Copy, Default)]
pub(crate) struct Evidence {
    points: usize,
    commas: usize,
    /// Cells such as `1,234`, which can be read both ways.
    has_open_comma: bool,
}

impl Evidence {
    pub fn note(&mut self, cell: &str) {
        let Some(mark) = cell.rfind(['.', ',']) else { return };
        let is_comma = cell.as_bytes()[mark] == b',';
        // Most cells need no second reading: only three digits can be a group.
        if !is_comma && cell.len() - mark != 4 {
            self.points += usize::from(cell.ends_with(|c: char| c.is_ascii_digit()) && is_number(cell));
            return;
        }
        match (Decimal::Point.parse(cell), Decimal::Comma.parse(cell)) {
            (Some(_), None) => self.points += 1,
            (None, Some(_)) => self.commas += 1,
            (Some(_), Some(_)) => self.has_open_comma |= is_comma,
            (None, None) => {}
        }
    }

    pub fn add(self, other: &Self) -> Self {
        Self { points: self.points + other.points, commas: self.commas + other.commas, ..self }
    }

    /// A column's mark, from its own cells or else the whole table's. `None` if it is ambiguous.
    pub fn decide(self, table: Self, delimiter: u8) -> Option<Decimal> {
        match (self.points, self.commas, table.points, table.commas) {
            (0, 0, 0, 1..) => Some(Decimal::Comma),
            (0, 0, 0, 0) if self.has_open_comma => (delimiter == b';').then_some(Decimal::Comma),
            (0, 0, 1.., 1..) if self.has_open_comma => None,
            (points, commas, ..) => Some(if commas > points { Decimal::Comma } else { Decimal::Point }),
        }
    }
}
