//! What the caller knows about a table before it is read.

use crate::number::Decimal;

#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// Names that the header is likely to hold.
    pub expected: Vec<String>,
    /// The columns to read. `None` reads all.
    pub only: Option<Vec<String>>,
    /// Columns of names or codes, whose cells are kept as they were typed.
    pub verbatim: Vec<String>,
    pub is_all_verbatim: bool,
    pub header: Option<bool>,
    pub decimal: Option<Decimal>,
    /// More marks for a missing cell.
    pub missing: Vec<String>,
    /// Only those and an empty cell count, and not `NA` and its like.
    pub has_own_marks_only: bool,
    /// A workbook's sheet. By default the first.
    pub sheet: Option<String>,
    pub threads: usize,
}
