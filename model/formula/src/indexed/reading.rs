//! From a site's table to the parameters that each of its rows touches.

use super::fit::{IndexedFit, Rows, UNTOUCHED};
use crate::model::FormulaModel;
use dnewton_interface::Result;
use dnewton_interface::columns;
use dnewton_interface::expression::{ColumnUse, Index};
use dnewton_interface::parameters::{member, order};
use dnewton_interface::survey::RowCounts;
use dnewton_table::names::fold;
use dnewton_table::{Cell, Level, Row, Table};
use foldhash::HashMap;

#[derive(Clone)]
pub(super) struct Reader {
    pub written: FormulaModel,
    node_column: Option<String>,
    /// The places on the tape of the parameters that have an effect.
    inputs: Vec<usize>,
}

/// How a row names one of the formula's parameters.
enum Naming<'a> {
    Always(String),
    ByColumn { family: &'a str, column: usize },
}

/// Numbers the parameters as they are first met.
#[derive(Default)]
struct Register<'a> {
    numbers: HashMap<String, u32>,
    /// Spares spelling a name again for a cell that has been seen.
    by_cell: HashMap<(&'a str, (usize, u64)), u32>,
}

impl<'a> Register<'a> {
    fn number_of(&mut self, name: &str) -> u32 {
        if let Some(&number) = self.numbers.get(name) {
            return number;
        }
        let number = self.numbers.len() as u32;
        self.numbers.insert(name.to_owned(), number);
        number
    }

    /// The row must have the index.
    fn number(&mut self, naming: &Naming<'a>, row: Row) -> u32 {
        let (family, column) = match *naming {
            Naming::Always(ref name) => return self.number_of(name),
            Naming::ByColumn { family, column } => (family, column),
        };
        let cell = (family, row.identity(column));
        if let Some(&number) = self.by_cell.get(&cell) {
            return number;
        }
        let level = row.level(column).unwrap_or_else(|| Level::new(""));
        let number = self.number_of(&member(family, level.as_str()));
        self.by_cell.insert(cell, number);
        number
    }

    /// The names in their order, with `places` renumbered to match.
    fn into_names(self, places: &mut [u32], families: &[String]) -> Vec<String> {
        let mut named: Vec<(String, u32)> = self.numbers.into_iter().collect();
        named.sort_by_cached_key(|(name, _)| order(name, families));
        let mut renumbered = vec![0; named.len()];
        for (place, (_, number)) in named.iter().enumerate() {
            renumbered[*number as usize] = place as u32;
        }
        for place in places.iter_mut().filter(|place| **place != UNTOUCHED) {
            *place = renumbered[*place as usize];
        }
        named.into_iter().map(|(name, _)| name).collect()
    }
}

impl Naming<'_> {
    fn column(&self) -> Option<usize> {
        match *self {
            Self::Always(_) => None,
            Self::ByColumn { column, .. } => Some(column),
        }
    }
}

impl Reader {
    pub fn new(written: FormulaModel, node_column: Option<String>) -> Self {
        let inputs = (0..written.formula.gradient.len())
            .filter(|&k| written.formula.has_effect(k))
            .collect();
        Self {
            written,
            node_column,
            inputs,
        }
    }

    pub fn is_node_column(&self, name: &str) -> bool {
        self.node_column
            .as_deref()
            .is_some_and(|node| fold(node) == fold(name))
    }

    fn naming(&self, input: usize, table: &Table, node: &str) -> Result<Naming<'_>> {
        let FormulaModel {
            formula,
            parameters,
            ..
        } = &self.written;
        let Some(used) = input
            .checked_sub(parameters.len())
            .map(|place| &formula.indexed[place])
        else {
            return Ok(Naming::Always(parameters[input].clone()));
        };
        let always = |index: &str| {
            Ok(Naming::Always(member(
                &used.family,
                Level::new(index).as_str(),
            )))
        };
        match &used.index {
            Index::Given(index) => always(index),
            Index::Column(name) if self.is_node_column(name) && table.find(name)?.is_none() => {
                always(node)
            }
            Index::Column(name) => {
                let wanted = ColumnUse {
                    name: name.clone(),
                    offset: used.offset,
                    level: None,
                    uses: 1,
                };
                Ok(Naming::ByColumn {
                    family: &used.family,
                    column: self.written.find(table, &wanted)?,
                })
            }
        }
    }

    /// A row is dropped if it lacks a cell that its own branch of the formula reads.
    pub fn read(&self, table: &Table, node: &str) -> Result<(IndexedFit, RowCounts)> {
        let FormulaModel {
            formula,
            weight,
            summed,
            parameters,
            ..
        } = &self.written;
        let mut used = self.written.find_all(table)?;
        let weights = columns::optional(table, weight.as_deref())?;
        let namings = self
            .inputs
            .iter()
            .map(|&input| self.naming(input, table, node))
            .collect::<Result<Vec<_>>>()?;
        let (mut rows, mut register) = (Rows::default(), Register::default());
        let (mut cells, mut slots) = (Vec::new(), Vec::new());
        for row in table.rows() {
            let Some(weight) = columns::weight(row, weights)? else {
                continue;
            };
            cells.clear();
            formula.append_with_gaps(row, &used, &mut cells)?;
            let in_use = if formula.tolerates_missing {
                let Some(in_use) = formula.parameters_in_use(&cells, &mut slots) else {
                    continue;
                };
                Some(in_use)
            } else if cells.iter().any(|cell| cell.is_nan()) {
                continue;
            } else {
                None
            };
            let touches = |input: usize| in_use.as_ref().is_none_or(|in_use| in_use[input]);
            let lacks_index = |naming: &Naming| {
                naming
                    .column()
                    .is_some_and(|column| row.cell(column) == Cell::Missing)
            };
            let inputs = || self.inputs.iter().zip(&namings);
            if inputs().any(|(&input, naming)| touches(input) && lacks_index(naming)) {
                continue;
            }
            rows.cells.extend(cells.iter().chain([&weight]));
            rows.places.extend(inputs().map(|(&input, naming)| {
                if touches(input) {
                    register.number(naming, row)
                } else {
                    UNTOUCHED
                }
            }));
            rows.lines.push(row.line());
        }
        used.extend(
            weights
                .into_iter()
                .chain(namings.iter().filter_map(Naming::column)),
        );
        let counts = columns::count_rows(table, rows.lines.len(), &used);
        let names = register.into_names(&mut rows.places, parameters);
        Ok((
            IndexedFit::new(formula.clone(), *summed, self.inputs.clone(), rows, names),
            counts,
        ))
    }
}
