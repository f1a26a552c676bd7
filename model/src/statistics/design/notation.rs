//! Reads a model in R's notation, such as `y ~ a * C(b) + log(c)`, by recursive descent.

use super::terms::{Response, Terms, Variable};
use crate::formula::expression::{Formula, FormulaError, MAX_DEPTH, MAX_LENGTH};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::fold;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

/// Terms may be removed again, so more than the limit on parameters are allowed on the way.
const MAX_TERMS: usize = 2 * MAX_DIMENSION;
/// The products of two terms that one model may work out.
const MAX_PRODUCTS: usize = 1_000_000;
/// Each would need a statistic of the pooled rows.
const POOLED: [&str; 14] = [
    "scale",
    "poly",
    "ns",
    "bs",
    "s",
    "pspline",
    "rcs",
    "cut",
    "mean",
    "sd",
    "median",
    "rank",
    "center",
    "standardize",
];

type Parsed<T> = Result<T, FormulaError>;
type Set = Vec<Vec<usize>>;

fn error<T>(offset: usize, message: impl Into<String>) -> Parsed<T> {
    Err(FormulaError {
        message: message.into(),
        offset,
    })
}

/// `rest` holds the columns that `.` stands for.
pub fn parse(text: &str, rest: &[String]) -> Parsed<Terms> {
    if text.len() > MAX_LENGTH {
        return error(
            0,
            format!("the model is longer than the limit of {MAX_LENGTH} bytes"),
        );
    }
    let terms = Terms {
        has_intercept: true,
        ..Terms::default()
    };
    let mut parser = Parser {
        text,
        at: 0,
        depth: 0,
        products: 0,
        is_removing: false,
        rest,
        places: HashMap::new(),
        terms,
    };
    parser.response()?;
    let mut terms = parser.sum()?;
    if let Some(next) = parser.remainder().chars().next() {
        let message = match next {
            '|' => "random effects are not supported: use `cluster`, or `C(…)` for fixed ones",
            ')' => "this bracket closes nothing",
            _ => {
                "expected `+`, `-`, `:`, `*` or `^` here. Put arithmetic inside \
                 `I(…)`, and a name with spaces in backticks"
            }
        };
        return error(parser.at, message);
    }
    terms.sort_by_key(Vec::len);
    Ok(Terms {
        terms,
        ..parser.terms
    })
}

/// A name, with its arguments if it is a call.
struct Call {
    name: String,
    whole: Range<usize>,
    arguments: Option<Vec<Range<usize>>>,
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    products: usize,
    /// Whether the parser is behind an odd number of minus signs.
    is_removing: bool,
    rest: &'a [String],
    places: HashMap<String, usize>,
    terms: Terms,
}

impl<'a> Parser<'a> {
    fn remainder(&mut self) -> &'a str {
        let remainder = self.text[self.at..].trim_start();
        self.at = self.text.len() - remainder.len();
        remainder
    }

    fn eat(&mut self, token: &str) -> bool {
        let is_next = self.remainder().starts_with(token);
        if is_next {
            self.at += token.len();
        }
        is_next
    }

    fn response(&mut self) -> Parsed<()> {
        let Some(tilde) = self
            .outside_brackets(0)
            .find(|&(_, c)| c == '~')
            .map(|(at, _)| at)
        else {
            return error(0, "a model has the form `response ~ terms`");
        };
        let call = self
            .call()
            .ok()
            .filter(|_| self.remainder().starts_with('~'));
        let (form, arguments) = match call.map(|call| (call.name, call.arguments)) {
            Some((name, Some(arguments))) if name == "cbind" && arguments.len() == 2 => {
                (Response::Counts, arguments)
            }
            Some((name, Some(arguments)))
                if name == "Surv" && (2..=3).contains(&arguments.len()) =>
            {
                let names: &[&str] = if arguments.len() == 2 {
                    &["time", "event"]
                } else {
                    &["time", "time2", "event"]
                };
                let unnamed = arguments
                    .into_iter()
                    .zip(names)
                    .map(|(span, name)| self.argument(span, name));
                (Response::Survival, unnamed.collect::<Parsed<_>>()?)
            }
            Some((name, Some(_))) if name == "cbind" => {
                return error(0, "write `cbind(events, others)`");
            }
            Some((name, Some(_))) if name == "Surv" => {
                return error(
                    0,
                    "write `Surv(time, status)` or `Surv(entry, exit, status)`",
                );
            }
            _ => (Response::Plain, std::iter::once(0..tilde).collect()),
        };
        self.terms.form = form;
        self.terms.response = arguments
            .into_iter()
            .map(|span| self.variable(span))
            .collect::<Parsed<_>>()?;
        self.at = tilde + 1;
        Ok(())
    }

    /// The value in `span`, which may follow `name =`.
    fn argument(&self, span: Range<usize>, name: &str) -> Parsed<Range<usize>> {
        let is_name = |text: &str| text.trim().chars().all(char::is_alphanumeric);
        match self.text[span.clone()].split_once('=') {
            Some((given, value)) if is_name(given) && !value.starts_with('=') => {
                match given.trim() == name {
                    true => Ok(span.end - value.len()..span.end),
                    false => error(
                        span.start,
                        "write `Surv(time, status)` or `Surv(entry, exit, status)`, in that order",
                    ),
                }
            }
            _ => Ok(span),
        }
    }

    fn sum(&mut self) -> Parsed<Set> {
        let mut sum = Set::new();
        let mut is_minus = self.eat("-") || self.eat("−");
        self.eat("+");
        loop {
            self.is_removing ^= is_minus;
            let operand = self.product()?;
            self.is_removing ^= is_minus;
            if is_minus {
                let removed: HashSet<_> = operand.into_iter().collect();
                sum.retain(|term| !removed.contains(term));
            } else {
                sum = self.union([sum, operand])?;
            }
            is_minus = self.eat("-") || self.eat("−");
            if !is_minus && !self.eat("+") {
                return Ok(sum);
            }
            is_minus ^= self.eat("-");
        }
    }

    fn product(&mut self) -> Parsed<Set> {
        let mut left = self.interaction()?;
        loop {
            if self.eat("*") {
                let right = self.interaction()?;
                let both = self.cross(&left, &right)?;
                left = self.union([left, right, both])?;
            } else if self.eat("/") {
                let right = self.interaction()?;
                let nested = self.cross(&[left.concat()], &right)?;
                left = self.union([left, nested])?;
            } else {
                return Ok(left);
            }
        }
    }

    fn interaction(&mut self) -> Parsed<Set> {
        let mut left = self.power()?;
        while self.eat(":") {
            let right = self.power()?;
            left = self.cross(&left, &right)?;
        }
        Ok(left)
    }

    fn power(&mut self) -> Parsed<Set> {
        let start = self.at;
        let base = self.atom()?;
        if !self.eat("^") && !self.eat("**") {
            return Ok(base);
        }
        let digits = self
            .remainder()
            .split(|c: char| !c.is_ascii_digit() && c != '.')
            .next()
            .unwrap_or_default();
        let Ok(order @ 1..=20) = digits.parse::<usize>() else {
            return error(
                self.at,
                "expected a whole number from 1 to 20 here. For a power, write `I(x^2)`",
            );
        };
        self.at += digits.len();
        if base.len() == 1 && order > 1 && !self.terms.takes_the_rest {
            return error(
                start,
                "`^` crosses terms, and leaves a single one as it is. For a power, write `I(x^2)`",
            );
        }
        (1..order).try_fold(base.clone(), |power, _| self.cross(&base, &power))
    }

    fn atom(&mut self) -> Parsed<Set> {
        if self.eat("(") {
            let start = self.at - 1;
            self.depth += 1;
            if self.depth > MAX_DEPTH {
                return error(
                    start,
                    format!("the model is nested deeper than the limit of {MAX_DEPTH}"),
                );
            }
            if let Some(test) = self.comparison_in_brackets() {
                self.depth -= 1;
                self.at = test.end + 1;
                let variable = self.variable(test)?;
                return Ok(vec![vec![self.place(variable)]]);
            }
            let inner = self.sum()?;
            self.depth -= 1;
            return match self.eat(")") || self.remainder().starts_with('|') {
                true => Ok(inner),
                false => error(start, "this bracket is never closed"),
            };
        }
        let Call {
            name,
            whole,
            arguments,
        } = self.call()?;
        let is_quoted = self.text[whole.clone()].starts_with('`');
        match (name.as_str(), arguments.as_deref()) {
            ("0" | "1", None) if !is_quoted => {
                self.terms.has_intercept = (name == "1") != self.is_removing
            }
            (".", None) if !is_quoted => {
                self.terms.takes_the_rest = true;
                let all = self
                    .rest
                    .iter()
                    .map(|name| vec![self.place(Variable::column(name))])
                    .collect();
                return self.union([all]);
            }
            ("strata", Some([stratum])) if !self.is_removing && self.is_beside_product(&whole) => {
                let stratum = self.variable(stratum.clone())?;
                self.terms.strata.push(stratum.clone());
                return Ok(vec![vec![self.place(stratum.as_factor())]]);
            }
            ("offset" | "strata", Some(_))
                if self.is_removing || self.is_beside_product(&whole) =>
            {
                return error(
                    whole.start,
                    format!("`{name}(…)` can only be added, with `+`"),
                );
            }
            ("offset", Some([offset])) => {
                let offset = self.variable(offset.clone())?;
                if self
                    .terms
                    .offsets
                    .iter()
                    .all(|known| known.key != offset.key)
                {
                    self.terms.offsets.push(offset);
                }
            }
            ("strata", Some(strata)) => {
                for span in strata {
                    self.terms.strata.push(self.variable(span.clone())?);
                }
            }
            _ => {
                let variable = self.variable(whole)?;
                return Ok(vec![vec![self.place(variable)]]);
            }
        }
        Ok(Set::new())
    }

    /// What the bracket just opened holds, if that is a test such as `z > 1` and no sum of terms.
    fn comparison_in_brackets(&self) -> Option<Range<usize>> {
        let (end, _) = self.outside_brackets(self.at).find(|&(_, c)| c == ')')?;
        let mut inside = self
            .outside_brackets(self.at)
            .take_while(|&(at, _)| at < end);
        inside
            .any(|(_, c)| matches!(c, '<' | '>' | '=' | '!' | '&'))
            .then_some(self.at..end)
    }

    fn is_beside_product(&self, span: &Range<usize>) -> bool {
        const OPERATORS: [char; 3] = [':', '*', '/'];
        self.text[..span.start].trim_end().ends_with(OPERATORS)
            || self.text[span.end..].trim_start().starts_with(OPERATORS)
    }

    fn call(&mut self) -> Parsed<Call> {
        let (remainder, start) = (self.remainder(), self.at);
        let name = match remainder.strip_prefix('`') {
            Some(quoted) => {
                let Some((name, _)) = quoted.split_once('`') else {
                    return error(start, "this backtick is never closed");
                };
                self.at += 2;
                name
            }
            None => match remainder
                .split(|c: char| !(c.is_alphanumeric() || c == '_' || c == '.'))
                .next()
                .unwrap_or_default()
            {
                "" => return error(start, "expected a column, `1`, `0`, `.` or `(` here"),
                name => name,
            },
        };
        self.at += name.len();
        let end = self.at;
        if !self.eat("(") {
            return Ok(Call {
                name: name.to_owned(),
                whole: start..end,
                arguments: None,
            });
        }
        let mut arguments = Vec::new();
        for (at, mark) in self
            .outside_brackets(self.at)
            .filter(|&(_, c)| c == ',' || c == ')')
        {
            arguments.push(self.at..at);
            self.at = at + 1;
            if mark == ')' {
                return Ok(Call {
                    name: name.to_owned(),
                    whole: start..self.at,
                    arguments: Some(arguments),
                });
            }
        }
        error(end, "this bracket is never closed")
    }

    /// The characters from `start` on that are in no further brackets and no quotes.
    fn outside_brackets(&self, start: usize) -> impl Iterator<Item = (usize, char)> + use<'a> {
        let (mut depth, mut quote) = (0_usize, None);
        self.text[start..]
            .char_indices()
            .map(move |(at, c)| (start + at, c))
            .filter(move |&(_, c)| {
                let is_outside = depth == 0 && quote.is_none();
                match (c, quote) {
                    (_, Some(open)) => quote = (c != open).then_some(open),
                    ('`' | '"' | '\'', None) => quote = Some(c),
                    ('(', None) => depth += 1,
                    (')', None) => depth = depth.saturating_sub(1),
                    _ => {}
                }
                is_outside
            })
    }

    /// The column or expression that fills `span`.
    fn variable(&self, span: Range<usize>) -> Parsed<Variable> {
        let mut inner = Parser {
            text: &self.text[..span.end],
            at: span.start,
            places: HashMap::new(),
            terms: Terms::default(),
            depth: self.depth + 1,
            ..*self
        };
        if inner.depth > MAX_DEPTH {
            return error(
                span.start,
                format!("the model is nested deeper than the limit of {MAX_DEPTH}"),
            );
        }
        let call = inner.call().ok().filter(|_| inner.remainder().is_empty());
        let typed = self.text[span.clone()].trim();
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
                return Ok(inner.variable(column.clone())?.as_factor());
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
            _ => span.clone(),
        };
        let formula = Formula::compile(&self.text[computed.clone()], &[]).map_err(|FormulaError { mut message, offset }| {
            if let Some(name) = POOLED.iter().find(|name| message.starts_with(&format!("`{name}` is not a function"))) {
                message = format!(
                    "`{name}` would need a statistic of the pooled rows, and no site may use its own: write the term \
                     out with fixed numbers, as in `I((age - 50) / 10)`, `age + I(age^2)` or `I(age >= 65)`"
                );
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
            is_factor: formula.is_logical,
            expression: Some(Arc::new(formula)),
        })
    }

    fn place(&mut self, variable: Variable) -> usize {
        *self.places.entry(variable.key.clone()).or_insert_with(|| {
            self.terms.variables.push(variable);
            self.terms.variables.len() - 1
        })
    }

    fn cross(&mut self, left: &[Vec<usize>], right: &[Vec<usize>]) -> Parsed<Set> {
        let size = |set: &[Vec<usize>]| set.iter().map(Vec::len).sum::<usize>();
        self.spend(size(left) * right.len() + size(right) * left.len())?;
        let product = |a: &Vec<usize>, b: &Vec<usize>| {
            let mut term = [&a[..], b].concat();
            term.sort_unstable();
            term.dedup();
            term
        };
        self.union([left
            .iter()
            .flat_map(|a| right.iter().map(move |b| product(a, b)))
            .collect()])
    }

    fn union<const N: usize>(&mut self, sets: [Set; N]) -> Parsed<Set> {
        self.spend(sets.iter().map(Vec::len).sum())?;
        let mut seen = HashSet::new();
        let union: Set = sets
            .into_iter()
            .flatten()
            .filter(|term| seen.insert(term.clone()))
            .collect();
        if union.len() > MAX_TERMS {
            self.too_many()
        } else {
            Ok(union)
        }
    }

    fn spend(&mut self, products: usize) -> Parsed<()> {
        self.products = self.products.saturating_add(products);
        if self.products > MAX_PRODUCTS {
            self.too_many()
        } else {
            Ok(())
        }
    }

    fn too_many<T>(&self) -> Parsed<T> {
        error(
            self.at,
            format!("this gives too many terms, and the limit is {MAX_DIMENSION} parameters"),
        )
    }
}
