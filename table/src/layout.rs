//! Works out a delimited file's separator, and where its header and its rows begin.

use crate::names::fold;
use crate::number::{Decimal, is_missing, is_number};
use crate::records::{Record, Records, SPACES, declared_delimiter, prepared};
use crate::text::Text;
use std::collections::{BTreeMap, HashSet};

const SAMPLE_RECORDS: usize = 300;
const SAMPLE_BYTES: usize = 1 << 20;

/// What the caller knows about a table before it is read.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// Names that the header is likely to hold.
    pub expected: Vec<String>,
    pub header: Option<bool>,
    pub decimal: Option<Decimal>,
}

pub(crate) struct Layout {
    pub delimiter: u8,
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// The first line that may hold a row.
    pub first_line: usize,
}

/// The front of a file, split by one candidate delimiter.
struct Sample {
    delimiter: u8,
    records: Vec<Record>,
    /// The commonest count of cells.
    width: usize,
    /// The record that holds the most expected names, and how many.
    named: Option<(usize, usize)>,
}

impl Layout {
    pub fn of(text: &Text, hints: &Hints) -> Result<Self, String> {
        let expected = hints.expected.iter().filter(|name| !is_number(name)).map(|name| fold(name)).collect();
        let declared = declared_delimiter(text);
        let front = front(&text.content);
        let candidates = declared.map_or(vec![SPACES, b'|', b',', b';', b'\t'], |declared| vec![declared]);
        let samples = candidates.into_iter().filter_map(|delimiter| {
            let content = prepared(front, delimiter);
            let records =
                Records::new(&content, delimiter).filter(|record| declared.is_none() || record.line > 1);
            Sample::new(delimiter, records.take(SAMPLE_RECORDS).collect(), &expected)
        });
        let best = samples.map(|sample| (sample.score(), sample)).max_by(|a, b| a.0.total_cmp(&b.0));
        best.ok_or_else(|| format!("{} is empty: check the path", text.source))?.1.layout(text, hints)
    }
}

/// Whole lines from the start: enough to judge by.
fn front(content: &str) -> &str {
    let ends = content.match_indices('\n').map(|(end, _)| end).enumerate();
    let mut enough =
        ends.skip_while(|&(line, end)| line < 4 || (end < SAMPLE_BYTES && line < 4 * SAMPLE_RECORDS));
    enough.next().map_or(content, |(_, end)| &content[..end])
}

/// `# note` is always a comment, and `#note` unless it is as wide as a row.
pub(crate) fn is_comment(record: &Record, width: usize) -> bool {
    let first = record.first();
    first.starts_with('#') && (first == "#" || first.starts_with("# ") || record.width() != width)
}

fn is_word(cell: &str) -> bool {
    !is_missing(cell) && !is_number(cell)
}

/// A record's cells as column names. NumPy writes its header as a comment.
fn names(record: &Record, width: usize) -> Vec<String> {
    let mut names: Vec<String> = record.cells().map(str::to_owned).collect();
    if names[0] == "#" && names.len() > width {
        names.remove(0);
    } else if let Some(rest) = names[0].strip_prefix('#') {
        names[0] = rest.trim().to_owned();
    }
    names
}

impl Sample {
    fn new(delimiter: u8, records: Vec<Record>, expected: &HashSet<String>) -> Option<Self> {
        let rows: Vec<&Record> = records.iter().filter(|record| !record.first().starts_with('#')).collect();
        let mut counts = BTreeMap::new();
        // Later records weigh more, so that a long preamble does not outvote a short table.
        for (place, record) in rows.iter().enumerate() {
            *counts.entry(record.width()).or_insert(0) += 1 + place;
        }
        let width = counts.into_iter().max_by_key(|&(_, weight)| weight)?.0;
        let matches = |record: &Record| {
            let found: HashSet<String> = names(record, width).iter().map(|name| fold(name)).collect();
            found.intersection(expected).count()
        };
        let named = records.iter().map(matches).enumerate().rev().filter(|&(_, matches)| matches > 0);
        let named =
            named.max_by_key(|&(place, matches)| (matches, names(&records[place], width).len() == width));
        Some(Self { delimiter, records, width, named })
    }

    fn rows(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(|record| record.width() == self.width && !is_comment(record, self.width))
    }

    /// High where rows are equally wide, cells are numbers, and the expected names appear.
    fn score(&self) -> f64 {
        let rows = self.rows().count() as f64;
        let records = self.records.iter().filter(|record| !is_comment(record, self.width)).count() as f64;
        let numbers = self.rows().flat_map(Record::cells).filter(|cell| is_number(cell)).count() as f64;
        let naming = self.named.map_or(0.0, |(place, matches)| {
            2.0 * matches as f64
                + 0.5 * f64::from(names(&self.records[place], self.width).len() == self.width)
        });
        let splits = if self.width > 1 { 0.4 } else { 0.0 };
        naming + splits + rows / records.max(1.0) + numbers / (rows * self.width as f64).max(1.0)
    }

    fn layout(&self, text: &Text, hints: &Hints) -> Result<Layout, String> {
        let named = self.named.filter(|_| hints.header != Some(false));
        let first = match named {
            Some((place, _)) => &self.records[place],
            None => self.rows().find(|record| !self.is_padded_title(record)).unwrap_or(&self.records[0]),
        };
        let above = self.records.iter().take_while(|record| record.line < first.line);
        let has_header = hints.header.unwrap_or_else(|| named.is_some() || self.heads_numbers(first));
        if has_header {
            let header = self.header(first);
            let (width, first_line) = (header.len(), first.line + 1);
            return Ok(Layout { delimiter: self.delimiter, header: Some(header), width, first_line });
        }
        let counts_up = first.cells().enumerate().all(|(place, cell)| cell == place.to_string());
        if hints.header.is_none() && self.width > 2 && counts_up {
            let message = "0, 1, 2, … could be a header or a row: set `header = true` or `header = false`";
            return Err(text.error(first.line, message));
        }
        // Numbers above the first whole row are a broken row, not a title.
        let mut numeric =
            above.filter(|record| !is_comment(record, self.width) && !record.cells().any(is_word));
        let first_line = numeric.next().unwrap_or(first).line;
        Ok(Layout { delimiter: self.delimiter, header: None, width: self.width, first_line })
    }

    /// A spreadsheet fills a title's row with empty cells.
    fn is_padded_title(&self, record: &Record) -> bool {
        self.width > 1 && is_word(record.first()) && record.cells().skip(1).all(str::is_empty)
    }

    /// Whether `record` has a word above a column of numbers, or stands alone with only words.
    fn heads_numbers(&self, record: &Record) -> bool {
        let mut balance = vec![0i64; self.width];
        let mut below = self.rows().filter(|row| row.line > record.line).peekable();
        if below.peek().is_none() {
            return record.cells().all(is_word) && self.width != 2;
        }
        for row in below {
            for (balance, cell) in balance.iter_mut().zip(row.cells()) {
                *balance += i64::from(is_number(cell)) - i64::from(is_word(cell));
            }
        }
        record.cells().zip(balance).any(|(cell, balance)| balance > 0 && is_word(cell))
    }

    fn header(&self, record: &Record) -> Vec<String> {
        let mut header = names(record, self.width);
        let below = || self.rows().filter(|row| row.line > record.line);
        // R leaves the column of row names out of the header. With commas, a row that is one cell
        // too long more likely holds a decimal comma.
        let has_row_names = header.len() + 1 == self.width
            && self.delimiter != b','
            && below().all(|row| row.cells().last() != Some(""))
            && below().map(Record::first).collect::<HashSet<_>>().len() == below().count();
        if has_row_names {
            header.insert(0, String::new());
        }
        while header.len() > self.width && header.last().is_some_and(String::is_empty) {
            header.pop();
        }
        header
    }
}
