//! A description's model, in which the variables before the `~` make the groups.

use super::super::terms::{Response, Terms, Variable};
use super::cursor::{Cursor, Parsed, error};
use super::parser::parse;
use super::variable::Variables;
use dnewton_interface::expression::outside_brackets;
use std::ops::Range;

pub(crate) fn parse_description(text: &str, rest: &[String]) -> Parsed<Terms> {
    let whole = parse(text, rest);
    // Without a `~`, or with `Surv` before it, the usual complaints apply.
    let has_other_form = whole
        .as_ref()
        .is_ok_and(|terms| terms.form != Response::Plain);
    let tilde = outside_brackets(text, 0).find(|&(_, mark)| mark == '~');
    let Some((tilde, _)) = tilde.filter(|_| !has_other_form) else {
        return whole;
    };
    // Blanks in place of the groups keep each error's place in the text.
    let mut terms = parse(&(" ".repeat(tilde) + &text[tilde..]), rest)?;
    terms.group_by(&groups(&text[..tilde], rest)?);
    Ok(terms)
}

fn groups(text: &str, rest: &[String]) -> Parsed<Vec<Variable>> {
    let variables = Variables {
        text,
        rest,
        depth: 0,
    };
    if text.trim().is_empty() {
        return Ok(Vec::new());
    }
    let marks = outside_brackets(text, 0).filter(|&(_, mark)| matches!(mark, '+' | '*'));
    let mut start = 0;
    let spans: Vec<Range<usize>> = marks
        .map(|(at, _)| at)
        .chain([text.len()])
        .map(|end| std::mem::replace(&mut start, end + 1)..end)
        .collect();
    let whole = variables.read(0..text.len()).ok();
    if let Some(test) = whole.filter(|whole| whole.is_factor) {
        let is_variable = |span: &Range<usize>| variables.read(span.clone()).is_ok();
        if spans.len() > 1 && spans.iter().all(is_variable) {
            return error(
                spans[0].end,
                "this may list groups or be arithmetic: write `a + (b > 1)` for groups by both, \
                 or `I(a + b > 1)` for a test of the sum",
            );
        }
        return Ok(vec![test]);
    }
    let mut groups = Vec::<Variable>::new();
    for span in spans {
        let group = variables.read(span.clone())?;
        if !group.is_factor && Cursor::whole_call(text, span.clone()).is_none() {
            return error(
                span.start,
                "list the groups' columns with `+`, and put arithmetic inside `I(…)`",
            );
        } else if groups.iter().all(|known| known.key != group.key) {
            groups.push(group);
        }
    }
    Ok(groups)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_groups_of_a_description_are_never_added_up() {
        for (left, count) in [
            ("", Some(0)),
            ("a + b", Some(2)),
            ("a * C(b) + a", Some(2)),
            ("I(a + b)", Some(1)),
            ("a + b > 1", None),
            ("a == 1 * b", None),
            ("I(a + b > 1)", Some(1)),
            ("a * 2 > 1", Some(1)),
            ("(a > 1) + b", Some(2)),
            ("é + cut(b, c(0, 1, 2))", Some(2)),
            ("a - b", None),
            ("2 * a", None),
        ] {
            let terms = parse_description(&format!("{left} ~ x"), &[]);
            assert_eq!(terms.ok().map(|terms| terms.groups), count, "{left}");
        }
    }
}
