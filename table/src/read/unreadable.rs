//! Cells that hold no value: a spreadsheet's errors, and what a typed file cannot give as text.

use crate::Error;
use crate::names::quote;

pub(super) const UNCOMPUTED: &str = "#UNCOMPUTED!";
pub(super) const BYTES: &str = "#BYTES!";
pub(super) const MONTHS: &str = "#MONTHS!";
pub(super) const FAR_DATE: &str = "#DATE!";

const SPREADSHEET_ERRORS: [&str; 10] = [
    "#REF!",
    "#DIV/0!",
    "#VALUE!",
    "#NAME?",
    "#NUM!",
    "#NULL!",
    "#SPILL!",
    "#CALC!",
    "#DATA!",
    "#GETTING_DATA",
];

/// `None` for an ordinary cell.
pub(super) fn fault(cell: &str, column: &str) -> Option<Error> {
    let (what, remedy) = match cell {
        _ if !cell.starts_with('#') => return None,
        UNCOMPUTED => (
            "a formula with no stored value",
            "open the workbook in a spreadsheet, and save it",
        ),
        BYTES => (
            "bytes that are no text",
            "leave the column out of the model",
        ),
        MONTHS => (
            "an interval of months, which has no fixed length",
            "store it as days",
        ),
        FAR_DATE => (
            "a date outside the years 0 to 9999",
            "correct it, or leave the cell empty",
        ),
        _ if SPREADSHEET_ERRORS.contains(&cell) => {
            let problem = format!("in column {} is a spreadsheet's error", quote(column));
            return Some(
                Error::new(problem)
                    .cell(cell)
                    .remedy("correct it, or list it under `missing`"),
            );
        }
        _ => return None,
    };
    Some(Error::new(format!("column {} holds {what}", quote(column))).remedy(remedy))
}
