//! The commonest line of a large file: no quotes, no padding, and mostly plain numbers. Its
//! numbers go straight to their block. Any other line is left to [`super::records::Records`].

use super::tally::Tally;
use crate::number::{Decimal, Plain};
use crate::table::Column;

/// After so many lines in a row that are not simple, the rest of a chunk is not tried.
const PATIENCE: usize = 8;

#[derive(Default)]
pub(super) struct SimpleLine<'a> {
    /// For each column: whether a plain number in it needs no second look.
    is_numeric: Vec<bool>,
    /// The decimal places of each column's plain number, or [`OTHER`].
    places: Vec<u8>,
    /// Each further cell in use: its column, the place of its value, and its text.
    pub others: Vec<(usize, usize, &'a str)>,
    failures: usize,
}

const OTHER: u8 = u8::MAX;

/// A column's first numbers may be dates, and so do need one.
fn is_numeric(column: &Column, tally: &Tally) -> bool {
    let is_read_plainly =
        column.slot.is_some() && !column.is_verbatim && column.decimal == Some(Decimal::Point);
    is_read_plainly && column.missing.is_empty() && tally.basic_dates < tally.numbers
}

impl<'a> SimpleLine<'a> {
    /// Appends the values of the line that `text` begins with, with a stand-in for each of `others`,
    /// and returns its length. `None`, with nothing changed, if it is not simple.
    pub fn read(
        &mut self,
        text: &'a str,
        delimiter: u8,
        columns: &[Column],
        tallies: &mut [Tally],
        values: &mut Vec<f64>,
    ) -> Option<usize> {
        if self.failures >= PATIENCE || text.starts_with('#') {
            return None;
        } else if self.failures > 0 || self.is_numeric.is_empty() {
            self.is_numeric = columns
                .iter()
                .zip(&*tallies)
                .map(|(column, tally)| is_numeric(column, tally))
                .collect();
            self.places.resize(columns.len(), OTHER);
        }
        let first = values.len();
        let Some(length) = self.split(text, delimiter, columns, values) else {
            values.truncate(first);
            self.failures += 1;
            return None;
        };
        self.failures = 0;
        for ((tally, &places), column) in tallies.iter_mut().zip(&self.places).zip(columns) {
            if places != OTHER {
                let value = if places == 3 {
                    values[first + column.slot.unwrap_or(0)]
                } else {
                    0.0
                };
                tally.numbers += 1;
                tally.evidence.note_plain(Plain {
                    value,
                    places: places.into(),
                });
            }
        }
        Some(length)
    }

    fn split(
        &mut self,
        text: &'a str,
        delimiter: u8,
        columns: &[Column],
        values: &mut Vec<f64>,
    ) -> Option<usize> {
        let (bytes, last) = (text.as_bytes(), columns.len().checked_sub(1)?);
        let (mut at, mut has_number) = (0, false);
        self.others.clear();
        for (column, (places, &is_numeric)) in
            self.places.iter_mut().zip(&self.is_numeric).enumerate()
        {
            let (rest, end) = (&bytes[at..], if column == last { b'\n' } else { delimiter });
            if is_numeric
                && let Some((plain, length)) = Plain::parse_front(rest)
                && rest.get(length) == Some(&end)
            {
                values.push(plain.value);
                *places = plain.places.min(usize::from(OTHER) - 1) as u8;
                has_number = true;
                at += length + 1;
                continue;
            }
            let length = rest
                .iter()
                .position(|&byte| byte == delimiter || byte == b'\n')?;
            let is_bare = |byte: &u8| byte.is_ascii_graphic() && *byte != b'"';
            let cell = &rest[..length];
            if rest[length] != end
                || !cell.first().is_none_or(is_bare)
                || !cell.last().is_none_or(is_bare)
            {
                return None;
            }
            *places = OTHER;
            if columns[column].slot.is_some() {
                self.others
                    .push((column, values.len(), &text[at..at + length]));
                values.push(0.0);
            }
            at += length + 1;
        }
        has_number.then_some(at)
    }
}
