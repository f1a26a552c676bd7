//! What is imputed: each variable of the model as it stands there, or the column behind several.

use crate::design::{CodedTerms, Factor, Variable};
use dnewton_interface::expression::Formula;
use dnewton_table::Level;
use dnewton_table::names::fold;
use std::sync::Arc;

pub(super) struct Target {
    pub variable: Variable,
    /// Empty for numbers.
    pub levels: Vec<Level>,
    /// The terms that are computed from this column alone.
    pub uses: Vec<Arc<Formula>>,
}

impl Target {
    /// Whether every term has a value there, as a logarithm has only above 0.
    pub fn admits(&self, value: f64) -> bool {
        self.uses.iter().all(|formula| {
            let cells = vec![value; formula.columns().len()];
            formula.value(&[], &cells, &mut Vec::new()).is_finite()
        })
    }
}

/// Terms such as `age + I(age^2)` and the columns of a spline must stay true to each other, so their
/// column is imputed and they are computed from it.
pub(super) fn targets(coded: &CodedTerms) -> Vec<Target> {
    let variables = Vec::from_iter(coded.terms.predictors());
    let levels = |variable: &Variable| {
        Factor::find(&coded.schema.factors, &variable.key).map(|factor| factor.levels.clone())
    };
    let is_arithmetic = |variable: &Variable| {
        let reads_numbers = |formula: &Arc<Formula>| {
            formula
                .columns()
                .iter()
                .all(|column| column.level.is_none())
        };
        levels(variable).is_none()
            && !variable.sees_gaps()
            && variable.expression.as_ref().is_none_or(reads_numbers)
    };
    let readers = |column: &str| {
        let reads = |variable: &Variable| {
            variable
                .columns()
                .iter()
                .any(|own| fold(own) == fold(column))
        };
        Vec::from_iter(
            variables
                .iter()
                .filter(|variable| is_arithmetic(variable) && reads(variable)),
        )
    };
    let mut targets: Vec<Target> = Vec::new();
    for &variable in &variables {
        let columns = variable.columns();
        if !is_arithmetic(variable) || columns.iter().all(|column| readers(column).len() == 1) {
            targets.push(Target {
                variable: variable.clone(),
                levels: levels(variable).unwrap_or_default(),
                uses: Vec::new(),
            });
            continue;
        }
        for column in columns {
            let alone = readers(column)
                .into_iter()
                .filter(|reader| reader.columns().iter().all(|own| fold(own) == fold(column)));
            if targets
                .iter()
                .all(|target| fold(&target.variable.key) != fold(column))
            {
                targets.push(Target {
                    variable: Variable::column(column),
                    levels: Vec::new(),
                    uses: alone
                        .filter_map(|reader| reader.expression.clone())
                        .collect(),
                });
            }
        }
    }
    targets
}
