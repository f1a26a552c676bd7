//! What people see: text, tables, progress and charts.

pub mod analyses;
pub mod chart;
mod families;
mod grid;
pub mod logging;
pub mod report;
pub mod stderr;
pub mod summary;
pub mod watcher;

use dnewton_table::names::printable;
use std::fmt::Display;
use std::io::Write;
use std::sync::OnceLock;

static STDOUT_ERROR: OnceLock<String> = OnceLock::new();

/// Unlike `println!`, this does not panic. A reader that has gone is no error.
pub fn say(text: impl Display) {
    let mut stdout = std::io::stdout().lock();
    match stdout
        .write_all(format!("{text}\n").as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            drop(STDOUT_ERROR.set(error.to_string()))
        }
        _ => {}
    }
}

/// The first write to stdout that failed.
pub fn stdout_error() -> Option<&'static String> {
    STDOUT_ERROR.get()
}

pub fn warn(text: impl Display) {
    let _ = stderr::Stderr.write_all(format!("{}\n", printable_lines(text)).as_bytes());
}

/// A message may quote a cell, another node or a program, none of which may steer the terminal.
fn printable_lines(text: impl Display) -> String {
    let text = text.to_string().replace('\t', "    ");
    text.split('\n')
        .map(printable)
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn say_json(value: &impl serde::Serialize) {
    say(serde_json::to_string(value).unwrap_or_default());
}

/// Aligns the first column to the left, and the others to the right.
pub fn table(rows: &[Vec<String>]) -> String {
    let rows: Vec<Vec<String>> = rows
        .iter()
        .map(|row| row.iter().map(|cell| printable(cell)).collect())
        .collect();
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let align = |(column, (cell, &width)): (usize, (&String, &usize))| match column {
        0 => format!("{cell:<width$}"),
        _ => format!("  {cell:>width$}"),
    };
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .enumerate()
            .map(align)
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn row<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(str::to_owned).into()
}

/// Such as "1 bus" or "118 buses".
pub fn counted(count: usize, [one, many]: [&str; 2]) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("–".to_owned(), |value| value.to_string())
}

/// With this many significant digits, in the shorter notation.
pub fn figure(value: f64, digits: usize) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".to_owned(),
        size if (-3.0..digits.max(7) as f64).contains(&size) => {
            format!("{value:.*}", (digits as f64 - 1.0 - size).max(0.0) as usize)
        }
        _ => format!("{value:.*e}", digits - 1),
    }
}

fn shown(value: Option<f64>, digits: usize) -> String {
    or_dash(value.map(|value| figure(value, digits)))
}

fn p_value(p: Option<f64>) -> String {
    if p.is_some_and(|p| p < 1e-16) {
        "<1e-16".to_owned()
    } else {
        shown(p, 2)
    }
}

pub fn bytes(count: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    let unit = units.into_iter().find(|unit| count as f64 >= unit.0);
    unit.map_or(format!("{count} B"), |(size, name)| {
        format!("{} {name}", figure(count as f64 / size, 3))
    })
}

/// A table as text, with its header first.
type Rows = Vec<Vec<String>>;

/// Empty where there are no `rows`.
fn headed(header: Vec<String>, rows: impl IntoIterator<Item = Vec<String>>) -> Rows {
    let mut rows: Rows = rows.into_iter().collect();
    if !rows.is_empty() {
        rows.insert(0, header);
    }
    rows
}
