//! A description's steps: count, then sum the values, then their squares about the mean, then narrow in on the quartiles.

use super::quartiles::{Search, narrow_all};
use super::rows::{self, Numbers};
use crate::design::{CodedTerms, Crossing, Factor, Frame, Reader, Variable};
use crate::tables::{DESCRIPTION, Described};
use dnewton_interface::census::too_few_together;
use dnewton_interface::findings::Answer;
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::Run;
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Error, Findings, Result};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_solver::steps::Pending;
use dnewton_table::{Row, Table};

const MAX_GROUPS: usize = 50;
/// The variables times the groups.
const MAX_CELLS: usize = 1000;
/// With fewer values, a quartile would tell the least or the greatest.
const FEWEST_FOR_QUARTILES: usize = 5;
/// The level of those rows whose own is so rare that no site has named it.
const OTHER: &str = "(other)";

pub(super) struct Description(pub CodedTerms);

pub(super) fn groups(coded: &CodedTerms) -> Result<Crossing> {
    let terms = &coded.terms;
    let groups = Crossing::new(&terms.variables[..terms.groups], &coded.schema, MAX_GROUPS)?;
    if groups.names.len() * terms.terms.len() > MAX_CELLS {
        return Err(Error::new(format!(
            "the variables times the groups are over {MAX_CELLS}, the limit"
        ))
        .remedy("describe fewer at a time"));
    }
    Ok(groups)
}

/// One variable at this site.
struct Column<'a> {
    variable: &'a Variable,
    /// `None` for numbers.
    levels: Option<Crossing>,
    /// For each group: the count of each level and of [`OTHER`], or of all numbers; and last that of missing cells.
    counts: Vec<Vec<usize>>,
    numbers: Vec<Vec<f64>>,
}

impl<'a> Column<'a> {
    fn new(variable: &'a Variable, coded: &CodedTerms, groups: usize) -> Result<Self> {
        let factor = Factor::find(&coded.schema.factors, &variable.key);
        let levels = factor
            .map(|_| Crossing::new([variable], &coded.schema, MAX_DIMENSION))
            .transpose()?;
        let named = levels.as_ref().map_or(0, |levels| levels.names.len());
        Ok(Self {
            variable,
            levels,
            counts: vec![vec![0; named + 2]; groups],
            numbers: vec![Vec::new(); groups],
        })
    }

    fn add(&mut self, reader: &mut Reader, row: Row, group: usize) -> Result<()> {
        let place = match &mut self.levels {
            _ if reader.is_missing(row) => self.counts[group].len() - 1,
            Some(levels) => levels
                .place(std::slice::from_mut(reader), row)?
                .unwrap_or(levels.names.len()),
            None => {
                self.numbers[group].push(reader.number(row)?);
                0
            }
        };
        self.counts[group][place] += 1;
        Ok(())
    }
}

impl Description {
    /// Also gives the count of rows whose group no site has named.
    fn read(
        &self,
        site: &Site,
        table: &Table,
        groups: &mut Crossing,
    ) -> Result<(Vec<Column<'_>>, usize)> {
        let (coded, mut strays) = (&self.0, 0);
        let first = coded.terms.groups;
        let described = coded.terms.read().skip(first);
        let mut columns = described
            .map(|variable| Column::new(variable, coded, groups.names.len()))
            .collect::<Result<Vec<_>>>()?;
        if table.is_empty() {
            return Ok((columns, strays));
        }
        let mut frame = Frame::new(
            &coded.specification,
            &coded.terms,
            table,
            site.settings.node_column(),
        )?;
        for row in table.rows() {
            if frame.weight(row)?.is_none() {
                continue;
            }
            let Some(group) = groups.place(&mut frame.variables, row)? else {
                strays += 1;
                continue;
            };
            for (column, reader) in columns.iter_mut().zip(&mut frame.variables[first..]) {
                column.add(reader, row, group)?;
            }
        }
        Ok((columns, strays))
    }
}

/// Makes every count that of all sites, and returns the size of each group.
async fn pool_counts(
    run: &Run<'_>,
    columns: &mut [Column<'_>],
    strays: usize,
) -> Result<Vec<usize>> {
    let own = columns
        .iter()
        .flat_map(|column| column.counts.iter().flatten())
        .chain([&strays]);
    let pooled = run
        .steps
        .sum(own.map(|&count| count as f64).collect())
        .await;
    for (count, &pooled) in columns
        .iter_mut()
        .flat_map(|column| column.counts.iter_mut().flatten())
        .zip(&pooled)
    {
        *count = pooled as usize;
    }
    let no_variable = || Error::new("`model` leaves no column to describe").remedy("list some");
    let sizes: Vec<usize> = columns
        .first()
        .ok_or_else(no_variable)?
        .counts
        .iter()
        .map(|counts| counts.iter().sum())
        .collect();
    if pooled[pooled.len() - 1] > 0.0
        || sizes
            .iter()
            .any(|&size| run.agreed.min_cell > 1 && size < run.agreed.min_cell)
    {
        return Err(too_few_together());
    }
    Ok(sizes)
}

/// For each variable of numbers, and within it for each group.
async fn pool_numbers(run: &Run<'_>, columns: &[Column<'_>]) -> Vec<Numbers> {
    // Under a policy each quarter must hold `min_cell` values. Fewer go into no sum.
    let fewest = if run.agreed.min_cell > 1 {
        4 * run.agreed.min_cell
    } else {
        1
    };
    let numeric = columns.iter().filter(|column| column.levels.is_none());
    let cells: Vec<(&Vec<usize>, &[f64])> = numeric
        .flat_map(|column| column.counts.iter().zip(&column.numbers))
        .map(|(counts, own)| (counts, if counts[0] >= fewest { &own[..] } else { &[] }))
        .collect();
    if cells.is_empty() {
        return Vec::new();
    }
    let totals = run
        .steps
        .sum(cells.iter().map(|cell| cell.1.iter().sum()).collect())
        .await;
    let means: Vec<f64> = totals
        .iter()
        .zip(&cells)
        .map(|(total, cell)| total / cell.0[0] as f64)
        .collect();
    let own_squares = cells
        .iter()
        .zip(&means)
        .map(|(cell, mean)| cell.1.iter().map(|value| (value - mean).powi(2)).sum());
    let squares = run.steps.sum(own_squares.collect()).await;
    let search = |&(counts, own): &(&Vec<usize>, &[f64])| {
        (counts[0] >= fewest.max(FEWEST_FOR_QUARTILES)).then(|| Search::new(own, counts[0]))
    };
    let mut searches: Vec<Option<Search>> = cells.iter().map(search).collect();
    narrow_all(&run.steps, searches.iter_mut().flatten().collect()).await;
    let figures = |cell: usize| {
        let (known, missing) = (cells[cell].0[0], cells[cell].0[1]);
        Numbers {
            known,
            missing,
            mean_and_variance: (known >= fewest)
                .then(|| [means[cell], squares[cell] / (known - 1) as f64]),
            quartiles: searches[cell].as_ref().map(Search::quartiles),
        }
    };
    (0..cells.len()).map(figures).collect()
}

impl Fit for Description {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a description"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, table: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let mut groups = groups(&self.0)?;
            let (mut columns, strays) =
                self.read(run.site, site::require(table.as_ref())?, &mut groups)?;
            let total: usize = pool_counts(&run, &mut columns, strays).await?.iter().sum();
            let numbers = pool_numbers(&run, &columns).await;

            let (groups, min_cell) = (&groups.names, run.agreed.min_cell);
            let (mut table, mut numbers) = (Vec::<Described>::new(), numbers.chunks(groups.len()));
            for column in &columns {
                let name = &column.variable.name;
                table.extend(match &column.levels {
                    Some(levels) => {
                        let levels = [&levels.names[..], &[OTHER.to_owned()]].concat();
                        rows::of_category(name, groups, &levels, &column.counts, min_cell)
                    }
                    None => {
                        rows::of_numbers(name, groups, numbers.next().unwrap_or_default(), min_cell)
                    }
                });
            }
            let mut findings = Findings {
                rows: Some(total),
                ..Findings::default()
            };
            if min_cell > 1 {
                findings.notices.push(format!(
                    "the sites' policies hide each count below {min_cell}, 0 included, and the mean and quartiles \
                     of few values. Where a variable's hidden counts in a group add up to less than {min_cell}, its \
                     greatest count there includes them"
                ));
            }
            findings.tables.put(DESCRIPTION, table);
            Ok(Answer::tabulated(
                format!("the table describes {total} rows"),
                findings,
            ))
        })
    }
}
