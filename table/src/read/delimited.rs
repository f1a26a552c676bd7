//! Reads a comma-, semicolon-, tab- or space-separated file, on several threads.
//!
//! The first pass takes numbers to have decimal points. Only a file that shows otherwise is read
//! a second time.

use super::block::{self, Parsed};
use super::content::Content;
use super::hints::Hints;
use super::layout::Layout;
use super::tally::{Tally, settle};
use crate::names::fold;
use crate::table::{Heading, Table};
use crate::text::MAX_LINE_BYTES;
use crate::time::Date;
use crate::{Error, Result};
use std::borrow::Cow;
use std::sync::{Arc, Mutex, PoisonError};

const MAX_FAULTS: usize = 100;
const CHUNKS_PER_THREAD: usize = 3;
/// Bounds the text that is in memory at once.
const LONGEST_WAVE: usize = 12;

pub(super) fn read(content: &Content, hints: &Hints) -> Result<Table> {
    read_as(
        Layout::of(&content.source, content.front(), hints)?,
        content,
        hints,
    )
}

pub(super) fn read_as(layout: Layout, content: &Content, hints: &Hints) -> Result<Table> {
    let mut heading = layout.heading(&content.source, hints);
    let mut pass = Pass::over(content, &layout, &heading, hints.threads)?;
    let mut notices = layout.notices.clone();
    if settle(&mut heading, &pass.tallies, &layout, hints, &mut notices) {
        drop(pass);
        pass = Pass::over(content, &layout, &heading, hints.threads)?;
    }
    check_last_row(content, &layout, &heading, &pass.last_row)?;
    if let Some(first) = pass.comments.first() {
        let count = pass.comments.len();
        notices.push(format!(
            "{count} lines that begin with # were skipped as comments, from line {first}"
        ));
    }
    let notices = notices
        .iter()
        .map(|notice| format!("{}: {notice}", content.source))
        .collect();
    let table = Table {
        heading: Arc::new(heading),
        blocks: pass.blocks,
        notices,
    };
    check_date_order(&table, &pass.tallies)?;
    Ok(table)
}

fn check_date_order(table: &Table, tallies: &[Tally]) -> Result<()> {
    let unsettled =
        (0..table.width()).filter(|&k| tallies[k].is_unsettled(&table.heading.columns[k]));
    Error::all(unsettled.filter_map(|column| {
        let row = table.rows().find(|row| {
            Date::parse(&row.text(column)).is_some_and(|date| date.seconds(None).is_none())
        })?;
        Some(row.open_date(column))
    }))
}

#[derive(Default)]
struct Pass {
    blocks: Vec<crate::table::Block>,
    tallies: Vec<Tally>,
    faults: Vec<Error>,
    comments: Vec<usize>,
    last_row: Vec<String>,
    lines: usize,
}

impl Pass {
    fn over(content: &Content, layout: &Layout, heading: &Heading, threads: usize) -> Result<Self> {
        let mut pass = Self {
            tallies: vec![Tally::default(); layout.width],
            ..Self::default()
        };
        let mut chunks = content.chunks();
        // A record whose quoted cell goes on in the next chunk.
        let mut unclosed = String::new();
        while pass.faults.len() < MAX_FAULTS && unclosed.len() <= MAX_LINE_BYTES {
            let is_past_header = pass.lines >= layout.first_line;
            let first_line = layout.first_line.saturating_sub(pass.lines);
            let parse = |chunk: &str| block::parse(chunk, first_line, layout, heading);
            let wave = parse_wave(
                &mut *chunks,
                if is_past_header { threads } else { 1 },
                parse,
            );
            if wave.is_empty() {
                break;
            }
            for (chunk, parsed) in wave {
                let parsed = Some(parsed).filter(|_| unclosed.is_empty());
                if parsed
                    .as_ref()
                    .is_none_or(|parsed| parsed.unclosed.is_some())
                {
                    unclosed.push_str(&chunk);
                }
                let parsed = parsed.unwrap_or_else(|| parse(&unclosed));
                unclosed.drain(..parsed.unclosed.unwrap_or(unclosed.len()));
                pass.take(parsed, &content.source);
            }
        }
        if !unclosed.is_empty() {
            pass.faults
                .push(block::open_quote().at_line(&content.source, pass.lines + 1));
        }
        Error::all(std::mem::take(&mut pass.faults)).map(|()| pass)
    }

    fn take(&mut self, mut parsed: Parsed, source: &str) {
        let before = self.lines;
        for line in &mut parsed.block.lines {
            *line = line.saturating_add(before as u32);
        }
        for (tally, more) in self.tallies.iter_mut().zip(&parsed.tallies) {
            tally.add(more);
        }
        let faults = parsed.faults.into_iter().take(MAX_FAULTS);
        self.faults
            .extend(faults.map(|(line, fault)| fault.at_line(source, before + line)));
        self.comments
            .extend(parsed.comments.iter().map(|line| before + line));
        if !parsed.last_row.is_empty() {
            self.last_row = parsed.last_row;
        }
        if !parsed.block.lines.is_empty() {
            self.blocks.push(parsed.block);
        }
        self.lines += parsed.lines;
    }
}

/// The next few chunks, in order. Each thread reads its own, while the others parse.
fn parse_wave<'a>(
    chunks: &mut (dyn Iterator<Item = Cow<'a, str>> + Send),
    threads: usize,
    parse: impl Fn(&str) -> Parsed + Sync,
) -> Vec<(Cow<'a, str>, Parsed)> {
    let threads = threads.clamp(1, LONGEST_WAVE);
    let count = if threads == 1 {
        1
    } else {
        LONGEST_WAVE.min(threads * CHUNKS_PER_THREAD)
    };
    let chunks = Mutex::new(chunks.take(count).enumerate());
    let work = || {
        let next = || chunks.lock().unwrap_or_else(PoisonError::into_inner).next();
        std::iter::from_fn(next)
            .map(|(place, chunk)| (place, parse(&chunk), chunk))
            .collect::<Vec<_>>()
    };
    let mut wave = std::thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
        let mut wave = work();
        for other in others {
            wave.extend(
                other
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            );
        }
        wave
    });
    wave.sort_by_key(|(place, ..)| *place);
    wave.into_iter()
        .map(|(_, parsed, chunk)| (chunk, parsed))
        .collect()
}

/// A spreadsheet's row of totals would pass for one more observation.
fn check_last_row(
    content: &Content,
    layout: &Layout,
    heading: &Heading,
    last_row: &[String],
) -> Result<()> {
    const LABELS: [&str; 9] = [
        "total",
        "totals",
        "grand total",
        "sum",
        "mean",
        "average",
        "summe",
        "gesamt",
        "totale",
    ];
    let is_label = |cell: &String| LABELS.contains(&fold(cell).trim_end_matches(':'));
    let Some(column) = last_row.iter().take(layout.width).position(is_label) else {
        return Ok(());
    };
    let mut heading = Heading {
        slots: 1,
        ..heading.clone()
    };
    for (place, other) in heading.columns.iter_mut().enumerate() {
        other.slot = (place == column).then_some(0);
    }
    let blocks = Pass::over(content, layout, &heading, 1)?.blocks;
    let table = Table {
        heading: Arc::new(heading),
        blocks,
        notices: Vec::new(),
    };
    match table
        .rows()
        .filter(|row| row.text(column) == last_row[column])
        .collect::<Vec<_>>()[..]
    {
        [last] if table.len() > 2 => Err(last
            .cell_error(column, "marks a summary row")
            .remedy("remove the row, or if it is data, move it up")),
        _ => Ok(()),
    }
}
