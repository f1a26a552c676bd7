//! What the caller knows about a table before it is read.

use crate::names::fold;
use crate::number::Decimal;
use crate::number::MissingMarks;
use crate::time::DateOrder;
use std::collections::HashSet;

/// Who chose the names and the sheet.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Asker {
    #[default]
    Owner,
    /// Someone who may not see the rows. A name must not turn a row into the header.
    Stranger,
    /// The owner listed the names, and a stranger may have chosen the sheet. No hidden one is read.
    Policy,
}

#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// Names that the header is likely to hold.
    pub expected: Vec<String>,
    /// The columns to read. `None` reads all.
    pub only: Option<Vec<String>>,
    /// Columns that are not read in any case.
    pub left_out: Vec<String>,
    /// Columns of names or codes, whose cells are kept as they were typed.
    pub verbatim: Vec<String>,
    pub is_all_verbatim: bool,
    pub header: Option<bool>,
    pub decimal: Option<Decimal>,
    /// For a column whose own dates do not settle it.
    pub date_order: Option<DateOrder>,
    /// More marks for a missing value.
    pub missing: Vec<String>,
    /// The same for single columns.
    pub missing_by_column: Vec<(String, Vec<String>)>,
    /// Only those and an empty cell count, and not `NA` and its like.
    pub has_own_marks_only: bool,
    /// A workbook's sheet. By default the first.
    pub sheet: Option<String>,
    pub threads: usize,
    pub asker: Asker,
}

impl Hints {
    pub(super) fn marks_of(&self, column: &str) -> MissingMarks {
        let mut marks = self.missing.clone();
        for (name, own) in &self.missing_by_column {
            if fold(name) == fold(column) {
                marks.extend_from_slice(own);
            }
        }
        MissingMarks::new(&marks, self.has_own_marks_only)
    }

    /// Tells whether the column of a name is to be read.
    pub(super) fn in_use(&self) -> impl Fn(&str) -> bool + use<> {
        let (only, left_out) = (self.only.as_deref().map(folded), folded(&self.left_out));
        move |name| {
            let name = fold(name);
            !left_out.contains(&name) && only.as_ref().is_none_or(|only| only.contains(&name))
        }
    }
}

pub(super) fn folded(names: &[String]) -> HashSet<String> {
    names.iter().map(|name| fold(name)).collect()
}
