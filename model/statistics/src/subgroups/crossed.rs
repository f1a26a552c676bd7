//! Where the effects stand among the parameters of one variable's model.

use crate::design::{CodedTerms, Factor, RegressionModel};
use dnewton_interface::{Error, Result};
use dnewton_table::Level;
use dnewton_table::names::quote;
use std::ops::Range;

pub(super) struct Crossed {
    pub coded: CodedTerms,
    /// The variable's place among those of the model.
    pub variable: usize,
    /// With the baseline first.
    pub levels: Vec<Level>,
    /// The column of the effect in the baseline.
    pub effect: usize,
    /// The columns of the other levels: their own, unless strata absorb those, and their differences in the effect.
    pub own: Option<Range<usize>>,
    pub differences: Range<usize>,
}

impl Crossed {
    pub fn new(model: &RegressionModel, schema: &serde_json::Value) -> Result<Self> {
        let coded = CodedTerms::new(&model.specification, schema)?;
        let terms = &coded.terms;
        let columns = |variables: &[usize]| {
            let is_it = |term: &Vec<usize>| {
                term.len() == variables.len() && variables.iter().all(|place| term.contains(place))
            };
            Some(coded.coding.columns_of(terms.terms.iter().position(is_it)?))
        };
        let unknown = || Error::new("the coordinator's subgroups are not those of the model");
        let [first, variable] = terms.crossed.ok_or_else(unknown)?;
        let Some(factor) = Factor::find(&coded.schema.factors, &terms.variables[variable].key)
        else {
            let problem = format!(
                "{} has no value in any row",
                quote(&terms.variables[variable].name)
            );
            return Err(Error::new(problem)
                .remedy("take it out of `subgroups`")
                .of_rows());
        };
        let Some(effect) = columns(&[first]).filter(|columns| columns.len() == 1) else {
            return Err(Error::new(format!(
                "`subgroups` needs one coefficient for the model's first term, and {} has several or none",
                quote(&terms.variables[first].name)
            ))
            .remedy(
                "put the treatment first in `model`, and choose two of its arms with `subset`",
            ));
        };
        Ok(Self {
            variable,
            levels: factor.levels.clone(),
            effect: effect.start,
            own: columns(&[variable]),
            differences: columns(&[first, variable]).ok_or_else(unknown)?,
            coded,
        })
    }

    pub fn name(&self) -> &str {
        &self.coded.terms.variables[self.variable].name
    }

    /// The column of a level's difference in the effect. `None` for the baseline.
    pub fn difference(&self, level: &Level) -> Option<usize> {
        let place = self.levels.iter().position(|other| other == level)?;
        Some(self.differences.start + place.checked_sub(1)?)
    }

    /// All the columns that are a level's alone.
    pub fn columns_of(&self, level: &Level) -> impl Iterator<Item = usize> {
        let difference = self.difference(level);
        let own = difference.zip(self.own.as_ref());
        let own = own.map(|(column, own)| own.start + column - self.differences.start);
        difference.into_iter().chain(own)
    }

    /// The same model with another baseline.
    pub fn with_baseline(&self, model: &RegressionModel, baseline: usize) -> Result<Self> {
        let (mut schema, key) = (
            self.coded.schema.clone(),
            &self.coded.terms.variables[self.variable].key,
        );
        for factor in schema
            .factors
            .iter_mut()
            .filter(|factor| factor.key == *key)
        {
            factor.levels.swap(0, baseline);
        }
        Self::new(model, &dnewton_interface::survey::encode(&schema))
    }
}
