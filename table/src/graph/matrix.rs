//! A square matrix of weights, with or without node names along its edges.

use crate::layout::Hints;
use crate::names::quote;
use crate::number::Decimal;
use crate::text::Text;
use crate::{Cell, Table, delimited};

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub names: Option<Vec<String>>,
    pub rows: Vec<Vec<f64>>,
    /// How far typed rounding can have moved an entry: one unit of the last decimal place.
    pub rounding: f64,
}

impl Matrix {
    pub fn parse(text: &Text) -> Result<Self, String> {
        let table = delimited::read(text, &Hints { header: Some(false), ..Hints::default() })?;
        let width = table.data_columns().last().map_or(0, |last| last + 1);
        let is_weight = |column| entry(&table, 0, column).is_some_and(|value| value.fract() != 0.0);
        let is_corner = || {
            (entry(&table, 0, 0).is_none() || table.cell(0, 0) == Cell::Missing) && !(1..width).any(is_weight)
        };
        let (top, left) = match table.rows().checked_sub(width) {
            _ if width == 0 => return Err(format!("{} holds no weights: check the path", text.source)),
            Some(0) if width > 1 && is_corner() => (1, 1),
            Some(0) => (0, 0),
            Some(1)
                if entry(&table, 0, 0).is_none()
                    || (0..width).any(|column| entry(&table, 0, column) > Some(1.0)) =>
            {
                (1, 0)
            }
            None if table.rows() + 1 == width && entry(&table, 0, 0).is_none() => (0, 1),
            _ => {
                let (source, rows) = (&text.source, table.rows());
                return Err(format!(
                    "{source} has {rows} rows of {width} cells: W needs one row and one column per node"
                ));
            }
        };
        let across: Vec<String> = (left..width).map(|column| table.text(0, column).into_owned()).collect();
        let down: Vec<String> = (top..table.rows()).map(|row| table.text(row, 0).into_owned()).collect();
        if let Some(place) = (0..down.len()).find(|&place| top + left == 2 && across[place] != down[place]) {
            let (row, column) = (quote(&down[place]), quote(&across[place]));
            return Err(table.row_error(
                place + 1,
                &format!("row {row} stands where column {column} does: put both in one order"),
            ));
        }
        let read = |row, column| {
            entry(&table, row, column).ok_or_else(|| {
                table.cell_error(row, column, "is not a weight: write a number, or a fraction such as 1/3")
            })
        };
        let rows = (top..table.rows()).map(|row| (left..width).map(|column| read(row, column)).collect());
        let cells = (top..table.rows()).flat_map(|row| (left..width).map(move |column| (row, column)));
        let places = cells.map(|(row, column)| decimal_places(&table.text(row, column))).max().unwrap_or(0);
        Ok(Self {
            names: if top == 1 { Some(across) } else { (left == 1).then_some(down) },
            rows: rows.collect::<Result<_, String>>()?,
            // One place, as in 0.5, is a choice rather than a rounding.
            rounding: if places < 2 { 0.0 } else { 0.1f64.powi(places.min(7) as i32) },
        })
    }
}

/// A number or a fraction such as `1/3`. An empty cell is no link. No weight reaches a
/// thousand, so a comma is always a decimal mark.
fn entry(table: &Table, row: usize, column: usize) -> Option<f64> {
    let text = table.text(row, column);
    let number = |text: &str| Decimal::Point.parse(&text.trim().replace(',', "."));
    match text.split_once('/') {
        _ if text.is_empty() => Some(0.0),
        Some((above, below)) => Some(number(above)? / number(below)?).filter(|value| value.is_finite()),
        None => number(&text),
    }
}

fn decimal_places(text: &str) -> usize {
    text.rsplit_once(['.', ','])
        .map_or(0, |(_, fraction)| fraction.bytes().take_while(u8::is_ascii_digit).count())
}
