//! A site's rows as one matrix of standardised columns, with the places of its missing values.

use super::outcome;
use super::targets::{Target, targets};
use crate::design::{CodedTerms, Frame, Reader, stand_in_name};
use dnewton_interface::census::too_few_together;
use dnewton_interface::recipe::Run;
use dnewton_interface::{Error, Result};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::quote;
use dnewton_table::{Level, Table};
use std::ops::Range;

/// How a target's values stand in the matrix.
#[derive(Clone, Copy)]
pub(super) enum Coding {
    Number {
        mean: f64,
        deviation: f64,
    },
    /// This many, with a column for each but the first. Numbers that are all 0 or 1 are two.
    Categories(usize),
}

impl Coding {
    pub fn width(self) -> usize {
        match self {
            Self::Number { .. } => 1,
            Self::Categories(count) => count.saturating_sub(1),
        }
    }

    /// A category's value is its place.
    pub fn write(self, value: f64, cells: &mut [f64]) {
        for (place, cell) in (1..).zip(cells) {
            *cell = match self {
                Self::Number { mean, deviation } => (value - mean) / deviation,
                Self::Categories(_) => f64::from(value == f64::from(place)),
            };
        }
    }
}

/// A target that some site lacks in some row.
pub(super) struct Incomplete {
    pub target: Target,
    pub coding: Coding,
    pub columns: Range<usize>,
    /// This site's, with NaN for a missing value.
    values: Vec<f64>,
    /// This site's rows with a value, and without.
    pub known: Vec<usize>,
    pub missing: Vec<usize>,
    /// The counts of those at all sites together.
    pub all_known: usize,
    pub all_missing: usize,
}

pub(super) struct Gaps {
    /// Row after row: a 1, the outcome and the targets. A missing value is 0.
    pub matrix: Vec<f64>,
    pub width: usize,
    pub incomplete: Vec<Incomplete>,
    /// Of this site's own values, which no other site knows.
    pub digest: u64,
}

fn read(target: &Target, table: &Table) -> Result<Vec<f64>> {
    if table.is_empty() {
        return Ok(Vec::new());
    }
    let mut reader = Reader::bind(&target.variable, table)?;
    let value = |row| match &target.levels[..] {
        _ if reader.is_missing(row) => Ok(f64::NAN),
        [] => reader.number(row),
        levels => {
            let level = reader.level(row)?;
            let place = levels.iter().position(|known| *known == level);
            Ok(place.ok_or_else(too_few_together)? as f64)
        }
    };
    table.rows().map(value).collect()
}

fn digest<'a>(values: impl Iterator<Item = &'a f64>) -> u64 {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    values.fold(ODD, |hash, value| {
        (hash ^ value.to_bits()).wrapping_mul(ODD).rotate_left(29)
    })
}

/// Each column's coding as numbers, and its counts of known and of missing values. It takes two sums.
async fn measure(run: &Run<'_>, columns: &[Vec<f64>]) -> Vec<(Coding, [usize; 2])> {
    let sum = |column: &[f64], term: &dyn Fn(f64) -> f64| -> f64 {
        column
            .iter()
            .filter(|value| !value.is_nan())
            .map(|&value| term(value))
            .sum()
    };
    let own = columns.iter().flat_map(|column| {
        // Only whether there are any, since a count of values beside 0 and 1 could be small.
        let has_others = sum(column, &|value| f64::from(value != 0.0 && value != 1.0)).min(1.0);
        [
            column.len() as f64,
            sum(column, &|_| 1.0),
            sum(column, &|value| value),
            has_others,
        ]
    });
    let totals = run.steps.sum(own.collect()).await;
    let totals: &[[f64; 4]] = totals.as_chunks().0;
    let own = columns
        .iter()
        .zip(totals)
        .map(|(column, [_, known, total, _])| {
            sum(column, &|value| (value - total / known).powi(2))
        });
    let squares = run.steps.sum(own.collect()).await;
    let measured = |(&[rows, known, total, others], squares): (&[f64; 4], f64)| {
        let coding = match others {
            0.0 => Coding::Categories(2),
            _ => Coding::Number {
                mean: total / known,
                deviation: (squares / known).sqrt().max(f64::MIN_POSITIVE),
            },
        };
        (coding, [known as usize, (rows - known) as usize])
    };
    totals.iter().zip(squares).map(measured).collect()
}

impl Gaps {
    /// `coded` keeps gaps, and `table` holds only the rows that it can use.
    pub async fn new(run: &Run<'_>, coded: &CodedTerms, table: &Table) -> Result<Self> {
        let node_column = run.site.settings.node_column();
        let frame = (!table.is_empty())
            .then(|| Frame::new(&coded.specification, &coded.terms, table, node_column));
        let mut columns = outcome::columns(coded, frame.transpose()?, table)?;
        let mut targets = Vec::from_iter(targets(coded).into_iter().map(Some));
        for target in targets.iter().flatten() {
            columns.push(read(target, table)?);
        }
        targets.splice(0..0, (targets.len()..columns.len()).map(|_| None));
        let mut measured = measure(run, &columns).await;
        for ((coding, _), target) in measured.iter_mut().zip(&targets) {
            if let Some(target) = target.as_ref().filter(|target| !target.levels.is_empty()) {
                *coding = Coding::Categories(target.levels.len());
            }
        }
        let width = 1 + measured.iter().map(|entry| entry.0.width()).sum::<usize>();
        let mut gaps = Self {
            matrix: vec![0.0; width * table.len()],
            width,
            incomplete: Vec::new(),
            digest: digest(columns.iter().flatten()),
        };
        gaps.matrix
            .iter_mut()
            .step_by(width)
            .for_each(|cell| *cell = 1.0);
        let mut end = 1;
        for ((values, target), (coding, [all_known, all_missing])) in
            columns.into_iter().zip(targets).zip(measured)
        {
            let columns = end..end + coding.width();
            end = columns.end;
            let (missing, known): (Vec<usize>, Vec<usize>) =
                (0..values.len()).partition(|&row| values[row].is_nan());
            for &row in &known {
                coding.write(
                    values[row],
                    &mut gaps.matrix[row * width..][columns.clone()],
                );
            }
            if let Some(target) = target.filter(|_| all_missing > 0) {
                gaps.incomplete.push(Incomplete {
                    target,
                    coding,
                    columns,
                    values,
                    known,
                    missing,
                    all_known,
                    all_missing,
                });
            }
        }
        gaps.incomplete
            .iter()
            .try_for_each(|incomplete| incomplete.check(width))?;
        Ok(gaps)
    }

    /// `table` with one imputation: for each incomplete target, the values of its missing values.
    pub fn complete(&self, table: &Table, imputed: &[Vec<f64>]) -> Table {
        let mut table = table.clone();
        for (incomplete, imputed) in self.incomplete.iter().zip(imputed) {
            let mut values = incomplete.values.clone();
            for (&row, &value) in incomplete.missing.iter().zip(imputed) {
                values[row] = value;
            }
            let Target {
                variable, levels, ..
            } = &incomplete.target;
            let name = stand_in_name(&variable.key);
            if levels.is_empty() {
                table.add_column(&name, &values);
            } else {
                let labels = Vec::from_iter(levels.iter().map(Level::as_str));
                table.add_labels(&name, &labels, values.iter().map(|&place| place as usize));
            }
        }
        table
    }
}

impl Incomplete {
    pub fn name(&self) -> String {
        quote(&self.target.variable.name)
    }

    fn check(&self, width: usize) -> Result<()> {
        let problem = if self.all_known <= width {
            "has too few values at all sites together to impute the rest"
        } else if self.columns.len() * width > MAX_DIMENSION {
            "has too many levels to impute"
        } else {
            return Ok(());
        };
        Err(Error::new(format!("{} {problem}", self.name())).remedy("drop it from the model"))
    }
}
