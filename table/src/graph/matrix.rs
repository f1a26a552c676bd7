//! A square matrix of weights, with or without node names along its edges.

use crate::names::quote;
use crate::number::Decimal;
use crate::text::Text;
use crate::{Cell, Error, Hints, Result, Row, Table};

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub names: Option<Vec<String>>,
    pub rows: Vec<Vec<f64>>,
    /// How far typed rounding can have moved an entry: one unit of the last decimal place.
    pub rounding: f64,
}

impl Matrix {
    pub fn parse(text: &Text) -> Result<Self> {
        let table = Table::parse(
            text,
            &Hints {
                header: Some(false),
                is_all_verbatim: true,
                ..Hints::default()
            },
        )?;
        let lines: Vec<Row> = table.rows().collect();
        let width = table.data_columns().last().map_or(0, |last| last + 1);
        let is_weight = |column| entry(lines[0], column).is_some_and(|value| value.fract() != 0.0);
        let is_corner = || {
            (entry(lines[0], 0).is_none() || lines[0].cell(0) == Cell::Missing)
                && !(1..width).any(is_weight)
        };
        let (top, left) = match lines.len().checked_sub(width) {
            _ if width == 0 || lines.is_empty() => {
                return Err(Error::new(format!("{} holds no weights", text.source))
                    .remedy("check the path"));
            }
            Some(0) if width > 1 && is_corner() => (1, 1),
            Some(0) => (0, 0),
            Some(1)
                if entry(lines[0], 0).is_none()
                    || (0..width).any(|column| entry(lines[0], column) > Some(1.0)) =>
            {
                (1, 0)
            }
            None if lines.len() + 1 == width && entry(lines[0], 0).is_none() => (0, 1),
            _ => {
                let problem = format!("{} has {} rows of {width} cells", text.source, lines.len());
                return Err(Error::new(problem).remedy("W needs one row and one column per node"));
            }
        };
        let across: Vec<String> = (left..width)
            .map(|column| lines[0].text(column).into_owned())
            .collect();
        let down: Vec<String> = (top..lines.len())
            .map(|row| lines[row].text(0).into_owned())
            .collect();
        // R heads a matrix that has no column names with V1, V2, …, and numbers its rows from 1.
        let is_made_up = |names: &[String], prefix| {
            names
                .iter()
                .zip(1..)
                .all(|(name, k)| *name == format!("{prefix}{k}"))
        };
        let has_top = top == 1 && !is_made_up(&across, "V");
        let has_side = left == 1 && (has_top || top == 0 || !is_made_up(&down, ""));
        if let Some(place) =
            (0..down.len()).find(|&place| has_top && has_side && across[place] != down[place])
        {
            let (row, column) = (quote(&down[place]), quote(&across[place]));
            let problem = format!("row {row} stands where column {column} does");
            return Err(lines[place + 1]
                .error(problem)
                .remedy("put both in one order"));
        }
        let read = |row: usize, column| {
            entry(lines[row], column).ok_or_else(|| {
                lines[row]
                    .cell_error(column, "is not a weight")
                    .remedy("write a number, or a fraction such as 1/3")
            })
        };
        let rows =
            (top..lines.len()).map(|row| (left..width).map(|column| read(row, column)).collect());
        let cells =
            (top..lines.len()).flat_map(|row| (left..width).map(move |column| (row, column)));
        let places = cells
            .map(|(row, column)| decimal_places(&lines[row].text(column)))
            .max()
            .unwrap_or(0);
        Ok(Self {
            names: if has_top {
                Some(across)
            } else {
                has_side.then_some(down)
            },
            rows: rows.collect::<Result<_>>()?,
            // One place, as in 0.5, is a choice rather than a rounding.
            rounding: if places < 2 {
                0.0
            } else {
                0.1f64.powi(places.min(7) as i32)
            },
        })
    }
}

/// A number or a fraction such as `1/3`. An empty cell is no link. No weight reaches a
/// thousand, so a comma is always a decimal mark.
fn entry(row: Row, column: usize) -> Option<f64> {
    let text = row.text(column);
    let number = |text: &str| Decimal::Point.parse(&text.trim().replace(',', "."));
    match text.split_once('/') {
        _ if text.is_empty() => Some(0.0),
        Some((above, below)) => {
            Some(number(above)? / number(below)?).filter(|value| value.is_finite())
        }
        None => number(&text),
    }
}

fn decimal_places(text: &str) -> usize {
    text.rsplit_once(['.', ',']).map_or(0, |(_, fraction)| {
        fraction.bytes().take_while(u8::is_ascii_digit).count()
    })
}
