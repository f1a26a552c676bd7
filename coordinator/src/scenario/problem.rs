//! The scenario's `[problem]` table.

use super::document::{Document, number, numbers};
use dnewton_proto::problem::{Kind, Problem, Regression};
use dnewton_solver::objectives::formula::Formula;
use dnewton_solver::objectives::{Family, MAX_DIMENSION, RangeKind};
use dnewton_table::Decimal;
use dnewton_table::names::quote;
use std::time::Duration;

const REPLY_TIMEOUT: Duration = Duration::from_secs(300);
/// The keys that only some kinds take.
const SPECIAL: [&str; 10] = [
    "response",
    "features",
    "categorical",
    "intercept",
    "offset",
    "weight",
    "target",
    "residual",
    "loss",
    "reply_timeout",
];

#[derive(Clone, Copy)]
enum Named {
    Range(RangeKind),
    Regression(Family),
    Formula,
    External,
}

const KINDS: [(&str, Named); 7] = [
    ("squared-range", Named::Range(RangeKind::Squared)),
    ("range", Named::Range(RangeKind::Plain)),
    ("linear", Named::Regression(Family::Linear)),
    ("logistic", Named::Regression(Family::Logistic)),
    ("poisson", Named::Regression(Family::Poisson)),
    ("formula", Named::Formula),
    ("external", Named::External),
];

pub(super) fn read(document: &Document) -> Result<Problem, String> {
    let known = || dnewton_table::names::list(KINDS.map(|kind| kind.0));
    let named = document.choice("problem.kind", &KINDS)?;
    let named = named
        .ok_or_else(|| document.error("problem.kind", format!("is missing. Choose from {}", known())))?;
    let taken: &[&str] = match named {
        Named::Range(RangeKind::Squared) if document.get("problem.data").is_none() => &["target"],
        Named::Range(_) => &[],
        Named::Regression(_) => &SPECIAL[..6],
        Named::Formula => &["weight", "residual", "loss"],
        Named::External => &["reply_timeout"],
    };
    let idle: Vec<&str> = SPECIAL.into_iter().filter(|key| !taken.contains(key)).collect();
    document.forbid("problem", &idle, "with this `kind` and `data`")?;

    let (start, parameters) = start(document)?;
    let kind = match named {
        Named::Range(kind) => {
            let is_point = |point: &Vec<f64>| (2..=3).contains(&point.len());
            let target = document.read("problem.target", "a list of 2 or 3 numbers", |value| {
                numbers(value).filter(is_point)
            })?;
            Kind::Range { kind, target: (!taken.is_empty()).then(|| target.unwrap_or(vec![0.0; 2])) }
        }
        Named::Regression(family) => Kind::Regression(Regression {
            family,
            response: document.text("problem.response")?,
            features: document.texts("problem.features")?,
            categorical: document.texts("problem.categorical")?.unwrap_or_default(),
            offset: document.text("problem.offset")?,
            intercept: document.flag("problem.intercept")?.unwrap_or(true),
        }),
        Named::Formula => formula(document, parameters.as_deref())?,
        Named::External => Kind::External {
            reply_timeout: document.seconds("problem.reply_timeout")?.unwrap_or(REPLY_TIMEOUT),
        },
    };
    if parameters.is_some() && matches!(named, Named::Range(_) | Named::Regression(_)) {
        return Err(
            document.error("problem.start", "must be a list of numbers for this `kind`, such as [0, 0]")
        );
    }
    let l2 = document
        .read("problem.l2", "a number from 0", |value| number(value).filter(|&number| number >= 0.0))?;
    Ok(Problem {
        kind,
        node_column: document.text("problem.node_column")?,
        weight: document.text("problem.weight")?,
        l2: l2.unwrap_or(0.0),
        start,
        parameters,
        header: document.flag("problem.header")?,
        decimal: document.choice("problem.decimal", &[(".", Decimal::Point), (",", Decimal::Comma)])?,
    })
}

type Start = (Option<Vec<f64>>, Option<Vec<String>>);

fn start(document: &Document) -> Result<Start, String> {
    const KEY: &str = "problem.start";
    let values =
        document.read(
            KEY,
            "a list of numbers, or a table such as { a = 1, b = 0.5 }",
            |value| match value.as_table() {
                Some(table) => table.values().map(number).collect(),
                None => numbers(value),
            },
        )?;
    if values.as_ref().is_some_and(|values| !(1..=MAX_DIMENSION).contains(&values.len())) {
        return Err(document.error(KEY, format!("must have from 1 to {MAX_DIMENSION} parameters, the limit")));
    }
    Ok((
        values,
        document.get(KEY).and_then(toml::Value::as_table).map(|table| table.keys().cloned().collect()),
    ))
}

fn formula(document: &Document, parameters: Option<&[String]>) -> Result<Kind, String> {
    let (key, text) = match (document.text("problem.residual")?, document.text("problem.loss")?) {
        (Some(text), None) => ("problem.residual", text),
        (None, Some(text)) => ("problem.loss", text),
        _ => {
            return Err(
                document.error("problem.kind", "= \"formula\" needs either `residual` or `loss`: give one")
            );
        }
    };
    let unnamed =
        || document.error("problem.start", "must name the formula's parameters, as in { a = 1, b = 0.5 }");
    let parameters = parameters.ok_or_else(unnamed)?;
    let formula = Formula::compile(&text, parameters)
        .map_err(|error| document.error(key, format!("is wrong: {}", error.show(&text))))?;
    if let Some(idle) = formula.idle_parameter() {
        let name = quote(&parameters[idle]);
        return Err(document.error(
            "problem.start",
            format!("names {name}, which has no effect on the formula: remove it, or use it"),
        ));
    }
    Ok(Kind::Formula { text, is_residual: key == "problem.residual" })
}
