//! From terms to the columns of a design matrix, with R's treatment contrasts.

use super::facts::Factor;
use super::{Frame, Schema, Specification, Terms};
use dnewton_interface::{Error, Result};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::quote;
use dnewton_table::{Level, Row};
use std::collections::{BTreeMap, HashMap};

/// One variable within a term.
#[derive(Clone)]
struct Part {
    /// Its place among the variables in use.
    variable: usize,
    /// For a category: how many first levels get no column.
    skipped: usize,
}

#[derive(Clone)]
struct Term {
    parts: Vec<Part>,
    columns: std::ops::Range<usize>,
}

#[derive(Clone)]
pub(crate) struct Coding {
    has_intercept: bool,
    terms: Vec<Term>,
    /// For each variable in use: its levels, if it has any.
    levels: Vec<Option<Vec<Level>>>,
    pub width: usize,
}

impl Coding {
    /// A category loses its baseline where the rest of its term lies within an earlier term.
    pub fn new(specification: &Specification, terms: &Terms, schema: &Schema) -> Result<Self> {
        // With no intercept to stand for it, the first baseline keeps its column.
        let mut keeps_baseline = !terms.has_intercept;
        let coding = Self::with(
            terms,
            schema,
            specification.has_intercept(),
            |index, variable| {
                let rest = || {
                    terms.terms[index]
                        .iter()
                        .filter(|&&other| other != variable)
                };
                let has_margin = rest().all(|other| terms.absorbed.contains(other))
                    || terms.terms[..index]
                        .iter()
                        .any(|earlier| rest().all(|other| earlier.contains(other)));
                has_margin && !std::mem::take(&mut keeps_baseline)
            },
        );
        if coding.width <= MAX_DIMENSION {
            return Ok(coding);
        }
        let widest = schema
            .factors
            .iter()
            .max_by_key(|factor| factor.levels.len());
        let culprit = widest.map_or(String::new(), |factor| {
            format!(
                " (column {} has {} levels)",
                quote(&factor.key),
                factor.levels.len()
            )
        });
        Err(Error::new(format!(
            "the model has {} parameters{culprit}, and the limit is {MAX_DIMENSION}",
            coding.width
        ))
        .remedy(format!("choose fewer in {}", specification.key)))
    }

    /// For a policy's checks. Every level gets a column, since a baseline's sums follow from the others'.
    pub fn of_every_level(terms: &Terms, schema: &Schema) -> Self {
        Self::with(terms, schema, false, |_, _| false)
    }

    /// `has_contrasts` is asked of each term's index and each category in it, in order.
    fn with(
        terms: &Terms,
        schema: &Schema,
        has_intercept: bool,
        mut has_contrasts: impl FnMut(usize, usize) -> bool,
    ) -> Self {
        let used = terms.used();
        let levels: Vec<_> = used
            .iter()
            .map(|&place| {
                Factor::find(&schema.factors, &terms.variables[place].key)
                    .map(|factor| factor.levels.clone())
            })
            .collect();
        let (mut coded, mut width) = (Vec::new(), usize::from(has_intercept));
        for (index, term) in terms.terms.iter().enumerate() {
            let (mut parts, mut count) = (Vec::new(), 1_usize);
            for &place in term {
                let variable = used.partition_point(|&other| other < place);
                let skipped =
                    usize::from(levels[variable].is_some() && has_contrasts(index, place));
                count = count.saturating_mul(
                    levels[variable]
                        .as_ref()
                        .map_or(1, |levels| levels.len().saturating_sub(skipped)),
                );
                parts.push(Part { variable, skipped });
            }
            coded.push(Term {
                parts,
                columns: width..width.saturating_add(count),
            });
            width = width.saturating_add(count);
        }
        Self {
            has_intercept,
            terms: coded,
            levels,
            width,
        }
    }

    /// The index of the term that a column belongs to. `None` for the intercept.
    pub fn term_of(&self, column: usize) -> Option<usize> {
        self.terms
            .iter()
            .position(|term| term.columns.contains(&column))
    }

    pub fn columns_of(&self, term: usize) -> std::ops::Range<usize> {
        self.terms[term].columns.clone()
    }

    /// Each term's columns. The columns of a spline are one term.
    pub fn parameters_by_label(&self, terms: &Terms) -> Vec<(String, Vec<usize>)> {
        let mut labelled: Vec<(String, Vec<usize>)> = Vec::new();
        for (index, term) in terms.terms.iter().enumerate() {
            let label = terms.label(term);
            match labelled.iter_mut().find(|known| known.0 == label) {
                Some(known) => known.1.extend(self.columns_of(index)),
                None => labelled.push((label, self.columns_of(index).collect())),
            }
        }
        labelled
    }

    /// Within a term, the first variable's levels change fastest.
    pub fn names(&self, specification: &Specification, terms: &Terms) -> Result<Vec<String>> {
        let (key, used) = (specification.key, terms.used());
        let mut names: Vec<String> = self
            .has_intercept
            .then(|| "intercept".to_owned())
            .into_iter()
            .collect();
        for term in &self.terms {
            let mut joined = vec![Vec::new()];
            for part in &term.parts {
                let name = &terms.variables[used[part.variable]].name;
                let pieces: Vec<String> = match self.levels[part.variable].as_deref() {
                    None => vec![name.clone()],
                    Some([only]) if part.skipped == 1 => {
                        return Err(Error::new(format!(
                            "column {} is constant ({} in every row)",
                            quote(name),
                            quote(only.as_str())
                        ))
                        .remedy(format!("drop it from {key}"))
                        .of_rows());
                    }
                    Some(levels) => Level::names(levels)
                        .iter()
                        .skip(part.skipped)
                        .map(|level| format!("{name}={level}"))
                        .collect(),
                };
                joined = pieces
                    .iter()
                    .flat_map(|piece| {
                        joined
                            .iter()
                            .map(move |front| [&front[..], std::slice::from_ref(piece)].concat())
                    })
                    .collect();
            }
            names.extend(joined.iter().map(|pieces| pieces.join(":")));
        }
        match names.is_empty() {
            // An ordinal model still has its cutpoints.
            true if specification.has_categories() => Ok(names),
            true if specification.absorbs_intercept() => Err(Error::new(
                "the model has no parameters, since this `kind` has no intercept",
            )
            .remedy(format!("give terms in {key}"))),
            true => Err(Error::new("the model has no parameters")
                .remedy(format!("give terms in {key}, or keep the intercept"))),
            false => Ok(names),
        }
    }
}

/// Codes the rows of one table.
pub(crate) struct Coder<'a> {
    coding: &'a Coding,
    /// The terms that are one column of numbers: for each of the table's columns, its own in the design.
    copied: Vec<Option<usize>>,
    /// The same for the columns that were read.
    copied_in_order: Vec<Option<usize>>,
    computed: Vec<&'a Term>,
    places: Vec<BTreeMap<&'a Level, usize>>,
    spellings: HashMap<(usize, (usize, u64)), usize>,
    is_sparse: bool,
}

impl<'a> Coder<'a> {
    pub fn new(coding: &'a Coding, frame: &Frame, table: &dnewton_table::Table) -> Self {
        let (mut copied, mut computed) = (vec![None; table.width()], Vec::new());
        for term in &coding.terms {
            let variable = term.parts[0].variable;
            match frame.variables[variable]
                .column()
                .filter(|_| term.parts.len() == 1 && coding.levels[variable].is_none())
            {
                Some(column) if copied[column].is_none() => {
                    copied[column] = Some(term.columns.start)
                }
                _ => computed.push(term),
            }
        }
        let places = coding
            .levels
            .iter()
            .map(|levels| levels.iter().flatten().zip(0..).collect())
            .collect();
        let copied_in_order = (0..table.width())
            .filter(|&column| table.is_read(column))
            .map(|column| copied[column])
            .collect();
        Self {
            coding,
            copied,
            copied_in_order,
            computed,
            places,
            spellings: HashMap::new(),
            is_sparse: table.is_sparse(),
        }
    }

    /// Call it when a part of the table has been freed, since its cells' identities may then recur.
    pub fn forget_spellings(&mut self) {
        self.spellings.clear();
    }

    /// Writes a row that has no missing value into `out`, which arrives zeroed.
    pub fn fill(&mut self, frame: &mut Frame, row: Row, out: &mut [f64]) -> Result<()> {
        if self.coding.has_intercept {
            out[0] = 1.0;
        }
        for (column, value) in row.entries() {
            if let Some(place) = self.copied[column] {
                out[place] = value;
            }
        }
        let plain = row.plain_numbers();
        for (&value, place) in plain.unwrap_or_default().iter().zip(&self.copied_in_order) {
            if let &Some(place) = place {
                out[place] = value;
            }
        }
        for &column in frame
            .columns
            .iter()
            .take_while(|_| !self.is_sparse && plain.is_none())
        {
            if let Some(place) = self.copied[column] {
                out[place] = row.number(column)?.unwrap_or(0.0);
            }
        }
        'terms: for term in &self.computed {
            let (mut place, mut stride, mut product) = (term.columns.start, 1, 1.0);
            for &Part { variable, skipped } in &term.parts {
                let reader = &mut frame.variables[variable];
                let Some(levels) = &self.coding.levels[variable] else {
                    product *= reader.number(row)?;
                    continue;
                };
                let spelling = (variable, reader.identity(row)?);
                let level = match self.spellings.get(&spelling) {
                    Some(&level) => level,
                    None => {
                        let known = self.places[variable].get(&reader.level(row)?);
                        let unseen = || {
                            reader
                                .error(row, "is a level that the fit has not seen")
                                .remedy("correct it, or leave the row out")
                        };
                        *self
                            .spellings
                            .entry(spelling)
                            .or_insert(*known.ok_or_else(unseen)?)
                    }
                };
                let Some(level) = level.checked_sub(skipped) else {
                    continue 'terms;
                };
                place += stride * level;
                stride *= levels.len() - skipped;
            }
            out[place] = product;
        }
        Ok(())
    }
}
