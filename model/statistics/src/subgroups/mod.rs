//! `subgroups`: the effect of the model's first term in each level of other variables.
//!
//! Each such variable has a model of its own: the whole model, with that variable and its interaction
//! with the first term. The sites agree on it, and their policies judge it, as they do any other.

mod crossed;
mod levels;
mod model;
mod recipe;

use crate::design::{RegressionModel, Variable, notation};
use crate::keys::SUBGROUPS;
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::kind::Model;
use dnewton_table::names::{fold, quote};

const MAX_VARIABLES: usize = 30;

/// A term such as `I(age >= 65)`, or else the column of this name.
fn variable(document: &Document, text: &str) -> Result<Variable> {
    if !text.contains(['(', '`']) {
        return Ok(Variable::column(text.trim()));
    }
    let formula = format!("~ {text}");
    let mut terms = notation::parse(&formula, &[]).map_err(|error| {
        document.error(
            SUBGROUPS.path,
            format!("is wrong: {}", error.show(&formula)),
        )
    })?;
    match terms.variables.pop() {
        Some(variable) if terms.variables.is_empty() && terms.terms.len() == 1 => Ok(variable),
        _ => Err(document.error(
            SUBGROUPS.path,
            format!(
                "has {}, where each entry must be one column or one term",
                quote(text)
            ),
        )),
    }
}

pub(crate) fn read(document: &Document, mut whole: RegressionModel) -> Result<Box<dyn Model>> {
    let idle = ["by", "start", "l1", "l2", "lower", "upper", "fixed"];
    document.forbid("problem", &idle, "with `subgroups`")?;
    let texts: Vec<String> = document.read(&SUBGROUPS)?.unwrap_or_default();
    let complain = |complaint: String| Err(document.error(SUBGROUPS.path, complaint));
    // Subgroups are categories anyway, and a model refuses to have a column declared that it does not use.
    let used = whole.columns().required;
    let is_among = |names: &[String], name: &str| names.iter().any(|own| fold(own) == fold(name));
    let is_needed = |name: &str| is_among(&used, name) || !is_among(&texts, name);
    let specification = &mut whole.specification;
    specification.categorical.retain(|name| is_needed(name));
    specification.baselines.retain(|entry| is_needed(&entry.0));
    let named = &whole.specification.named;
    let first = match named.terms.first().map(Vec::as_slice) {
        Some(&[first]) if named.has_intercept && !named.takes_the_rest => first,
        _ => return complain("needs a `model` that lists its terms with the treatment first, and keeps its intercept".to_owned()),
    };
    let treatment = &named.variables[first];
    let name = quote(&treatment.name);
    if !(1..=MAX_VARIABLES).contains(&texts.len()) {
        return complain(format!("must list from 1 to {MAX_VARIABLES} variables"));
    } else if treatment.spline.is_some()
        || named.terms[1..].iter().any(|term| term.contains(&first))
    {
        return complain(format!(
            "needs one effect of the model's first term, so {name} can be in no interaction or spline: take that out of `model`"
        ));
    }
    let mut parts = Vec::new();
    for text in &texts {
        let variable = variable(document, text)?;
        if fold(&variable.name) == fold(&treatment.name) {
            return complain(format!(
                "has {name}, which is the term whose effect it reports: put the treatment first in `model`"
            ));
        }
        parts.push(RegressionModel {
            specification: whole.specification.crossed_with(variable)?,
            ..whole.clone()
        });
    }
    Ok(Box::new(model::SubgroupModel { whole, parts }))
}
