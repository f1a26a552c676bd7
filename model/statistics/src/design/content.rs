//! What sorts of cell a column holds: numbers, words, and words that look like numbers.

use dnewton_table::{Cell, Row, Table, is_number, resembles_a_date};
use std::collections::HashMap;

/// What one column holds: the count of each sort of cell, and its first row.
#[derive(Clone, Default)]
pub(super) struct Content<'a> {
    pub numbers: usize,
    pub first_number: Option<Row<'a>>,
    pub words: usize,
    pub first_word: Option<Row<'a>>,
    /// The first word that is a number in disguise, such as `5%`.
    pub disguised: Option<Row<'a>>,
    /// The first word that is no band, such as `25-34` or `65+`.
    pub unbanded: Option<Row<'a>>,
    pub with_unit: Option<Row<'a>>,
}

/// Whether each row is whole, and the content of each column that has a word.
pub(super) fn sort_cells<'a>(
    table: &'a Table,
    columns: &[usize],
) -> (Vec<bool>, HashMap<usize, Content<'a>>) {
    let mut kept = vec![true; table.len()];
    let mut contents = vec![Content::default(); columns.len()];
    // Rows of numbers alone, but for the first, need only be counted.
    let (mut has_seen_plain, mut plain) = (false, 0);
    for (row, kept) in table.rows().zip(&mut kept).filter(|_| !table.is_sparse()) {
        if row.plain_numbers().is_some() && std::mem::replace(&mut has_seen_plain, true) {
            plain += 1;
            continue;
        }
        for (&column, content) in columns.iter().zip(&mut contents) {
            match row.cell(column) {
                Cell::Missing => *kept = false,
                Cell::Number(_) => {
                    content.numbers += 1;
                    content.first_number.get_or_insert(row);
                }
                Cell::Word(word) => content.note_word(word, row),
            }
        }
    }
    for content in &mut contents {
        content.numbers += plain;
    }
    (
        kept,
        columns
            .iter()
            .copied()
            .zip(contents)
            .filter(|(_, content)| content.words > 0)
            .collect(),
    )
}

impl<'a> Content<'a> {
    fn note_word(&mut self, word: &str, row: Row<'a>) {
        self.words += 1;
        self.first_word.get_or_insert(row);
        let bare = word.trim_start_matches([
            '$', '€', '£', '¥', '(', '-', '+', '−', '<', '>', '≤', '≥', '.', ' ', '\'', '=',
        ]);
        let suffix = bare.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == ',');
        let (prefix, digits) = (
            &word[..word.len() - bare.len()],
            &bare[..bare.len() - suffix.len()],
        );
        let suffix = suffix.trim_start();
        let has_second_number = suffix.contains(|c: char| c.is_ascii_digit());
        let is_band = prefix.is_empty()
            && !digits.is_empty()
            && (suffix == "+" || (suffix.starts_with(['-', '–']) && has_second_number));
        let is_date = suffix.matches(['/', '-', '.']).count() + digits.matches('.').count() >= 2
            && !suffix.contains(char::is_alphabetic)
            && digits.contains('.') != has_second_number;
        if resembles_a_date(word) {
            self.disguised.get_or_insert(row);
        }
        if !is_band || is_date {
            self.unbanded.get_or_insert(row);
        }
        let is_bound = prefix.contains(['<', '>', '≤', '≥']);
        let is_quantity =
            matches!(suffix, "" | "%" | ")" | "$" | "€" | "£" | "¥") || suffix.starts_with(':');
        if digits.is_empty() {
        } else if is_date || is_number(word) || (is_quantity && !is_bound) {
            self.disguised.get_or_insert(row);
        } else if is_bound
            || !(is_band
                || has_second_number
                || ["st", "nd", "rd", "th"]
                    .iter()
                    .any(|ordinal| suffix.starts_with(ordinal)))
        {
            self.with_unit.get_or_insert(row);
        }
    }
}
