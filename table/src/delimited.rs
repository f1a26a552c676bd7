//! Reads the rows of a comma-, semicolon-, tab- or space-separated file.

use crate::MAX_COLUMNS;
use crate::layout::{Hints, Layout, is_comment};
use crate::names::fold;
use crate::number::Evidence;
use crate::records::{Record, Records, prepared};
use crate::table::{Cells, Column, Table};
use crate::text::Text;

pub(crate) fn read(text: &Text, hints: &Hints) -> Result<Table, String> {
    let layout = Layout::of(text, hints)?;
    if layout.width > MAX_COLUMNS {
        return Err(format!(
            "{} has over {MAX_COLUMNS} columns, the limit: keep the ones you need",
            text.source
        ));
    }
    let content = prepared(&text.content, layout.delimiter);
    let mut records = Records::new(&content, layout.delimiter);
    let mut evidence = vec![Evidence::default(); layout.width];
    let (mut joined, mut ends, mut lines) = (String::new(), Vec::new(), Vec::new());
    let mut record = Record::default();
    while records.read(&mut record) {
        if record.line < layout.first_line || is_comment(&record, layout.width) {
            continue;
        }
        check_row(&record, &layout).map_err(|message| text.error(record.line, message))?;
        for (cell, evidence) in record.cells().zip(&mut evidence) {
            evidence.note(cell);
            joined.push_str(cell);
            ends.push(joined.len() as u32);
        }
        lines.push(record.line as u32);
    }
    let whole = evidence.iter().fold(Evidence::default(), Evidence::add);
    let column = |(index, evidence): (usize, &Evidence)| {
        let given = layout.header.as_ref().map(|header| header[index].as_str());
        // Spreadsheets and pandas leave a column of row numbers without a name.
        let is_nameless = given.is_some_and(|name| name.is_empty() || name.starts_with("Unnamed: "));
        let is_empty =
            || (index..ends.len()).step_by(layout.width).all(|at| at > 0 && ends[at] == ends[at - 1]);
        Column {
            name: given.filter(|_| !is_nameless).map_or_else(|| format!("c{}", index + 1), str::to_owned),
            is_data: !is_nameless && (given.is_some() || !is_empty()),
            decimal: hints.decimal.or_else(|| evidence.decide(whole, layout.delimiter)),
        }
    };
    let table = Table {
        source: text.source.clone(),
        has_header: layout.header.is_some(),
        columns: evidence.iter().enumerate().map(column).collect(),
        lines,
        cells: Cells::Text { joined, ends },
    };
    check_last_row(&table).map(|()| table)
}

/// A spreadsheet's row of totals would pass for one more observation.
fn check_last_row(table: &Table) -> Result<(), String> {
    const LABELS: [&str; 9] =
        ["total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt", "totale"];
    let Some(last @ 2..) = table.rows().checked_sub(1) else { return Ok(()) };
    let is_label = |&column: &usize| {
        let text = table.text(last, column);
        LABELS.contains(&fold(&text).trim_end_matches(':'))
            && (0..last).all(|row| table.text(row, column) != text)
    };
    match (0..table.width()).find(is_label) {
        Some(column) => Err(table.cell_error(
            last,
            column,
            "marks a summary row: remove the row, or if it is data, move it up",
        )),
        None => Ok(()),
    }
}

fn check_row(record: &Record, layout: &Layout) -> Result<(), String> {
    let is_row =
        |line: &str| line.bytes().filter(|&byte| byte == layout.delimiter).count() + 1 >= layout.width;
    let swallows_rows = |cell: &str| layout.width > 2 && cell.split('\n').skip(1).any(is_row);
    if record.is_unclosed || (layout.delimiter != b' ' && record.cells().any(swallows_rows)) {
        return Err("a quote opens here and runs over the next rows: close it, or remove it".to_owned());
    }
    let width = record.width();
    if width == layout.width || (width > layout.width && record.cells().skip(layout.width).all(str::is_empty))
    {
        return Ok(());
    }
    let others = if layout.header.is_some() { "the header has" } else { "the other rows have" };
    let remedy = match width > layout.width {
        true => "put quotes round a cell that holds the separator or a decimal comma",
        false => "complete the row (NA marks a missing cell), or remove it",
    };
    Err(format!("{width} cells, where {others} {}: {remedy}", layout.width))
}
