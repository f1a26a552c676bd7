//! A model's response and terms, however the scenario gave them.

use crate::formula::expression::Formula;
use dnewton_table::names::fold;
use std::sync::Arc;

/// A column, or an expression in columns.
#[derive(Clone)]
pub struct Variable {
    /// As it stands in a parameter's name: `cp` for `C(cp)`.
    pub(crate) name: String,
    /// Equal for two mentions of one variable.
    pub(crate) key: String,
    /// `None` for the column of this name.
    pub(crate) expression: Option<Arc<Formula>>,
    /// It holds categories even where its values are numbers.
    pub(crate) is_factor: bool,
}

impl Variable {
    pub(crate) fn column(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            key: name.to_owned(),
            expression: None,
            is_factor: false,
        }
    }

    pub(crate) fn as_factor(&self) -> Self {
        Self {
            key: format!("C({})", self.key),
            is_factor: true,
            ..self.clone()
        }
    }

    pub(crate) fn columns(&self) -> Vec<&str> {
        match &self.expression {
            Some(formula) => formula
                .columns()
                .iter()
                .map(|column| column.name.as_str())
                .collect(),
            None => vec![&self.name],
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Response {
    #[default]
    Plain,
    /// `cbind(events, others)`
    Counts,
    /// `Surv(time, status)` or `Surv(entry, exit, status)`
    Survival,
}

#[derive(Clone, Default)]
pub struct Terms {
    pub(crate) form: Response,
    /// The response's arguments. Empty where the scenario names none.
    pub(crate) response: Vec<Variable>,
    /// Those on the right, in the order of their first mention, even if only to remove them.
    pub(crate) variables: Vec<Variable>,
    /// Each term is the product of these variables, in ascending order.
    pub(crate) terms: Vec<Vec<usize>>,
    pub(crate) has_intercept: bool,
    pub(crate) offsets: Vec<Variable>,
    pub(crate) strata: Vec<Variable>,
    /// The places of the variables whose own effect the strata absorb.
    pub(crate) absorbed: Vec<usize>,
    /// It has `.`, or no `features`: every other column is a term.
    pub(crate) takes_the_rest: bool,
}

impl Terms {
    /// The places of the variables that stand in a term.
    pub(crate) fn used(&self) -> Vec<usize> {
        let mut used = self.terms.concat();
        used.sort_unstable();
        used.dedup();
        used
    }

    /// Where a stratum or the node stands in an interaction, only the interaction has an effect.
    pub(crate) fn absorb_strata(&mut self, node_column: Option<&str>) {
        let names: Vec<String> = self
            .strata
            .iter()
            .map(|stratum| stratum.name.as_str())
            .chain(node_column)
            .map(fold)
            .collect();
        let mut crossed: Vec<usize> = self
            .terms
            .iter()
            .filter(|term| term.len() > 1)
            .flatten()
            .copied()
            .collect();
        crossed.retain(|&place| names.contains(&fold(&self.variables[place].name)));
        self.terms
            .retain(|term| !term.iter().all(|place| crossed.contains(place)));
        self.absorbed = crossed;
    }

    /// Every variable that is read.
    pub(crate) fn read(&self) -> impl Iterator<Item = &Variable> {
        let used = self.used().into_iter().map(|place| &self.variables[place]);
        self.response
            .iter()
            .chain(used)
            .chain(&self.offsets)
            .chain(&self.strata)
    }

    /// A term's name, with no level in it.
    pub(crate) fn label(&self, term: &[usize]) -> String {
        term.iter()
            .map(|&place| self.variables[place].name.as_str())
            .collect::<Vec<_>>()
            .join(":")
    }
}
