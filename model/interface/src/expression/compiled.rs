//! A formula with its derivatives, and the cells that it reads from a row.

use super::parse::{self, FormulaError};
use super::tape::Op;
use super::tape::{Slot, Tape};
use super::uses::{ColumnUse, IndexedUse};
use dnewton_solver::algebra::largest;
use dnewton_table::names::{are_twins, quote};
use dnewton_table::{Cell, Level, Row, Table, days_since_1970};
use std::collections::HashSet;

/// A slope vanishes if a change this small in the parameters could take it to 0.
const VANISHING: f64 = 1e-4;

#[derive(Clone)]
pub struct Formula {
    tape: Tape,
    value: Slot,
    pub gradient: Vec<Slot>,
    /// The Hessian's entries that are not always zero.
    pub hessian: Vec<((usize, usize), Slot)>,
    pub columns: Vec<ColumnUse>,
    /// Their derivatives follow those of the plain parameters.
    pub indexed: Vec<IndexedUse>,
    /// Its value is a truth value, as 0 or 1.
    pub is_logical: bool,
    /// It may have a value though a cell is missing, as `a | b` has where `b` is true.
    pub tolerates_missing: bool,
    /// The slots that it takes a root of.
    radicands: Vec<Slot>,
}

impl Formula {
    pub fn compile(text: &str, parameters: &[String]) -> Result<Self, FormulaError> {
        Self::with_indices(text, parameters, &[])
    }

    /// `families` are the names that may take an index.
    pub fn with_indices(
        text: &str,
        parameters: &[String],
        families: &[String],
    ) -> Result<Self, FormulaError> {
        let parse::Expression {
            indexed,
            mut tape,
            value,
            columns,
            is_logical,
        } = parse::parse(text, parameters, families)?;
        let count = parameters.len() + indexed.len();
        let too_large = || {
            FormulaError {
            message:
                "the formula's derivatives are too large: simplify it, or give the function as a program of your own"
                    .to_owned(),
            offset: 0,
        }
        };
        let mut gradient = Vec::new();
        for k in 0..count {
            gradient.push(tape.derivatives(k, value).ok_or_else(too_large)?[value]);
        }
        let mut hessian = Vec::new();
        for i in 0..count {
            let last = gradient[..=i].iter().copied().max().unwrap_or(value);
            let derivatives = tape.derivatives(i, last).ok_or_else(too_large)?;
            let row = (0..=i).map(|j| ((i, j), derivatives[gradient[j]]));
            hessian.extend(row.filter(|entry| entry.1 != Tape::ZERO));
        }
        let tolerates_missing = tape.tolerates_missing();
        Ok(Self {
            tolerates_missing,
            radicands: tape.radicands(value),
            tape,
            value,
            gradient,
            hessian,
            columns,
            indexed,
            is_logical,
        })
    }

    /// The columns that the formula reads, in the order that a row must hold them.
    pub fn columns(&self) -> &[ColumnUse] {
        &self.columns
    }

    /// Whether the value and its derivatives are finite in the evaluation that `slots` holds.
    pub fn is_defined(&self, slots: &[f64]) -> bool {
        let second = self.hessian.iter().map(|entry| &entry.1);
        self.gradient
            .iter()
            .chain(second)
            .chain([&self.value])
            .all(|&slot| slots[slot].is_finite())
    }

    /// Whether the slopes in `slots` are near a zero of their own, as those of x² are near 0.
    pub fn slopes_vanish(&self, slots: &[f64]) -> bool {
        let steepest = largest(self.gradient.iter().map(|&slot| slots[slot].abs()));
        steepest <= VANISHING * largest(self.hessian.iter().map(|entry| slots[entry.1].abs()))
    }

    pub fn has_roots(&self) -> bool {
        !self.radicands.is_empty()
    }

    /// Whether the evaluation in `slots` has a value, and has taken the root of 0.
    pub fn takes_root_of_zero(&self, slots: &[f64]) -> bool {
        self.radicands.iter().any(|&slot| slots[slot] == 0.0) && slots[self.value].is_finite()
    }

    /// The root of a sum of squares that is 0, as the distance between two equal points is, has a cusp.
    /// This takes its derivatives there as 0, which is a subgradient. Returns whether it did.
    #[inline]
    pub fn level_cusp(&self, slots: &mut [f64]) -> bool {
        let is_at_cusp = self.takes_root_of_zero(slots)
            && !self.is_defined(slots)
            && !self.gradient.iter().any(|&slot| slots[slot].is_infinite());
        if is_at_cusp {
            slots
                .iter_mut()
                .filter(|slot| !slot.is_finite())
                .for_each(|slot| *slot = 0.0);
        }
        is_at_cusp
    }

    /// Appends the row's cells in `columns` to `out` and returns true, unless one is missing.
    pub fn append_cells(
        &self,
        row: Row,
        columns: &[usize],
        out: &mut Vec<f64>,
    ) -> crate::Result<bool> {
        let start = out.len();
        self.append_with_gaps(row, columns, out)?;
        let is_whole = !out[start..].iter().any(|cell| cell.is_nan());
        if !is_whole {
            out.truncate(start);
        }
        Ok(is_whole)
    }

    /// The same with NaN for a missing value.
    pub fn append_with_gaps(
        &self,
        row: Row,
        columns: &[usize],
        out: &mut Vec<f64>,
    ) -> crate::Result<()> {
        for (&column, ColumnUse { level, uses, .. }) in columns.iter().zip(&self.columns) {
            out.push(match (level, row.cell(column)) {
                (_, Cell::Missing) => f64::NAN,
                (Some(level), Cell::Number(days)) if days_since_1970(level) == Some(days) => 1.0,
                (Some(level), _) => f64::from(row.level(column) == Some(Level::new(level))),
                (None, _) if *uses == 0 => 0.0,
                (None, _) => crate::columns::number_or_truth(row, column)?.unwrap_or(f64::NAN),
            });
        }
        Ok(())
    }

    /// A notice for each text that the formula compares with a column that also spells it otherwise.
    pub fn near_misses(&self, table: &Table) -> Vec<String> {
        let notice =
            |ColumnUse { name, level, .. }: &ColumnUse| {
                let (text, column) = (level.as_ref()?, table.find(name).ok()??);
                let (wanted, mut seen) = (Level::new(text), HashSet::new());
                let mut levels = table
                    .rows()
                    .filter(|row| seen.insert(row.identity(column)))
                    .filter_map(|row| row.level(column));
                levels.any(|level| level != wanted && are_twins(level.as_str(), text)).then(|| {
                format!(
                    "column {} has cells that differ from {} only in case, spaces, zeros or a \
                     full stop, and they do not count as equal to it",
                    quote(name),
                    quote(text)
                )
            })
            };
        self.columns.iter().filter_map(notice).collect()
    }

    /// `slots` is working storage.
    #[inline]
    pub fn value(&self, x: &[f64], row: &[f64], slots: &mut Vec<f64>) -> f64 {
        slots.resize(self.tape.len(), 0.0);
        self.tape.run(x, row, slots);
        slots[self.value]
    }

    pub fn is_plain(&self) -> bool {
        // A long chain of scalings is no transform that anyone needs.
        const LONGEST: usize = 16;
        let is_transform = self.tape.len() <= LONGEST && self.tape.is_plain(self.value);
        is_transform || (self.reads_one_column() && self.tape.is_membership(self.value))
    }

    /// Whether it joins plain comparisons by `&`, `|` and `!`.
    pub fn is_plain_test(&self) -> bool {
        const LONGEST: usize = 200;
        self.tape.len() <= LONGEST && self.tape.is_plain_test(self.value)
    }

    /// As an outcome it may also be a composite of comparisons, or a time cut at a horizon.
    pub fn is_plain_response(&self) -> bool {
        self.is_plain() || (self.is_logical && self.is_plain_test()) || self.is_capped_column()
    }

    pub fn is_capped_column(&self) -> bool {
        self.tape.is_capped_column(self.value)
    }

    /// The one column that it reads, and the power to which it raises that.
    pub fn power(&self) -> Option<(&str, f64)> {
        let column = self.columns.first().filter(|_| self.reads_one_column())?;
        Some((&column.name, self.tape.degree(self.value)))
    }

    fn reads_one_column(&self) -> bool {
        self.columns
            .iter()
            .all(|column| column.name == self.columns[0].name)
    }

    pub fn is_logarithm_of_column(&self) -> bool {
        self.tape.is_logarithm_of_column(self.value)
    }

    /// Which parameters the value depends on in this row, whose missing values are NaN. `None` if it
    /// depends on one of those. A branch of `ifelse` that the cells rule out counts for nothing.
    pub fn parameters_in_use(&self, row: &[f64], slots: &mut Vec<f64>) -> Option<Vec<bool>> {
        let mut is_used = vec![false; self.gradient.len()];
        self.value(&vec![f64::NAN; is_used.len()], row, slots);
        let mut is_reached = vec![false; self.value + 1];
        is_reached[self.value] = true;
        for slot in (0..=self.value).rev() {
            match self.tape.op(slot) {
                _ if !is_reached[slot] || !slots[slot].is_nan() => {}
                Op::Column(_) => return None,
                Op::Parameter(k) => is_used[k] = true,
                Op::Unary(_, a) => is_reached[a] = true,
                Op::Binary(_, a, b) => (is_reached[a], is_reached[b]) = (true, true),
                Op::Constant(_) => {}
            }
        }
        Some(is_used)
    }

    pub fn has_effect(&self, parameter: usize) -> bool {
        self.gradient[parameter] != Tape::ZERO
    }

    /// The slot of a second derivative, for `i` at least `j`.
    pub fn second(&self, i: usize, j: usize) -> Slot {
        let found = self.hessian.binary_search_by_key(&(i, j), |entry| entry.0);
        found.map_or(Tape::ZERO, |place| self.hessian[place].1)
    }

    /// The first parameter that has no effect on the value.
    pub fn idle_parameter(&self) -> Option<usize> {
        (0..self.gradient.len()).find(|&parameter| !self.has_effect(parameter))
    }
}
