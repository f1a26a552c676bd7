//! Turns one chunk of a delimited file into typed cells. Each cell is parsed once.

use super::layout::{Layout, ROW_MARK};
use super::records::{Record, Records, SPACES};
use super::simple_line::SimpleLine;
use super::tally::Tally;
use super::unreadable;
use crate::Error;
use crate::names::normal_form;
use crate::number::{Decimal, Plain, is_missing, is_number};
use crate::table::{Block, Column, Heading};
use crate::time::{Date, SECONDS_PER_DAY, days_of_basic_date, duration_seconds};
use foldhash::HashMap;
use std::borrow::Cow;

/// Lines are counted from the start of the chunk.
#[derive(Default)]
pub(super) struct Parsed {
    pub block: Block,
    pub tallies: Vec<Tally>,
    pub faults: Vec<(usize, Error)>,
    pub comments: Vec<usize>,
    /// The last row that holds a number, so that a footnote does not count.
    pub last_row: Vec<String>,
    /// The lines before `unclosed`, or all of them.
    pub lines: usize,
    /// The offset of a record that goes on in the next chunk.
    pub unclosed: Option<usize>,
}

pub(super) fn parse(chunk: &str, first_line: usize, layout: &Layout, heading: &Heading) -> Parsed {
    let mut parsed = Parsed {
        tallies: vec![Tally::default(); layout.width],
        ..Parsed::default()
    };
    let (mut records, mut known) = (Records::new(chunk, layout.delimiter), HashMap::default());
    let (mut record, mut simple) = (Record::default(), SimpleLine::default());
    // The text from the last row that holds a number.
    let mut last = "";
    let lines = 1 + memchr::memchr_iter(b'\n', chunk.as_bytes()).count();
    parsed
        .block
        .values
        .reserve(lines.saturating_mul(heading.slots).min(chunk.len()));
    loop {
        let (rest, line) = (records.rest(), records.lines_passed + 1);
        if line >= first_line
            && layout.delimiter != SPACES
            && let Some(length) = simple.read(
                rest,
                layout.delimiter,
                &heading.columns,
                &mut parsed.tallies,
                &mut parsed.block.values,
            )
        {
            parsed.block.lines.push(line as u32);
            for &(column, place, cell) in &simple.others {
                parsed.push_cell(cell.into(), None, (line, column), heading, &mut known);
                parsed.block.values.swap_remove(place);
            }
            records.skip_line(length);
            last = rest;
            continue;
        }
        if !records.read(&mut record) {
            break;
        } else if record.is_unclosed {
            parsed.unclosed = Some(record.offset);
            break;
        } else if record.line < first_line {
            continue;
        } else if layout.is_comment(&record) {
            parsed.comments.push(record.line);
            continue;
        } else if let Some(fault) = misshapen(&record, layout) {
            parsed.faults.push((record.line, fault));
            continue;
        }
        parsed.block.lines.push(record.line as u32);
        for (column, (cell, &plain)) in record
            .cells
            .iter()
            .zip(&record.numbers)
            .enumerate()
            .take(heading.columns.len())
        {
            if heading.columns[column].slot.is_some() {
                parsed.push_cell(
                    cell.clone(),
                    plain,
                    (record.line, column),
                    heading,
                    &mut known,
                );
            }
        }
        if record.numbers.iter().any(Option::is_some) || record.cells().any(is_number) {
            last = &chunk[record.offset..];
        }
    }
    parsed.block.values.shrink_to_fit();
    let last = Records::new(last, layout.delimiter)
        .next()
        .unwrap_or_default();
    parsed.last_row = last.cells().map(str::to_owned).collect();
    parsed.lines = if parsed.unclosed.is_some() {
        record.line - 1
    } else {
        records.lines_passed
    };
    parsed
}

impl Parsed {
    #[inline(always)]
    fn push_cell<'a>(
        &mut self,
        cell: Cow<'a, str>,
        plain: Option<Plain>,
        (line, column): (usize, usize),
        heading: &Heading,
        known: &mut HashMap<Cow<'a, str>, u64>,
    ) {
        let (tally, column) = (&mut self.tallies[column], &heading.columns[column]);
        match number(&cell, plain, column, tally) {
            Some(value) => self.block.values.push(value),
            None => {
                let text = text(&cell, column, tally);
                let fault = unreadable::fault(&text, &column.name)
                    .filter(|_| !column.missing.marks(&text, None));
                self.faults.extend(fault.map(|fault| (line, fault)));
                self.block.push_text(text, known);
            }
        }
    }
}

/// `None` for a word, and for a mark of a missing value. A date's count of days matches no mark.
#[inline(always)]
fn number(cell: &str, plain: Option<Plain>, column: &Column, tally: &mut Tally) -> Option<f64> {
    // The first number that is no such date ends the search.
    if tally.basic_dates == tally.numbers
        && !column.is_verbatim
        && let Some(days) = days_of_basic_date(cell)
    {
        tally.basic_dates += 1;
        if column.has_basic_dates && !column.missing.marks(cell, column.number(cell)) {
            tally.numbers += 1;
            return Some(days);
        }
    }
    if !column.is_verbatim
        && column.decimal == Some(Decimal::Point)
        && let Some(plain) = plain.or_else(|| Plain::parse(cell))
    {
        tally.numbers += 1;
        tally.evidence.note_plain(plain);
        return (!column.missing.marks_number(plain.value)).then_some(plain.value);
    }
    other_number(cell, column, tally)
}

fn other_number(cell: &str, column: &Column, tally: &mut Tally) -> Option<f64> {
    let cell = normal_form(cell);
    tally.evidence.note(&cell);
    if !column.is_verbatim
        && let Some(value) = column.number(&cell)
    {
        tally.numbers += 1;
        return (!column.missing.marks_number(value)).then_some(value);
    }
    // Most words are spared a closer look.
    if !cell.ends_with(|c: char| c.is_ascii_digit() || "ZzCTMmS".contains(c))
        || column.missing.marks(&cell, None)
    {
        return None;
    }
    let date = Date::parse(&cell).inspect(|&date| tally.note_date(date));
    let seconds = match date {
        _ if column.is_verbatim => return None,
        Some(date) if column.has_dates => {
            tally.dates += 1;
            date.seconds(column.date_order)?
        }
        _ => duration_seconds(&cell).inspect(|_| {
            tally.numbers += 1;
            tally.durations += 1;
        })?,
    };
    Some(seconds / SECONDS_PER_DAY)
}

fn text<'a>(cell: &Cow<'a, str>, column: &Column, tally: &mut Tally) -> Cow<'a, str> {
    tally.has_text |= !cell.is_empty();
    let is_marked = || column.missing.marks(cell, column.number(cell));
    if !column.is_verbatim && !column.missing.is_empty() && !is_missing(cell) && is_marked() {
        tally.numbers -= usize::from(column.number(cell).is_some());
        tally.basic_dates = tally.basic_dates.min(tally.numbers);
        return "".into();
    }
    if cell.is_ascii() {
        cell.clone()
    } else {
        normal_form(cell).into_owned().into()
    }
}

pub(super) fn open_quote() -> Error {
    Error::new("a quote opens here and runs over the next rows").remedy("close it, or remove it")
}

fn misshapen(record: &Record, layout: &Layout) -> Option<Error> {
    let is_machine_written = layout
        .header
        .as_ref()
        .is_some_and(|names| names[0] == ROW_MARK);
    let is_row = |line: &str| {
        line.bytes()
            .filter(|&byte| byte == layout.delimiter)
            .count()
            + 1
            >= layout.width
    };
    let swallows_rows = |cell: &str| {
        layout.width > 2 && !is_machine_written && cell.split('\n').skip(1).any(is_row)
    };
    if record.spans_lines && layout.delimiter != SPACES && record.cells().any(swallows_rows) {
        return Some(open_quote());
    }
    let width = record.width();
    if width >= layout.width && record.cells().skip(layout.width).all(str::is_empty) {
        return None;
    }
    let others = if layout.header.is_some() {
        "the header has"
    } else {
        "the other rows have"
    };
    let remedy = match width > layout.width {
        true => "put quotes round a cell that holds the separator or a decimal comma",
        false => "complete the row (NA marks a missing value), or remove it",
    };
    Some(Error::new(format!("{width} cells, where {others} {}", layout.width)).remedy(remedy))
}
