//! Splits text into records of trimmed cells. Unlike the csv crate, it tells which were quoted,
//! and takes a run of spaces as one separator.

use crate::number::Plain;
use std::borrow::Cow;

/// The delimiter that stands for any run of spaces and tabs.
pub(crate) const SPACES: u8 = b' ';

#[derive(Clone, Default)]
pub(crate) struct Record<'a> {
    /// Counted from 1 at the start of the text.
    pub line: usize,
    pub offset: usize,
    pub cells: Vec<Cow<'a, str>>,
    /// For each cell: its number, if that was plain enough to be read on the way.
    pub numbers: Vec<Option<Plain>>,
    pub starts_quoted: bool,
    /// A quoted cell holds a line end.
    pub spans_lines: bool,
    /// An opening quote ran to the end of the text.
    pub is_unclosed: bool,
}

impl Record<'_> {
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| &**cell)
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }

    pub fn first(&self) -> &str {
        self.cells().next().unwrap_or_default()
    }

    pub fn starts_with_hash(&self) -> bool {
        !self.starts_quoted && self.first().starts_with('#')
    }
}

pub(crate) struct Records<'a> {
    content: &'a str,
    delimiter: u8,
    at: usize,
    pub lines_passed: usize,
}

impl<'a> Records<'a> {
    pub fn new(content: &'a str, delimiter: u8) -> Self {
        Self {
            content,
            delimiter,
            at: 0,
            lines_passed: 0,
        }
    }

    /// The text from the next line on.
    pub fn rest(&self) -> &'a str {
        &self.content[self.at..]
    }

    /// Passes a line of this `length` that was read otherwise.
    pub fn skip_line(&mut self, length: usize) {
        self.at += length;
        self.lines_passed += 1;
    }

    /// Reads the next record that is not blank. False at the end.
    pub fn read(&mut self, record: &mut Record<'a>) -> bool {
        while self.at < self.content.len() {
            record.cells.clear();
            record.numbers.clear();
            record.line = self.lines_passed + 1;
            record.offset = self.at;
            record.starts_quoted = false;
            record.spans_lines = false;
            record.is_unclosed = false;
            while self
                .read_number(record)
                .unwrap_or_else(|| self.read_cell(record))
            {}
            self.lines_passed += 1;
            if record.is_unclosed || record.cells().any(|cell| !cell.is_empty()) {
                return true;
            }
        }
        false
    }

    /// The same as [`Records::read_cell`] for the commonest cell. `None` for any other.
    #[inline(always)]
    fn read_number(&mut self, record: &mut Record<'a>) -> Option<bool> {
        let rest = &self.content.as_bytes()[self.at..];
        let (number, length) = Plain::parse_front(rest)?;
        let end = *rest
            .get(length)
            .filter(|&&end| end == self.delimiter || end == b'\n')?;
        record
            .cells
            .push(self.content[self.at..self.at + length].into());
        record.numbers.push(Some(number));
        self.at += length + 1;
        Some(end != b'\n')
    }

    /// Returns whether the record has another cell.
    fn read_cell(&mut self, record: &mut Record<'a>) -> bool {
        let (bytes, delimiter) = (self.content.as_bytes(), self.delimiter);
        while bytes
            .get(self.at)
            .is_some_and(|&byte| byte == b' ' || (byte == b'\t' && delimiter != b'\t'))
        {
            self.at += 1;
        }
        let quoted = (bytes.get(self.at) == Some(&b'"')).then(|| self.read_quoted(record));
        let rest = &bytes[self.at..];
        let other = if delimiter == SPACES {
            b'\t'
        } else {
            delimiter
        };
        let length = rest
            .iter()
            .position(|&byte| byte == delimiter || byte == b'\n' || byte == other)
            .unwrap_or(rest.len());
        let mut plain = &self.content[self.at..self.at + length];
        if !(plain.ends_with(|c: char| c.is_ascii_graphic())
            && plain.as_bytes()[0].is_ascii_graphic())
        {
            plain = plain.trim();
        }
        match quoted {
            Some(quoted) if plain.is_empty() => record.cells.push(quoted),
            Some(quoted) => record.cells.push(format!("{quoted}{plain}").into()),
            None if plain.is_empty() && delimiter == SPACES => {}
            None => record.cells.push(plain.into()),
        }
        record.numbers.resize(record.cells.len(), None);
        self.at = (self.at + length + 1).min(bytes.len());
        rest.get(length).is_some_and(|&end| end != b'\n')
    }

    fn read_quoted(&mut self, record: &mut Record<'a>) -> Cow<'a, str> {
        let rest = &self.content[self.at + 1..];
        let mut length = 0;
        loop {
            match rest[length..].find('"') {
                Some(place) if rest[length + place + 1..].starts_with('"') => length += place + 2,
                Some(place) => break length += place,
                None => {
                    record.is_unclosed = true;
                    break length = rest.len();
                }
            }
        }
        let inner = &rest[..length];
        let line_ends = inner.bytes().filter(|&byte| byte == b'\n').count();
        self.lines_passed += line_ends;
        self.at = (self.at + length + 2).min(self.content.len());
        record.spans_lines |= line_ends > 0;
        record.starts_quoted |= record.cells.is_empty();
        if inner.contains('"') {
            inner.trim().replace("\"\"", "\"").into()
        } else {
            inner.trim().into()
        }
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    fn next(&mut self) -> Option<Record<'a>> {
        let mut record = Record::default();
        self.read(&mut record).then_some(record)
    }
}

/// Excel's `sep=;` on the first line.
pub(crate) fn declared_delimiter(content: &str) -> Option<u8> {
    let first = content.lines().next()?.trim_matches('"').as_bytes();
    first
        .strip_prefix(b"sep=")
        .filter(|rest| rest.len() == 1)
        .map(|rest| rest[0])
}
