//! Works out a delimited file's separator, and where its header and its rows begin.

use super::hints::{Asker, Hints, folded};
use super::records::{Record, Records, SPACES, declared_delimiter};
use crate::names::fold;
use crate::number::{Decimal, is_missing, is_number};
use crate::table::{Column, Heading};
use crate::{Error, MAX_COLUMNS, Result};
use std::collections::{BTreeMap, HashSet};

const SAMPLE_RECORDS: usize = 300;
const SAMPLE_BYTES: usize = 1 << 17;

pub(crate) struct Layout {
    pub delimiter: u8,
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// The first line that may hold a row.
    pub first_line: usize,
    pub notices: Vec<String>,
    /// The text was made from a file whose cells have types.
    pub is_typed: bool,
}

/// The name of a column that only keeps a row of missing values from passing for a blank line.
pub(super) const ROW_MARK: &str = "...0";

/// The front of a file, split by one candidate delimiter.
struct Sample<'a> {
    delimiter: u8,
    records: Vec<Record<'a>>,
    /// The commonest count of cells.
    width: usize,
    /// The record that holds the most expected names, and how many.
    named: Option<(usize, usize)>,
}

impl Layout {
    pub fn of(source: &str, content: &str, hints: &Hints) -> Result<Self> {
        let declared = declared_delimiter(content);
        let candidates = declared.map_or(vec![SPACES, b'|', b',', b';', b'\t'], |declared| {
            vec![declared]
        });
        Self::best_of(&candidates, source, content, hints)
    }

    pub fn of_typed(source: &str, content: &str, hints: &Hints) -> Result<Self> {
        Ok(Self {
            is_typed: true,
            ..Self::best_of(b",", source, content, hints)?
        })
    }

    fn best_of(delimiters: &[u8], source: &str, content: &str, hints: &Hints) -> Result<Self> {
        let expected = hints
            .expected
            .iter()
            .filter(|name| !is_number(name))
            .map(|name| fold(name))
            .collect();
        let declared = declared_delimiter(content);
        let samples = delimiters.iter().copied().filter_map(|delimiter| {
            let records = Records::new(front(content), delimiter)
                .filter(|record| declared.is_none() || record.line > 1);
            Sample::new(
                delimiter,
                records.take(SAMPLE_RECORDS).collect(),
                &expected,
                hints.asker,
            )
        });
        // Names such as `Site no 1` hold numbers, which would speak for spaces as the separator.
        let samples =
            samples.filter(|sample| !(hints.is_all_verbatim && sample.splits_at_wrong_spaces()));
        let best = samples
            .map(|sample| (sample.score(), sample))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        let (_, best) =
            best.ok_or_else(|| Error::new(format!("{source} is empty")).remedy("check the path"))?;
        let layout = best.layout(source, hints)?;
        if layout.width > MAX_COLUMNS {
            return Err(Error::new(format!(
                "{source} has over {MAX_COLUMNS} columns, the limit"
            ))
            .remedy("keep the ones you need"));
        }
        Ok(layout)
    }

    pub fn is_comment(&self, record: &Record) -> bool {
        is_comment(record, self.width)
    }

    /// The columns as a first pass takes them.
    pub fn heading(&self, source: &str, hints: &Hints) -> Heading {
        let (is_in_use, verbatim) = (hints.in_use(), folded(&hints.verbatim));
        let taken = folded(self.header.as_deref().unwrap_or_default());
        let numbered = |number: usize| match format!("c{number}") {
            name if taken.contains(&name) => format!("...{number}"),
            name => name,
        };
        let (mut columns, mut slots) = (Vec::new(), 0);
        for index in 0..self.width {
            let given = self.header.as_ref().map(|header| header[index].as_str());
            // Spreadsheets and pandas leave row numbers without a name, and readr calls them `...1`.
            let is_nameless =
                given.is_some_and(|name| name.is_empty() || name.starts_with("Unnamed: "));
            let name = given
                .filter(|_| !is_nameless)
                .map_or_else(|| numbered(index + 1), str::to_owned);
            let is_used = is_in_use(&name);
            columns.push(Column {
                is_data: !is_nameless && name != "...1" && name != ROW_MARK,
                slot: is_used.then_some(slots),
                decimal: hints.decimal.or(Some(Decimal::Point)),
                has_stray_marks: false,
                is_verbatim: hints.is_all_verbatim || verbatim.contains(&fold(&name)),
                has_dates: true,
                has_basic_dates: false,
                date_order: hints.date_order,
                missing: hints.marks_of(&name),
                name,
            });
            slots += usize::from(is_used);
        }
        Heading {
            source: source.to_owned(),
            has_header: self.header.is_some(),
            is_sparse: false,
            columns,
            slots,
        }
    }
}

/// Whole lines from the start: enough to judge by.
fn front(content: &str) -> &str {
    let ends = content.match_indices('\n').map(|(end, _)| end).enumerate();
    let mut enough = ends
        .skip_while(|&(line, end)| line < 20 || (end < SAMPLE_BYTES && line < 4 * SAMPLE_RECORDS));
    enough.next().map_or(content, |(_, end)| &content[..end])
}

/// A quoted cell opens no comment, nor does one in a row of full width, unless a lone `#` leads
/// nothing but words.
fn is_comment(record: &Record, width: usize) -> bool {
    record.starts_with_hash()
        && (record.width() != width || (record.first() == "#" && record.cells().all(is_word)))
}

/// A spreadsheet fills a title's row with empty cells.
fn is_padded_title(record: &Record, width: usize) -> bool {
    width > 1 && is_word(record.first()) && record.cells().skip(1).all(str::is_empty)
}

fn is_word(cell: &str) -> bool {
    !is_missing(cell) && !is_number(cell)
}

/// A record's cells as column names. NumPy writes its header as a comment.
fn names(record: &Record, width: usize) -> Vec<String> {
    let mut names: Vec<String> = record.cells().map(str::to_owned).collect();
    if names[0] == "#" && names.len() > width {
        names.remove(0);
    } else if let Some(rest) = names[0].strip_prefix('#').filter(|_| !record.starts_quoted) {
        names[0] = rest.trim().to_owned();
    }
    names
}

impl<'a> Sample<'a> {
    fn new(
        delimiter: u8,
        records: Vec<Record<'a>>,
        expected: &HashSet<String>,
        asker: Asker,
    ) -> Option<Self> {
        let rows: Vec<&Record> = records
            .iter()
            .filter(|record| !record.starts_with_hash())
            .collect();
        let mut counts = BTreeMap::new();
        // Later records weigh more, so that a long preamble does not outvote a short table.
        for (place, record) in rows.iter().enumerate() {
            *counts.entry(record.width()).or_insert(0) += 1 + place;
        }
        let width = counts.into_iter().max_by_key(|&(_, weight)| weight)?.0;
        let matches =
            |record: &Record| folded(&names(record, width)).intersection(expected).count();
        let is_whole = |record: &Record| {
            record.width() == width && !is_comment(record, width) && !is_padded_title(record, width)
        };
        let first_whole = records
            .iter()
            .position(is_whole)
            .filter(|_| asker == Asker::Stranger);
        let candidates = &records[..first_whole.map_or(records.len(), |first| first + 1)];
        let named = candidates
            .iter()
            .map(matches)
            .enumerate()
            .rev()
            .filter(|&(_, matches)| matches > 0);
        let named = named.max_by_key(|&(place, matches)| {
            (matches, names(&records[place], width).len() == width)
        });
        Some(Self {
            delimiter,
            records,
            width,
            named,
        })
    }

    fn rows(&self) -> impl Iterator<Item = &Record<'a>> {
        self.records
            .iter()
            .filter(|record| record.width() == self.width && !is_comment(record, self.width))
    }

    /// Whether spaces leave another separator inside a word of every row.
    fn splits_at_wrong_spaces(&self) -> bool {
        let is_joined = |cell: &str| cell.contains([',', ';', '|']) && !is_number(cell);
        self.delimiter == SPACES
            && self
                .rows()
                .all(|record| !record.starts_quoted && record.cells().any(is_joined))
    }

    /// High where rows are equally wide, cells are numbers, and the expected names appear.
    fn score(&self) -> f64 {
        let rows = self.rows().count() as f64;
        let records = self
            .records
            .iter()
            .filter(|record| !is_comment(record, self.width))
            .count() as f64;
        let numbers = self
            .rows()
            .flat_map(Record::cells)
            .filter(|cell| is_number(cell))
            .count() as f64;
        let naming = self.named.map_or(0.0, |(place, matches)| {
            2.0 * matches as f64
                + 0.5 * f64::from(names(&self.records[place], self.width).len() == self.width)
        });
        let splits = if self.width > 1 { 0.4 } else { 0.0 };
        naming + splits + rows / records.max(1.0) + numbers / (rows * self.width as f64).max(1.0)
    }

    fn layout(&self, source: &str, hints: &Hints) -> Result<Layout> {
        let named = self.named.filter(|_| hints.header != Some(false));
        let is_remark =
            |record: &Record| record.starts_with_hash() && !record.cells().any(is_number);
        let first = match named {
            Some((place, _)) => &self.records[place],
            None => {
                let is_row =
                    |record: &&Record| !is_padded_title(record, self.width) && !is_remark(record);
                self.rows().find(is_row).unwrap_or(&self.records[0])
            }
        };
        let has_header = hints
            .header
            .unwrap_or_else(|| named.is_some() || self.heads_numbers(first));
        let counts_up = first
            .cells()
            .enumerate()
            .all(|(place, cell)| cell == place.to_string());
        if hints.header.is_none() && !has_header && self.width > 2 && counts_up {
            let error =
                Error::new("0, 1, 2, … could be a header or a row").at_line(source, first.line);
            return Err(error.remedy("set `header = true` or `header = false`"));
        }
        let above = self
            .records
            .iter()
            .take_while(|record| record.line < first.line);
        let above = above.filter(|record| !is_comment(record, self.width) && !is_remark(record));
        // With no header, numbers above the first whole row are a broken row, not a title.
        let broken = above
            .clone()
            .find(|record| !has_header && !record.cells().any(is_word));
        let first_line = if has_header {
            first.line + 1
        } else {
            broken.unwrap_or(first).line
        };
        let could_be_row = |record: &&Record| {
            !has_header || (record.width() == self.width && !is_padded_title(record, self.width))
        };
        let doubtful: Vec<usize> = above
            .filter(could_be_row)
            .map(|record| record.line)
            .collect();
        let notice = doubtful.first().map(|line| {
            format!(
                "{} lines above the table were skipped as a title, from line {line}",
                doubtful.len()
            )
        });
        let header = has_header.then(|| self.header(first));
        let width = header.as_ref().map_or(self.width, Vec::len);
        Ok(Layout {
            delimiter: self.delimiter,
            header,
            width,
            first_line,
            notices: notice.into_iter().collect(),
            is_typed: false,
        })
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
        record
            .cells()
            .zip(balance)
            .any(|(cell, balance)| balance > 0 && is_word(cell))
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
