//! A table as HTML that fits the page, on screen and on paper.

use super::markup::prose;
use crate::display::Rows;
use std::ops::Range;

/// The characters that fit across a printed page, in the font of a table.
const PAGE_WIDTH: usize = 100;
/// The space between two columns, in characters.
const GAP: usize = 2;
/// A longer text may be broken anywhere. A shorter cell is never broken, and a shorter word of a title neither.
const UNBROKEN: usize = 26;
/// The least width of a text that is broken. The style sheet has the same.
const BROKEN: usize = 16;
/// A table with no more rows is kept on one sheet of paper.
const SHORT: usize = 20;

/// The longest part of a cell that would stay on one line.
fn longest_run(row: usize, cell: &str) -> usize {
    let length = |text: &str| text.chars().count();
    match row {
        0 => cell.split(' ').map(length).max().unwrap_or(0),
        _ => length(cell),
    }
}

fn least_width(rows: &Rows, column: usize) -> usize {
    let width = |(place, row): (usize, &Vec<String>)| {
        let run = longest_run(place, row.get(column)?);
        Some(if run > UNBROKEN { BROKEN } else { run })
    };
    let widths = rows.iter().enumerate().filter_map(width);
    GAP + widths.max().unwrap_or(0)
}

/// Divides the columns after the `labels` into parts that each fit the page beside the labels.
fn parts(rows: &Rows, labels: usize) -> Vec<Range<usize>> {
    let taken: usize = (0..labels).map(|column| least_width(rows, column)).sum();
    let (mut parts, mut start, mut width) = (Vec::new(), labels, taken);
    for column in labels..rows[0].len() {
        let own = least_width(rows, column);
        if width + own > PAGE_WIDTH && column > start {
            parts.push(start..column);
            (start, width) = (column, taken);
        }
        width += own;
    }
    parts.push(start..rows[0].len());
    parts
}

fn part(rows: &Rows, labels: usize, columns: Range<usize>) -> String {
    // Sentences read better from the left edge, and numbers from the right.
    let is_text = |column: usize| {
        let mut cells = rows[1..].iter().filter_map(|row| row.get(column));
        let is_words = |cell: &String| cell.starts_with(char::is_alphabetic) && cell.contains(' ');
        column < labels || cells.any(is_words)
    };
    let columns = (0..labels).chain(columns);
    let columns = Vec::from_iter(columns.map(|column| (column, is_text(column))));
    let line = |(place, row): (usize, &Vec<String>)| {
        let tag = if place == 0 { "th" } else { "td" };
        let cell = |&(column, is_text): &(usize, bool)| {
            let cell = row.get(column).map_or("", String::as_str);
            let class = match (is_text, longest_run(place, cell) > UNBROKEN) {
                (true, true) => " class=\"text long\"",
                (true, false) => " class=\"text\"",
                (false, true) => " class=\"long\"",
                (false, false) => "",
            };
            format!("<{tag}{class}>{}</{tag}>", prose(cell))
        };
        format!("<tr>{}</tr>\n", String::from_iter(columns.iter().map(cell)))
    };
    let mut lines = rows.iter().enumerate().map(line);
    format!(
        "<div class=\"table{}\"><table>\n<thead>{}</thead>\n{}</table></div>\n",
        if rows.len() <= SHORT { " short" } else { "" },
        lines.next().unwrap_or_default(),
        String::from_iter(lines)
    )
}

/// The first row is the header. A table that is too wide becomes several, which each repeat the
/// first `labels` columns.
pub(super) fn html(rows: &Rows, labels: usize) -> String {
    if rows.len() < 2 {
        return String::new();
    }
    let parts = parts(rows, labels).into_iter();
    parts.map(|columns| part(rows, labels, columns)).collect()
}
