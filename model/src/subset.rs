//! `subset`: the rows that a study takes. The others are gone before any kind sees the table.

use crate::document::Document;
use crate::{Result, SiteOptions};
use dnewton_interface::columns;
use dnewton_interface::expression::{Formula, outside_brackets};
use dnewton_interface::keys::SUBSET;
use dnewton_interface::patients::Patients;
use dnewton_table::Table;
use dnewton_table::names::quote;

/// One of the conditions that `&` joins.
#[derive(Clone)]
struct Clause {
    text: String,
    test: Formula,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct LeftOut {
    pub rows: usize,
    /// Those whose rows they are.
    pub patients: usize,
}

/// With no clause, it takes every row.
#[derive(Clone, Default)]
pub(crate) struct Subset(Vec<Clause>);

fn clauses(text: &str) -> Vec<&str> {
    if outside_brackets(text, 0).any(|(_, c)| c == '|') {
        return vec![text];
    }
    let joints = outside_brackets(text, 0).filter(|&(_, c)| c == '&');
    let mut start = 0;
    let ends = joints.map(|(at, _)| at).chain([text.len()]);
    ends.map(|end| &text[std::mem::replace(&mut start, end + 1)..end])
        .collect()
}

impl Subset {
    pub fn read(document: &Document) -> Result<Self> {
        let Some(text) = document.read::<String>(&SUBSET)? else {
            return Ok(Self::default());
        };
        let compile = |text: &str| {
            Formula::compile(text, &[]).map_err(|mut error| {
                if text[error.offset.min(text.len())..].starts_with('=') {
                    error.message = "write `==` to compare".to_owned();
                }
                document.error(SUBSET.path, format!("is wrong: {}", error.show(text)))
            })
        };
        compile(&text)?;
        let clause = |text: &str| {
            let test = compile(text)?;
            Ok(Clause {
                text: text.trim().to_owned(),
                test,
            })
        };
        clauses(&text)
            .into_iter()
            .map(clause)
            .collect::<Result<_>>()
            .map(Self)
    }

    pub fn is_set(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn columns(&self) -> Vec<String> {
        let uses = self.0.iter().flat_map(|clause| clause.test.columns());
        uses.map(|column| column.name.clone()).collect()
    }

    pub fn unplain_clause(&self) -> Option<&str> {
        let clause = self.0.iter().find(|clause| !clause.test.is_plain_test())?;
        Some(&clause.text)
    }

    /// Why each clause excludes a row.
    pub fn reasons(&self) -> impl Iterator<Item = String> {
        self.0
            .iter()
            .map(|clause| format!("not {}", quote(&clause.text)))
    }

    /// The rows that pass, and how many each clause took of those that the earlier ones had left.
    /// As in R, a row for which a clause is not known does not pass.
    pub fn apply(&self, mut table: Table, options: &SiteOptions) -> Result<(Table, Vec<LeftOut>)> {
        let mut taken = vec![LeftOut::default(); self.0.len()];
        if table.width() == 0 || !self.is_set() {
            return Ok((table, taken));
        }
        let patients = Patients::of(options, &table)?;
        let mut kept = vec![true; table.len()];
        let (mut cells, mut slots) = (Vec::new(), Vec::new());
        for (Clause { test, .. }, taken) in self.0.iter().zip(&mut taken) {
            let names = test.columns().iter().map(|column| column.name.as_str());
            let columns = columns::require_all(&table, names)?;
            let mut rows = Vec::new();
            for (row, kept) in table.rows().zip(&mut kept).filter(|(_, kept)| **kept) {
                cells.clear();
                test.append_with_gaps(row, &columns, &mut cells)?;
                let truth = test.value(&[], &cells, &mut slots);
                if truth != 0.0 && truth != 1.0 && !truth.is_nan() {
                    return Err(row
                        .error("a clause of `subset` is neither true nor false")
                        .remedy("write a comparison, such as `age >= 60`"));
                }
                *kept = truth == 1.0;
                rows.extend((!*kept).then_some(row));
            }
            *taken = LeftOut {
                rows: rows.len(),
                patients: patients.count(rows.into_iter()),
            };
            let near_misses = test.near_misses(&table);
            table.notices.extend(near_misses);
        }
        Ok((table.keep(&kept), taken))
    }
}
