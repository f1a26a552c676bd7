//! Says who is in a cell of a design, so that a steward can see why a study is refused.

use super::coding::Coding;
use super::terms::Response;
use super::{Schema, Specification, Terms};
use dnewton_table::names::quote;

/// The people whose columns meet a condition. The column after the design's last is the response.
#[derive(Clone, Copy)]
pub(super) enum Cell {
    /// It differs from its commonest value.
    Unusual(usize),
    /// It differs from a code, within one class.
    InClass((usize, f64), usize),
    Unequal(usize, usize),
    /// Each differs from a code.
    Pair((usize, f64), (usize, f64)),
}

/// It goes on from "the patients for whom". `coding` has a column for every level.
pub(super) fn describe(
    cell: Cell,
    specification: &Specification,
    terms: &Terms,
    coding: &Coding,
    schema: &Schema,
) -> String {
    let names = coding.names(specification, terms).unwrap_or_default();
    let response = terms
        .response
        .last()
        .map_or("the response".to_owned(), |last| quote(&last.name));
    let name = |column: usize| {
        names
            .get(column)
            .map_or(response.clone(), |name| quote(name))
    };
    let is_level = |column: usize| {
        let term = coding.term_of(column).map(|term| &terms.terms[term]);
        let is_factor = |&place: &usize| {
            super::Factor::find(&schema.factors, &terms.variables[place].key).is_some()
        };
        column < coding.width && term.is_some_and(|term| term.iter().all(is_factor))
    };
    let is_class = |column: usize| {
        column == coding.width
            && (schema.event.is_some()
                || specification.has_categories()
                || terms.form == Response::Counts)
    };
    let differs = |(column, code): (usize, f64)| match (is_level(column), code) {
        _ if is_class(column) => None,
        (true, 0.0) => Some(format!("{} holds", name(column))),
        (true, 1.0) => Some(format!("{} does not hold", name(column))),
        (true, _) => None,
        (false, _) => Some(format!("{} is not {code}", name(column))),
    };
    let in_class = |class: usize| match &schema.event {
        _ if terms.form == Response::Counts => Some(format!(
            "the event {}",
            ["did not occur", "occurred"][class.min(1)]
        )),
        _ if specification.has_categories() => Some(format!(
            "{response} is {}",
            quote(schema.classes.get(class)?.as_str())
        )),
        Some(event) => Some(format!(
            "{response} {} {}",
            ["is not", "is"][class.min(1)],
            quote(event.as_str())
        )),
        None => None,
    };
    let conditions = match cell {
        Cell::Unusual(column) if is_level(column) => [
            Some(format!(
                "{} holds, or else for whom it does not",
                name(column)
            )),
            None,
        ],
        Cell::Unusual(column) => [
            Some(format!("{} differs from its commonest value", name(column))),
            None,
        ],
        Cell::InClass(column, class) => [differs(column), in_class(class)],
        Cell::Unequal(one, other) => [
            Some(format!("{} differs from {}", name(one), name(other))),
            None,
        ],
        Cell::Pair(one, other) if is_class(one.0) => [
            differs(other),
            Some(format!("{response} has one of its values")),
        ],
        Cell::Pair(one, other) => [differs(one), differs(other)],
    };
    Vec::from_iter(conditions.into_iter().flatten()).join(" and ")
}
