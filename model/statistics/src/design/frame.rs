//! A model's variables, bound to the columns of one table.

use super::specification::{Role, Specification};
use super::terms::{Terms, Variable};
use dnewton_interface::columns;
use dnewton_interface::{Error, Result};
use dnewton_table::names::{fold, list, quote};
use dnewton_table::{Cell, Level, Row, Table};

#[derive(Clone)]
pub(crate) struct Reader {
    pub variable: Variable,
    /// Empty for a column of zeros that a LIBSVM file has left out.
    pub columns: Vec<usize>,
    cells: Vec<f64>,
    slots: Vec<f64>,
}

/// The name of the column that holds a variable or a column with its missing values imputed.
pub(crate) fn stand_in_name(key: &str) -> String {
    format!("(imputed {key})")
}

pub(super) fn stand_in(table: &Table, key: &str) -> Option<usize> {
    // Such columns are added last.
    let mut added = (0..table.width())
        .rev()
        .take_while(|&column| table.name(column).starts_with("(imputed "));
    added.find(|&column| {
        fold(table.name(column)) == fold(&stand_in_name(key)) && table.is_read(column)
    })
}

impl Reader {
    pub fn bind(variable: &Variable, table: &Table) -> Result<Self> {
        if let Some(column) = stand_in(table, &variable.key) {
            return Ok(Self {
                variable: Variable {
                    expression: None,
                    bands: None,
                    ..variable.clone()
                },
                columns: vec![column],
                cells: Vec::new(),
                slots: Vec::new(),
            });
        }
        let is_index = variable
            .name
            .strip_prefix(['c', 'C'])
            .is_some_and(|index| index.parse::<u32>().is_ok());
        let mut columns = match table.is_sparse() && is_index {
            true => table.find(&variable.name)?.into_iter().collect(),
            false => columns::require_all(table, variable.columns())?,
        };
        if variable.expression.is_some() && !variable.sees_gaps() {
            for (column, name) in columns.iter_mut().zip(variable.columns()) {
                *column = stand_in(table, name).unwrap_or(*column);
            }
        }
        Ok(Self {
            variable: variable.clone(),
            columns,
            cells: Vec::new(),
            slots: Vec::new(),
        })
    }

    pub fn bind_all<'a>(
        variables: impl IntoIterator<Item = &'a Variable>,
        table: &Table,
    ) -> Result<Vec<Self>> {
        let bound: Vec<Result<Self>> = variables
            .into_iter()
            .map(|variable| Self::bind(variable, table))
            .collect();
        Error::all(
            bound
                .iter()
                .filter_map(|reader| reader.as_ref().err().cloned()),
        )?;
        bound.into_iter().collect()
    }

    /// Whether the row has no value for it: a cell is missing, or no band holds it.
    pub fn is_missing(&self, row: Row) -> bool {
        if let (Some(bands), Some(formula)) = (&self.variable.bands, &self.variable.expression) {
            let mut cells = Vec::new();
            // A cell that is no number is reported when the row is read.
            let is_readable = formula
                .append_with_gaps(row, &self.columns, &mut cells)
                .is_ok();
            return is_readable
                && bands
                    .find(formula.value(&[], &cells, &mut Vec::new()))
                    .is_none();
        } else if self
            .columns
            .iter()
            .all(|&column| row.cell(column) != Cell::Missing)
        {
            return false;
        }
        let tolerant = self
            .variable
            .expression
            .as_ref()
            .filter(|formula| formula.tolerates_missing);
        tolerant.is_none_or(|formula| {
            let mut cells = Vec::new();
            formula
                .append_with_gaps(row, &self.columns, &mut cells)
                .is_err()
                || formula.value(&[], &cells, &mut Vec::new()).is_nan()
        })
    }

    /// Whether a cell that it reads is missing, and so leaves it without a value.
    pub fn has_gap(&self, row: Row) -> bool {
        self.columns
            .iter()
            .any(|&column| row.cell(column) == Cell::Missing)
            && self.is_missing(row)
    }

    /// The column, unless this is an expression.
    pub fn column(&self) -> Option<usize> {
        self.columns
            .first()
            .copied()
            .filter(|_| self.variable.expression.is_none())
    }

    /// For a row in which it is not missing.
    #[inline]
    pub fn number(&mut self, row: Row) -> Result<f64> {
        let Some(formula) = &self.variable.expression else {
            return Ok(self
                .columns
                .first()
                .map_or(Ok(None), |&column| columns::number_or_truth(row, column))?
                .unwrap_or(0.0));
        };
        self.cells.clear();
        formula.append_with_gaps(row, &self.columns, &mut self.cells)?;
        let value = formula.value(&[], &self.cells, &mut self.slots);
        let band = self
            .variable
            .bands
            .as_ref()
            .and_then(|bands| bands.find(value));
        match band.map_or(value, |band| band as f64) {
            value if value.is_finite() => Ok(value),
            _ => Err(self
                .error(
                    row,
                    "is not finite, as with the logarithm of 0 or a division by 0",
                )
                .remedy("correct the cell, or change the term")),
        }
    }

    /// The error for a row whose cells are numbers, and give the expression no finite value.
    pub fn not_finite(&mut self, row: Row) -> Option<Error> {
        let error = self.number(row).err().filter(|_| !self.is_missing(row))?;
        let formula = self.variable.expression.as_ref()?;
        let cells = formula.append_with_gaps(row, &self.columns, &mut Vec::new());
        cells.is_ok().then_some(error)
    }

    /// For a row in which it is not missing.
    pub fn level(&mut self, row: Row) -> Result<Level> {
        if let Some(bands) = self.variable.bands.clone() {
            return Ok(bands.labels[self.number(row)? as usize].clone());
        }
        Ok(
            match (
                self.column().and_then(|column| row.level(column)),
                &self.variable.expression,
            ) {
                (Some(level), _) => level,
                (None, Some(formula)) if formula.is_logical => {
                    Level::new(if self.number(row)? == 0.0 {
                        "FALSE"
                    } else {
                        "TRUE"
                    })
                }
                _ => self.number(row)?.into(),
            },
        )
    }

    /// Equal for rows of one table whose levels are spelled alike.
    #[inline]
    pub fn identity(&mut self, row: Row) -> Result<(usize, u64)> {
        self.column().map_or_else(
            || Ok((0, self.number(row)?.to_bits())),
            |column| Ok(row.identity(column)),
        )
    }

    /// `problem` goes on from this variable's value in the row.
    pub fn error(&self, row: Row, problem: &str) -> Error {
        match self.column() {
            Some(column) => row.cell_error(column, problem),
            None => row.error(format_args!("{} {problem}", quote(&self.variable.name))),
        }
    }
}

pub(crate) struct Frame {
    pub response: Vec<Reader>,
    /// In the order of [`Terms::used`].
    pub variables: Vec<Reader>,
    pub offsets: Vec<Reader>,
    pub strata: Vec<Reader>,
    pub weight: Option<usize>,
    /// The columns that tell clusters apart within this node. Empty also where the whole site is one.
    pub cluster: Vec<usize>,
    /// Every column in use, once.
    pub columns: Vec<usize>,
    /// The variables from this place on may be missing in a row that is kept.
    pub first_optional: usize,
    /// A row may lack a value though its cells are all numbers.
    pub has_bands: bool,
    /// Only a missing value is imputed, so a value that no band holds still costs its row.
    imputes: bool,
    is_sparse: bool,
}

impl Frame {
    /// Only what a prediction needs.
    pub fn of_predictors(terms: &Terms, table: &Table) -> Result<Self> {
        let mut frame = Self {
            variables: Reader::bind_all(terms.predictors(), table)?,
            offsets: Reader::bind_all(&terms.offsets, table)?,
            response: Vec::new(),
            strata: Vec::new(),
            weight: None,
            cluster: Vec::new(),
            first_optional: terms.used().len(),
            has_bands: false,
            imputes: false,
            columns: Vec::new(),
            is_sparse: table.is_sparse(),
        };
        frame.list_columns();
        Ok(frame)
    }

    pub fn new(
        specification: &Specification,
        terms: &Terms,
        table: &Table,
        node_column: Option<&str>,
    ) -> Result<Self> {
        let response = match &terms.response[..] {
            [] if specification.role == Role::Description => Ok(Vec::new()),
            [] if table.is_sparse() => Reader::bind_all([&Variable::column(Table::LABEL)], table),
            [] => {
                let known = list(table.data_columns().map(|column| table.name(column)));
                Err(
                    Error::new("the scenario needs `response`, the column to predict, or `model`")
                        .detail(format!("{} has {known}", table.source())),
                )
            }
            response => Reader::bind_all(response, table),
        };
        let predictors = Self::of_predictors(terms, table);
        Error::all(
            [response.as_ref().err(), predictors.as_ref().err()]
                .into_iter()
                .flatten()
                .cloned(),
        )?;
        let mut frame = Self {
            response: response?,
            strata: Reader::bind_all(&terms.strata, table)?,
            weight: columns::optional(table, specification.weight.as_deref())?,
            cluster: columns::require_all(
                table,
                specification
                    .grouping()
                    .iter()
                    .map(String::as_str)
                    .filter(|&name| Some(name) != node_column),
            )?,
            ..predictors?
        };
        if specification.role == Role::Description {
            frame.first_optional = terms.groups;
        } else if specification.keeps_gaps {
            (frame.first_optional, frame.imputes) = (0, true);
        }
        frame.list_columns();
        Ok(frame)
    }

    pub fn readers(&self) -> impl Iterator<Item = &Reader> {
        [&self.response, &self.variables, &self.offsets, &self.strata]
            .into_iter()
            .flatten()
    }

    fn list_columns(&mut self) {
        self.columns = self
            .readers()
            .flat_map(|reader| reader.columns.iter().copied())
            .chain(self.weight)
            .chain(self.cluster.iter().copied())
            .collect();
        self.columns.sort_unstable();
        self.columns.dedup();
        let has_bands = self.readers().any(|reader| reader.variable.bands.is_some());
        self.has_bands = has_bands;
    }

    pub fn may_keep_gaps(&self) -> bool {
        self.first_optional < self.variables.len()
    }

    /// Whether a missing value costs the row.
    pub fn lacks_a_value(&self, row: Row) -> bool {
        let needed = [
            &self.response[..],
            &self.variables[..self.first_optional],
            &self.offsets,
            &self.strata,
        ];
        self.weight
            .iter()
            .chain(&self.cluster)
            .any(|&column| row.cell(column) == Cell::Missing)
            || needed
                .into_iter()
                .flatten()
                .any(|reader| reader.is_missing(row))
            || (self.imputes
                && self
                    .variables
                    .iter()
                    .any(|reader| reader.is_missing(row) && !reader.has_gap(row)))
    }

    /// The row's weight. `None` if that is 0 or a value is missing, and so the row is dropped.
    #[inline]
    pub fn weight(&self, row: Row) -> Result<Option<f64>> {
        let may_lack = self.has_bands || (!self.is_sparse && row.plain_numbers().is_none());
        if may_lack && self.lacks_a_value(row) {
            return Ok(None);
        }
        columns::weight(row, self.weight)
    }

    /// The row's level of each of the strata.
    pub fn stratum(&mut self, row: Row) -> Result<Vec<Level>> {
        self.strata
            .iter_mut()
            .map(|stratum| stratum.level(row))
            .collect()
    }

    pub fn offset(&mut self, row: Row) -> Result<f64> {
        self.offsets
            .iter_mut()
            .map(|offset| offset.number(row))
            .sum()
    }
}
