//! A description's model, in which the variables before the `~` make the groups.

use super::super::terms::{Response, Terms, Variable};
use super::cursor::{Cursor, Parsed, error};
use super::parser::parse;
use super::variable::Variables;
use dnewton_interface::expression::outside_brackets;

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
    } else if let Some(test) = variables
        .read(0..text.len())
        .ok()
        .filter(|whole| whole.is_factor)
    {
        return Ok(vec![test]);
    }
    let marks = outside_brackets(text, 0).filter(|&(_, mark)| matches!(mark, '+' | '*'));
    let (mut groups, mut start) = (Vec::<Variable>::new(), 0);
    for end in marks.map(|(at, _)| at).chain([text.len()]) {
        let span = std::mem::replace(&mut start, end + 1)..end;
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
            ("a + b > 1", Some(1)),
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
