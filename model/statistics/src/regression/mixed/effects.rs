//! Which columns of the design vary by cluster, and what their parameters are called.

use super::super::family::Family;
use crate::design::{CodedTerms, Factor, Rows};
use dnewton_interface::document::Document;
use dnewton_interface::{Error, Result};
use dnewton_table::names::quote;

const MAX_EFFECTS: usize = 6;

pub(in super::super) fn check_keys(document: &Document) -> Result<()> {
    let idle = ["errors", "cluster", "robust", "l1", "l2", "start"];
    document.forbid("problem", &idle, "with a random effect")
}

pub(in super::super) struct Effects {
    pub group: String,
    /// Each one's name, and its column of the design. The intercept has none.
    pub columns: Vec<(String, Option<usize>)>,
}

impl Effects {
    /// `None` for a model that has none.
    pub fn of(coded: &CodedTerms) -> Result<Option<Self>> {
        let CodedTerms {
            specification,
            terms,
            schema,
            coding,
        } = coded;
        let Some(random) = &terms.random else {
            return Ok(None);
        };
        let names = coding.names(specification, terms)?;
        let mut columns =
            Vec::from_iter(random.has_intercept.then(|| ("intercept".to_owned(), None)));
        for slope in &random.slopes {
            let label = quote(&terms.label(slope));
            let Some(index) = terms.terms.iter().position(|term| term == slope) else {
                return Err(
                    Error::new(format!("{label} has a random slope and no mean slope"))
                        .remedy("add it to the terms of `model`"),
                );
            };
            let is_category = |&place: &usize| {
                Factor::find(&schema.factors, &terms.variables[place].key).is_some()
            };
            if slope.iter().any(is_category) && !(random.has_intercept && terms.has_intercept) {
                return Err(Error::new(format!(
                    "the category {label} has random slopes, which are measured from its baseline"
                ))
                .remedy("keep both intercepts"));
            }
            columns.extend(
                coding
                    .columns_of(index)
                    .map(|column| (names[column].clone(), Some(column))),
            );
        }
        if columns.len() > MAX_EFFECTS {
            return Err(Error::new(format!(
                "each cluster has {} random effects, and the limit is {MAX_EFFECTS}",
                columns.len()
            ))
            .remedy("choose fewer"));
        }
        Ok(Some(Self {
            group: random.group.join(":"),
            columns,
        }))
    }

    /// The standard deviations, the correlations row by row, and the residual's standard deviation if it has one.
    pub fn parameters(&self, family: Family) -> Vec<String> {
        let group = &self.group;
        let deviation = |(name, column): &(String, Option<usize>)| match column {
            None => format!("sd({group})"),
            Some(_) => format!("sd({name} | {group})"),
        };
        let mut names: Vec<String> = self.columns.iter().map(deviation).collect();
        for (i, (name, _)) in self.columns.iter().enumerate() {
            names.extend(
                self.columns[..i]
                    .iter()
                    .map(|(other, _)| format!("cor({other}, {name} | {group})")),
            );
        }
        names.extend((family == Family::Linear).then(|| "sd(residual)".to_owned()));
        names
    }

    /// What each effect is multiplied by, one row after the other.
    pub fn values(&self, rows: &Rows) -> Vec<f64> {
        let (mut values, mut row) = (
            Vec::with_capacity(rows.len() * self.columns.len()),
            vec![0.0; rows.width()],
        );
        for index in 0..rows.len() {
            rows.row(index).copy_to(&mut row);
            values.extend(
                self.columns
                    .iter()
                    .map(|(_, column)| column.map_or(1.0, |column| row[column])),
            );
        }
        values
    }
}
