//! A description's steps: read each variable by group, pool its counts and its numbers, and make the table.

use super::numbers::{self, Sample};
use super::rows::{self, Shown};
use crate::design::{CodedTerms, Crossing, Factor, Frame, Reader, Variable};
use crate::tables::{DESCRIPTION, Described, TOTALS};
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
    /// For each group: the count of each level and of [`OTHER`], or of all numbers; and last that of missing values.
    counts: Vec<Vec<usize>>,
    /// The total weight behind each of those counts.
    weights: Vec<Vec<f64>>,
    /// For each group: this site's numbers, each with its weight.
    numbers: Vec<Vec<(f64, f64)>>,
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
            weights: vec![vec![0.0; named + 2]; groups],
            numbers: vec![Vec::new(); groups],
        })
    }

    fn add(&mut self, reader: &mut Reader, row: Row, group: usize, weight: f64) -> Result<()> {
        let place = match &mut self.levels {
            _ if reader.is_missing(row) => self.counts[group].len() - 1,
            Some(levels) => levels
                .place(std::slice::from_mut(reader), row)?
                .unwrap_or(levels.names.len()),
            None => {
                self.numbers[group].push((reader.number(row)?, weight));
                0
            }
        };
        self.counts[group][place] += 1;
        self.weights[group][place] += weight;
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
            let Some(weight) = frame.weight(row)? else {
                continue;
            };
            let Some(group) = groups.place(&mut frame.variables, row)? else {
                strays += 1;
                continue;
            };
            for (column, reader) in columns.iter_mut().zip(&mut frame.variables[first..]) {
                column.add(reader, row, group, weight)?;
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

/// The same for the weights, which without `propensity` are the counts.
async fn pool_weights(run: &Run<'_>, columns: &mut [Column<'_>], is_weighted: bool) {
    let own = columns.iter().flat_map(|column| column.weights.concat());
    let pooled = match is_weighted {
        true => run.steps.sum(own.collect()).await,
        false => {
            let counts = columns.iter().flat_map(|column| column.counts.concat());
            counts.map(|count| count as f64).collect()
        }
    };
    let weights = columns
        .iter_mut()
        .flat_map(|column| column.weights.iter_mut().flatten());
    for (weight, pooled) in weights.zip(pooled) {
        *weight = pooled;
    }
}

impl Column<'_> {
    /// Of a variable of numbers: one for each group, and last one for all, if there are several.
    fn samples(&self) -> Vec<Sample> {
        let of_group = |(counts, own): (&Vec<usize>, &Vec<(f64, f64)>)| Sample {
            known: counts[0],
            missing: counts[counts.len() - 1],
            own: own.clone(),
        };
        let mut samples: Vec<Sample> = self
            .counts
            .iter()
            .zip(&self.numbers)
            .map(of_group)
            .collect();
        samples.extend((samples.len() > 1).then(|| Sample {
            known: samples.iter().map(|sample| sample.known).sum(),
            missing: samples.iter().map(|sample| sample.missing).sum(),
            own: self.numbers.concat(),
        }));
        samples
    }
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
            let is_weighted = self.0.specification.weight.is_some();
            pool_weights(&run, &mut columns, is_weighted).await;
            let numeric = columns.iter().filter(|column| column.levels.is_none());
            let samples: Vec<Sample> = numeric.flat_map(Column::samples).collect();
            let numbers = numbers::pool(&run, &samples, is_weighted).await;

            let (groups, min_cell) = (&groups.names, run.agreed.min_cell);
            let mut numbers = numbers.chunks(groups.len() + usize::from(groups.len() > 1));
            let (mut table, mut totals) = (Vec::<Described>::new(), Vec::new());
            for column in &columns {
                let name = &column.variable.name;
                let (by_group, total) = match &column.levels {
                    Some(levels) => {
                        let levels = [&levels.names[..], &[OTHER.to_owned()]].concat();
                        let cells = column.counts.iter().zip(&column.weights);
                        let shown =
                            cells.map(|(counts, weights)| Shown::new(counts, weights, min_cell));
                        rows::of_category(name, groups, &levels, &Vec::from_iter(shown), min_cell)
                    }
                    None => {
                        rows::of_numbers(name, groups, numbers.next().unwrap_or_default(), min_cell)
                    }
                };
                table.extend(by_group);
                totals.extend(total);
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
            findings.notices.extend(is_weighted.then(|| {
                "the means, deviations, shares and differences are weighted, and the counts are of rows. \
                 A weighted table has no quartiles"
                    .to_owned()
            }));
            findings.tables.put(DESCRIPTION, table);
            findings.tables.put(TOTALS, totals);
            Ok(Answer::tabulated(
                format!("the table describes {total} rows"),
                findings,
            ))
        })
    }
}
