//! The arguments of `cut` and `rcs`. Both take fixed numbers, since no site may use its own quantiles.

use super::super::terms::Bands;
use super::cursor::{Cursor, Parsed, error};
use dnewton_interface::expression::Formula;
use dnewton_table::Level;
use std::ops::Range;

const MAX_KNOTS: usize = 20;

/// An argument's name, if it has one, and its value.
fn named<'a>(text: &'a str, span: &Range<usize>) -> (Option<&'a str>, Range<usize>) {
    let is_name = |name: &str| name.trim().chars().all(|c| c.is_alphanumeric() || c == '.');
    match text[span.clone()].split_once('=') {
        Some((name, value)) if is_name(name) => {
            (Some(name.trim()), span.end - value.len()..span.end)
        }
        _ => (None, span.clone()),
    }
}

/// The members of `c(…)`.
fn members(text: &str, span: Range<usize>) -> Option<Vec<&str>> {
    let call = Cursor::whole_call(text, span).filter(|call| call.name == "c")?;
    Some(
        call.arguments?
            .into_iter()
            .map(|span| text[span].trim())
            .collect(),
    )
}

fn ascending(text: &str, span: Range<usize>) -> Option<Vec<f64>> {
    let constant = |member: &str| {
        let formula = Formula::compile(member, &[]).ok()?;
        formula
            .columns()
            .is_empty()
            .then(|| formula.value(&[], &[], &mut Vec::new()))
    };
    let numbers: Vec<f64> = members(text, span)?
        .into_iter()
        .map(constant)
        .collect::<Option<_>>()?;
    numbers.is_sorted_by(|a, b| a < b).then_some(numbers)
}

fn truth(text: &str, span: Range<usize>) -> Parsed<bool> {
    match text[span.clone()].trim() {
        "TRUE" | "T" => Ok(true),
        "FALSE" | "F" => Ok(false),
        _ => error(span.start, "write TRUE or FALSE here"),
    }
}

fn labels(text: &str, span: Range<usize>) -> Option<Vec<Level>> {
    let unquoted = |member: &str| {
        let mark = member
            .chars()
            .next()
            .filter(|mark| matches!(mark, '"' | '\''))?;
        Some(Level::new(member[1..].strip_suffix(mark)?))
    };
    members(text, span)?.into_iter().map(unquoted).collect()
}

/// As R names them, but with every digit.
fn intervals(bands: &Bands) -> Vec<Level> {
    let spell = |edge: f64| edge.to_string().replace("inf", "Inf");
    let last = bands.breaks.len() - 2;
    let interval = |(index, edges): (usize, &[f64])| {
        let holds_low = !bands.closes_right || (bands.closes_both_ends && index == 0);
        let holds_high = bands.closes_right || (bands.closes_both_ends && index == last);
        let open = if holds_low { '[' } else { '(' };
        let close = if holds_high { ']' } else { ')' };
        Level::new(&format!(
            "{open}{},{}{close}",
            spell(edges[0]),
            spell(edges[1])
        ))
    };
    bands.breaks.windows(2).enumerate().map(interval).collect()
}

pub fn bands(text: &str, arguments: &[Range<usize>]) -> Parsed<Bands> {
    const BREAKS: &str = "`cut` needs its breaks as ascending numbers, as in `cut(age, c(0, 50, 65, Inf))`, \
        since no site may choose them from its own rows";
    const LABELS: &str =
        "`labels` needs a text of its own for each band, as in `c('young', 'old')`";
    let mut bands = Bands {
        breaks: Vec::new(),
        labels: Vec::new(),
        closes_right: true,
        closes_both_ends: false,
    };
    for (position, span) in arguments.iter().enumerate().skip(1) {
        match (named(text, span), position) {
            ((Some("breaks"), value), _) | ((None, value), 1) => {
                bands.breaks = ascending(text, value).unwrap_or_default()
            }
            ((Some("labels"), value), _) | ((None, value), 2) => {
                bands.labels = labels(text, value).map_or_else(|| error(span.start, LABELS), Ok)?;
            }
            ((Some("right"), value), _) => bands.closes_right = truth(text, value)?,
            ((Some("include.lowest"), value), _) => bands.closes_both_ends = truth(text, value)?,
            _ => {
                return error(
                    span.start,
                    "`cut` takes `breaks`, `labels`, `right` and `include.lowest`",
                );
            }
        }
    }
    if bands.breaks.len() < 2 {
        return error(arguments[0].start, BREAKS);
    } else if bands.labels.is_empty() {
        bands.labels = intervals(&bands);
    }
    let distinct: std::collections::BTreeSet<&Level> = bands.labels.iter().collect();
    if distinct.len() != bands.labels.len() || bands.labels.len() != bands.breaks.len() - 1 {
        return error(arguments[0].start, LABELS);
    }
    Ok(bands)
}

pub fn knots(text: &str, arguments: &[Range<usize>]) -> Parsed<Vec<f64>> {
    let given = match arguments {
        [_, knots] => ascending(text, named(text, knots).1),
        _ => None,
    };
    let are_usable = |knots: &Vec<f64>| {
        (3..=MAX_KNOTS).contains(&knots.len()) && knots.iter().all(|knot| knot.is_finite())
    };
    match given.filter(are_usable) {
        Some(knots) => Ok(knots),
        None => error(
            arguments[0].start,
            format!(
                "`rcs` needs from 3 to {MAX_KNOTS} ascending knots, as in `rcs(age, c(45, 60, 75))`, since no site \
            may choose them from its own rows. `kind = \"describe\"` gives the pooled quartiles"
            ),
        ),
    }
}

/// Harrell's restricted cubic, which is linear beyond the outer knots and has about the size of `x`.
pub fn spline_column(x: &str, knots: &[f64], index: usize) -> String {
    let cube = |knot: f64| format!("pmax({x} - ({knot:e}), 0)^3");
    let (knot, before_last, last) = (knots[index], knots[knots.len() - 2], knots[knots.len() - 1]);
    let gap = last - before_last;
    format!(
        "({} - {:e} * {} + {:e} * {}) / {:e}",
        cube(knot),
        (last - knot) / gap,
        cube(before_last),
        (before_last - knot) / gap,
        cube(last),
        (last - knots[0]).powi(2)
    )
}
