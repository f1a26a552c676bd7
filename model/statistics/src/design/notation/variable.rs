//! One variable of a model: a column, a category, or an expression.

use super::super::terms::{Spline, Variable};
use super::cursor::{Cursor, Parsed, error};
use super::transforms;
use dnewton_interface::expression::{Formula, FormulaError, MAX_DEPTH};
use dnewton_table::names::fold;
use std::ops::Range;
use std::sync::Arc;

/// Each would need a statistic of the pooled rows.
const POOLED: [&str; 12] = [
    "scale",
    "poly",
    "ns",
    "bs",
    "s",
    "pspline",
    "mean",
    "sd",
    "median",
    "rank",
    "center",
    "standardize",
];

#[derive(Clone, Copy)]
pub struct Variables<'a> {
    pub text: &'a str,
    /// The columns that `.` stands for.
    pub rest: &'a [String],
    pub depth: usize,
}

impl Variables<'_> {
    /// The column or expression that fills `span`.
    pub fn read(self, span: Range<usize>) -> Parsed<Variable> {
        let inner = Self {
            depth: self.depth + 1,
            ..self
        };
        if inner.depth > MAX_DEPTH {
            return error(
                span.start,
                format!("the model is nested deeper than the limit of {MAX_DEPTH}"),
            );
        }
        let call = Cursor::whole_call(self.text, span.clone());
        let typed = self.text[span.clone()].trim();
        let mut bands = None;
        let computed = match call
            .as_ref()
            .map(|call| (call.name.as_str(), call.arguments.as_deref()))
        {
            Some((name, None))
                if typed.starts_with('`')
                    || name.parse::<f64>().is_err()
                    || name.starts_with(char::is_alphabetic) =>
            {
                let folded = fold(name);
                let known = self
                    .rest
                    .iter()
                    .find(|known| *known == name)
                    .or_else(|| self.rest.iter().find(|known| fold(known) == folded));
                return Ok(Variable::column(known.map_or(name, String::as_str)));
            }
            Some(("C" | "factor" | "as.factor", Some([column]))) => {
                return Ok(inner.read(column.clone())?.as_factor());
            }
            Some(("C" | "factor" | "relevel", Some(_))) => {
                return error(
                    span.start,
                    "write `C(column)`, and choose its first level with the key `baseline`",
                );
            }
            Some(("cluster", Some(_))) => {
                return error(span.start, "give the cluster as the key `cluster`");
            }
            Some(("I", Some([expression]))) => expression.clone(),
            Some(("cut", Some(arguments))) => {
                bands = Some(Arc::new(transforms::bands(self.text, arguments)?));
                arguments[0].clone()
            }
            _ => span.clone(),
        };
        let formula = Formula::compile(&self.text[computed.clone()], &[]).map_err(|FormulaError { mut message, offset }| {
            if let Some(name) = POOLED.iter().find(|name| message.starts_with(&format!("`{name}` is not a function"))) {
                message = format!(
                    "`{name}` would need a statistic of the pooled rows, and no site may use its own: write the term \
                     out with fixed numbers, as in `I((age - 50) / 10)`, `age + I(age^2)` or `I(age >= 65)`"
                );
            }
            if ["cut", "rcs"].iter().any(|name| message.starts_with(&format!("`{name}` is not a function"))) {
                message = "`cut` and `rcs` can only be terms of their own".to_owned();
            }
            FormulaError { message, offset: computed.start + offset }
        })?;
        if formula.columns().is_empty() {
            return error(
                span.start,
                "this names no column. The only numbers that can be terms are 0 and 1",
            );
        }
        let name = typed.split_whitespace().collect::<Vec<_>>().join(" ");
        let key = if name.contains(['`', '"', '\'']) {
            name.clone()
        } else {
            name.replace(' ', "")
        };
        Ok(Variable {
            name,
            key,
            is_factor: formula.is_logical || bands.is_some(),
            expression: Some(Arc::new(formula)),
            bands,
            spline: None,
        })
    }

    /// The columns of `rcs(x, knots)`, named as in R's rms: x, x', x'' and so on.
    pub fn read_spline(
        self,
        whole: Range<usize>,
        arguments: &[Range<usize>],
    ) -> Parsed<Vec<Variable>> {
        let knots = transforms::knots(self.text, arguments)?;
        let linear = self.read(arguments[0].clone())?;
        if linear.is_factor {
            return error(whole.start, "`rcs` takes numbers, and no category");
        }
        let typed = &self.text[arguments[0].clone()];
        let argument = match &linear.expression {
            Some(_) => typed
                .trim()
                .strip_prefix("I(")
                .map_or(format!("({typed})"), |rest| format!("({rest}")),
            None => format!("`{}`", linear.name),
        };
        let spline = Arc::new(Spline {
            label: self.text[whole.clone()]
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" "),
            argument: linear.clone(),
            knots,
        });
        let mut columns = vec![linear.clone()];
        for index in 0..spline.knots.len() - 2 {
            let text = transforms::spline_column(&argument, &spline.knots, index);
            let formula =
                Formula::compile(&text, &[]).or_else(|fault| error(whole.start, fault.message))?;
            columns.push(Variable {
                name: format!("{}{}", linear.name, "'".repeat(index + 1)),
                key: text,
                expression: Some(Arc::new(formula)),
                ..linear.clone()
            });
        }
        for column in &mut columns {
            column.spline = Some(spline.clone());
        }
        Ok(columns)
    }
}
