//! Numbers as spreadsheets write them.

use crate::names::normal_form;
use serde::{Deserialize, Serialize};

/// The mark before a number's fraction. The other mark may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Decimal {
    Point,
    Comma,
}

/// `Na` and `Nan` are words: sodium, and a name.
pub fn is_missing(cell: &str) -> bool {
    const MARKS: [&str; 9] = ["", ".", "?", "na", "nan", "n/a", "#n/a", "<na>", "null"];
    cell.len() <= 4
        && !matches!(cell, "Na" | "Nan")
        && MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// A scenario's further marks for a missing value. A number matches by its value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct MissingMarks {
    words: Vec<String>,
    numbers: Vec<f64>,
    are_all: bool,
}

impl MissingMarks {
    pub fn new(marks: &[String], are_all: bool) -> Self {
        let words = marks
            .iter()
            .map(|mark| normal_form(mark.trim()).into_owned())
            .collect();
        Self {
            words,
            are_all,
            numbers: marks
                .iter()
                .filter_map(|mark| Decimal::Point.parse(mark))
                .collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    #[inline]
    pub fn marks_number(&self, value: f64) -> bool {
        !self.numbers.is_empty() && self.numbers.contains(&value)
    }

    pub fn marks(&self, text: &str, value: Option<f64>) -> bool {
        (if self.are_all {
            text.is_empty()
        } else {
            is_missing(text)
        }) || self.words.iter().any(|word| word == text)
            || value.is_some_and(|value| self.marks_number(value))
    }
}

/// Digits with a sign and a point at most.
#[derive(Clone, Copy)]
pub(crate) struct Plain {
    pub value: f64,
    /// Its count of decimal places.
    pub places: usize,
}

impl Plain {
    pub fn parse(cell: &str) -> Option<Self> {
        Self::parse_front(cell.as_bytes())
            .filter(|(_, length)| *length == cell.len())
            .map(|(plain, _)| plain)
    }

    /// The number that `bytes` begin with, and its length. Up to 15 digits and their power of ten are
    /// exact, so one division rounds correctly.
    #[inline(always)]
    pub fn parse_front(bytes: &[u8]) -> Option<(Self, usize)> {
        const POWERS: [f64; 16] = [
            1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
        ];
        let sign = usize::from(bytes.first() == Some(&b'-'));
        let mut whole: i64 = 0;
        let point = read_digits(bytes, sign, &mut whole);
        let end = if bytes.get(point) == Some(&b'.') {
            read_fraction(bytes, point + 1, &mut whole)
        } else {
            point
        };
        let places = end.saturating_sub(point + 1);
        let value = match point - sign + places {
            0 => return None,
            // The sign is set without a branch, which could not be predicted.
            1..=15 => {
                f64::from_bits((whole as f64 / POWERS[places]).to_bits() | (sign as u64) << 63)
            }
            _ => str::from_utf8(&bytes[..end])
                .ok()?
                .parse()
                .ok()
                .filter(|value: &f64| value.is_finite())?,
        };
        Some((Self { value, places }, end))
    }
}

/// Appends the digits from `at` on to `whole`, and returns where they end.
#[inline(always)]
fn read_digits(bytes: &[u8], mut at: usize, whole: &mut i64) -> usize {
    while let Some(digit @ 0..=9) = bytes.get(at).map(|byte| byte.wrapping_sub(b'0')) {
        *whole = whole.wrapping_mul(10).wrapping_add(i64::from(digit));
        at += 1;
    }
    at
}

/// The same, with the first eight bytes at once: a fraction is long, and its length hard to predict.
#[inline(always)]
fn read_fraction(bytes: &[u8], at: usize, whole: &mut i64) -> usize {
    const EACH: u64 = 0x0101_0101_0101_0101;
    const POWERS: [i64; 9] = [
        1,
        10,
        100,
        1_000,
        10_000,
        100_000,
        1_000_000,
        10_000_000,
        100_000_000,
    ];
    let Some(eight) = bytes[at..].first_chunk() else {
        return read_digits(bytes, at, whole);
    };
    let values = u64::from_le_bytes(*eight) ^ (EACH * u64::from(b'0'));
    // Adding 0x76 sets the top bit of any byte above 9.
    let others = (values.wrapping_add(EACH * 0x76) | values) & (EACH * 0x80);
    let count = others.trailing_zeros() / 8;
    let digits = values.unbounded_shl(64 - 8 * count);
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    let number = fours.wrapping_mul(10_000 << 32 | 1) >> 32;
    *whole = whole
        .wrapping_mul(POWERS[count as usize])
        .wrapping_add(number as i64);
    if count < 8 {
        at + count as usize
    } else {
        read_digits(bytes, at + 8, whole)
    }
}

pub fn is_number(cell: &str) -> bool {
    Decimal::Point
        .parse(cell)
        .or_else(|| Decimal::Comma.parse(cell))
        .is_some()
}

impl Decimal {
    /// The decimal mark, and the mark that may group thousands.
    pub(crate) fn marks(self) -> (char, char) {
        if self == Self::Point {
            ('.', ',')
        } else {
            (',', '.')
        }
    }

    /// `None` unless the cell is a finite number.
    pub fn parse(self, cell: &str) -> Option<f64> {
        let plain = if self == Self::Point || !cell.contains('.') {
            Plain::parse(cell).map_or_else(|| cell.parse().ok(), |plain| Some(plain.value))
        } else {
            None
        };
        plain
            .or_else(|| self.parse_marked(cell))
            .filter(|value: &f64| value.is_finite())
    }

    fn parse_marked(self, cell: &str) -> Option<f64> {
        let (mark, group) = self.marks();
        let digits = cell.strip_prefix(['-', '+', '−']).unwrap_or(cell);
        if !digits.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
            return None;
        }
        let sign = if cell.starts_with(['-', '−']) {
            "-"
        } else {
            ""
        };
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let groups: Vec<&str> = whole
            .split([group, ' ', '\u{A0}', '\u{202F}', '\'', '’'])
            .collect();
        let is_grouped = (1..=3).contains(&groups[0].len())
            && !whole.starts_with('0')
            && groups[1..]
                .iter()
                .all(|group| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit()));
        if groups.len() > 1 && !is_grouped {
            return None;
        }
        let point = if digits.contains(mark) { "." } else { "" };
        format!("{sign}{}{point}{fraction}", groups.concat())
            .replace('−', "-")
            .parse()
            .ok()
    }
}

/// What some cells show about their decimal mark.
#[derive(Clone, Copy, Default)]
pub(crate) struct Evidence {
    points: usize,
    commas: usize,
    /// Cells such as `1,234` and `1.234`, which can be read both ways.
    open_commas: usize,
    open_points: usize,
    /// A cell such as `1,234.5` shows that thousands are grouped.
    has_groups: bool,
}

impl Evidence {
    pub fn note(&mut self, cell: &str) {
        let Some(mark) = cell.rfind(['.', ',']) else {
            return;
        };
        let is_comma = cell.as_bytes()[mark] == b',';
        self.has_groups |= cell[..mark].contains(['.', ',']) && is_number(cell);
        // Most cells need no second reading: only three digits can be a group.
        if !is_comma && cell.len() - mark != 4 {
            self.points +=
                usize::from(cell.ends_with(|c: char| c.is_ascii_digit()) && is_number(cell));
            return;
        }
        match (Decimal::Point.parse(cell), Decimal::Comma.parse(cell)) {
            (Some(_), None) => self.points += 1,
            (None, Some(_)) => self.commas += 1,
            (Some(_), Some(_)) if is_comma => self.open_commas += 1,
            (Some(_), Some(_)) => self.open_points += 1,
            (None, None) => {}
        }
    }

    #[inline]
    pub fn note_plain(&mut self, Plain { value, places }: Plain) {
        match places {
            0 => {}
            3 if (1.0..1000.0).contains(&value.abs()) => self.open_points += 1,
            _ => self.points += 1,
        }
    }

    pub fn add(self, other: &Self) -> Self {
        Self {
            points: self.points + other.points,
            commas: self.commas + other.commas,
            open_commas: self.open_commas + other.open_commas,
            open_points: self.open_points + other.open_points,
            has_groups: self.has_groups || other.has_groups,
        }
    }

    /// Whether the column has both marks, and no cell shows that one of them groups thousands.
    /// `7,589` among values such as `5.095` may then be a slip of the hand.
    pub fn has_stray_marks(self) -> bool {
        self.points + self.open_points > 0 && self.commas + self.open_commas > 0 && !self.has_groups
    }

    /// Whether the column's own cells leave its mark in real doubt.
    pub fn is_open(self, delimiter: u8) -> bool {
        self.points + self.commas == 0
            && !self.has_stray_marks()
            && (self.open_commas > 0 || (self.open_points > 0 && delimiter == b';'))
    }

    /// A column's mark, from its own cells or else the other columns in use. `None` if it is ambiguous.
    pub fn decide(self, others: Self, delimiter: u8) -> Option<Decimal> {
        let has_more_commas = (self.commas, self.open_commas) > (self.points, self.open_points);
        match (others.points, others.commas) {
            _ if !self.is_open(delimiter) => Some(if has_more_commas {
                Decimal::Comma
            } else {
                Decimal::Point
            }),
            (0, 1..) => Some(Decimal::Comma),
            (0, 0) if self.open_commas > 0 => (delimiter == b';').then_some(Decimal::Comma),
            (1.., 1..) if self.open_commas > 0 => None,
            _ => Some(Decimal::Point),
        }
    }
}
