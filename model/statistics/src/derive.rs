//! `derive`: columns that each site computes from its own, before anything else reads the table.

use crate::keys::DERIVE;
use dnewton_interface::document::Document;
use dnewton_interface::expression::Formula;
use dnewton_interface::{Error, Result, columns};
use dnewton_table::Table;
use dnewton_table::names::{fold, list, quote};

#[derive(Clone)]
struct Column {
    name: String,
    formula: Formula,
}

impl Column {
    fn reads(&self) -> impl Iterator<Item = &str> {
        self.formula.columns().iter().map(|used| used.name.as_str())
    }

    fn add_to(&self, table: &mut Table) -> Result<()> {
        let name = quote(&self.name);
        if table.find(&self.name)?.is_some() {
            let problem = format!("`derive` makes a column {name}, and the table has one already");
            return Err(Error::new(problem).remedy("choose another name"));
        }
        let sources = columns::require_all(table, self.reads())?;
        let (mut values, mut cells, mut slots) = (Vec::new(), Vec::new(), Vec::new());
        let mut is_ever_undefined = false;
        for row in table.rows() {
            cells.clear();
            self.formula.append_with_gaps(row, &sources, &mut cells)?;
            let value = self.formula.value(&[], &cells, &mut slots);
            let has_gap = cells.iter().any(|cell| cell.is_nan());
            is_ever_undefined |= !value.is_finite() && !has_gap;
            let is_known = value.is_finite() && (!has_gap || self.formula.tolerates_missing);
            values.push(if is_known { value } else { f64::NAN });
        }
        let mut notices = self.formula.near_misses(table);
        notices.extend(is_ever_undefined.then(|| {
            format!("{name} is not finite in some rows, as after a division by 0, and counts as missing there")
        }));
        table.notices.extend(notices);
        table.add_column(&self.name, &values);
        Ok(())
    }
}

/// Each column comes after those that it reads.
#[derive(Clone, Default)]
pub struct Derived(Vec<Column>);

impl Derived {
    pub fn read(document: &Document) -> Result<Self> {
        let mut waiting = Vec::new();
        for (name, text) in document.named(&DERIVE, |value| Some(value.as_str()?.to_owned()))? {
            let formula = Formula::compile(&text, &[]).map_err(|error| {
                let complaint = format!("is wrong for {}: {}", quote(&name), error.show(&text));
                document.error(DERIVE.path, complaint)
            })?;
            waiting.push(Column { name, formula });
        }
        let (mut waiting, mut ordered) = (Self(waiting), Vec::new());
        while !waiting.0.is_empty() {
            let is_ready = |column: &Column| !column.reads().any(|name| waiting.has(name));
            let Some(next) = waiting.0.iter().position(is_ready) else {
                let names = list(waiting.0.iter().map(|column| &column.name));
                let complaint =
                    format!("computes {names} in a circle: give a new column a new name");
                return Err(document.error(DERIVE.path, complaint));
            };
            ordered.push(waiting.0.remove(next));
        }
        Ok(Self(ordered))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|column| fold(&column.name) == fold(name))
    }

    /// The table's own columns that it reads.
    pub fn sources(&self) -> Vec<String> {
        let read = self.0.iter().flat_map(Column::reads);
        read.filter(|name| !self.has(name))
            .map(str::to_owned)
            .collect()
    }

    /// From the columns that a study reads to those that the table must have.
    pub fn resolve(&self, names: &mut Vec<String>) {
        names.retain(|name| !self.has(name));
        names.extend(self.sources());
    }

    pub fn apply(&self, table: &mut Table) -> Result<()> {
        if self.0.is_empty() || table.width() == 0 {
            return Ok(());
        } else if table.is_sparse() {
            return Err(Error::new("`derive` cannot add to a LIBSVM file")
                .remedy("give a table with a header"));
        }
        self.0.iter().try_for_each(|column| column.add_to(table))
    }

    /// Those that `table` has the columns for. Rows to predict need not have those of the response.
    pub fn within(&self, table: &Table) -> Self {
        let mut possible = Self::default();
        for column in &self.0 {
            let is_there = |name| possible.has(name) || matches!(table.find(name), Ok(Some(_)));
            if column.reads().all(is_there) {
                possible.0.push(column.clone());
            }
        }
        possible
    }
}
