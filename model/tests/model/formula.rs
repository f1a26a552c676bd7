use crate::{evaluate, seeded};
use dnewton_model::formula::expression::{Formula, FormulaError, MAX_DEPTH};
use dnewton_model::formula::{FormulaFit, Summed};
use dnewton_solver::check_derivatives;
use proptest::prelude::*;

/// A loss in the parameters `a` and `b`, with every column at 3.
fn loss(text: &str) -> Result<FormulaFit, FormulaError> {
    let formula = Formula::compile(text, &["a".to_owned(), "b".to_owned()])?;
    let row = [vec![3.0; formula.columns().len()], vec![1.0]].concat();
    Ok(FormulaFit::new(formula.into(), Summed::Loss, row))
}

#[test]
fn operators_have_the_usual_precedence() {
    for (text, expected) in [
        ("-a^2", -4.0),
        ("a^x**a", 512.0),
        ("a^-1", 0.5),
        ("b - a - 1", 2.0),
        ("b / a / a", 1.25),
        ("1e-3 + .5*a", 1.001),
        ("(a + b) * `dose in mg`", 21.0),
        ("(x > 2 & b <= 5) + 2 * (a != 2 | !x == 3)", 1.0),
        ("cos(pi) * log(exp(b))", -5.0),
    ] {
        let value = evaluate(&mut loss(text).unwrap(), &[2.0, 5.0]).value;
        assert!((value - expected).abs() < 1e-12, "{text} gave {value}");
    }
}

#[test]
fn every_function_has_exact_derivatives() {
    let functions = "abs sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh erf sigmoid softplus";
    for text in functions
        .split(' ')
        .map(|name| format!("{name}(a*b/x) * a"))
        .chain(["a^b + x^a + b^x + a/b".to_owned()])
    {
        let check = check_derivatives(&mut loss(&text).unwrap(), &[0.7, 1.3]).unwrap();
        assert!(check.passed(), "{text}: {check:?}");
    }
}

#[test]
fn an_error_points_at_its_place() {
    for (text, offset) in [
        ("a + * b", 4),
        ("a + foo(b)", 4),
        ("a b", 2),
        ("a + b)", 5),
        ("a $ b", 2),
    ] {
        assert_eq!(
            loss(text).err().map(|error| error.offset),
            Some(offset),
            "{text}"
        );
    }
    assert!(
        loss(&"(".repeat(MAX_DEPTH + 1))
            .is_err_and(|error| error.message.contains(&MAX_DEPTH.to_string()))
    );
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_text_compiles_or_is_refused_at_a_place_within_it(text in "(a|b|x|é|1|2e|\\.|exp|[-+*/^(),` ]){0,16}") {
        match loss(&text) {
            Ok(mut fit) => prop_assert_eq!(evaluate(&mut fit, &[1.0, 2.0]).gradient.len(), 2),
            Err(error) => prop_assert!(error.offset <= text.len() && error.show(&text).ends_with('^')),
        }
    }

    #[test]
    fn any_model_is_read_or_refused_at_a_place_within_it(text in "(y ~ )?(a|é|0|1|2|\\.|I\\(|C\\(|offset\\(|Surv\\(|==|[-+*/^:~(),`' ]){0,16}") {
        if let Err(error) = dnewton_model::statistics::design::notation::parse(&text, &["a".to_owned(), "b".to_owned()]) {
            prop_assert!(error.offset <= text.len() && error.show(&text).ends_with('^'));
        }
    }
}
