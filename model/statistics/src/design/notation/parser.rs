//! The algebra of terms, by recursive descent.

use super::super::terms::{Random, Response, Terms, Variable};
use super::cursor::{Call, Cursor, Parsed, error};
use super::variable::Variables;
use dnewton_interface::expression::{MAX_DEPTH, MAX_LENGTH, outside_brackets};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::quote;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

/// Terms may be removed again, so more than the limit on parameters are allowed on the way.
const MAX_TERMS: usize = 2 * MAX_DIMENSION;
/// The products of two terms that one model may work out.
const MAX_PRODUCTS: usize = 1_000_000;
type Set = Vec<Vec<usize>>;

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
        cursor: Cursor { text, at: 0 },
        depth: 0,
        products: 0,
        is_removing: false,
        rest,
        places: HashMap::new(),
        splines: HashMap::new(),
        terms,
    };
    parser.response()?;
    let mut terms = parser.sum()?;
    if let Some(next) = parser.cursor.remainder().chars().next() {
        let message = match next {
            '|' => "put a random effect in brackets, as in `(1 | hospital)`",
            ')' => "this bracket closes nothing",
            _ => {
                "expected `+`, `-`, `:`, `*` or `^` here. Put arithmetic inside \
                 `I(…)`, and a name with spaces in backticks"
            }
        };
        return error(parser.cursor.at, message);
    }
    terms.sort_by_key(Vec::len);
    if let Some(mut random) = parser.terms.random.take() {
        random.slopes = parser.with_spline_columns(random.slopes)?;
        parser.terms.random = Some(random);
    }
    Ok(Terms {
        terms: parser.with_spline_columns(terms)?,
        ..parser.terms
    })
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    depth: usize,
    products: usize,
    /// Whether the parser is behind an odd number of minus signs.
    is_removing: bool,
    rest: &'a [String],
    places: HashMap<String, usize>,
    /// While terms are crossed, a spline is one variable: its last column stands for all of these.
    splines: HashMap<usize, Set>,
    terms: Terms,
}

impl<'a> Parser<'a> {
    fn variables(&self) -> Variables<'a> {
        Variables {
            text: self.cursor.text,
            rest: self.rest,
            depth: self.depth,
        }
    }

    fn variable(&self, span: Range<usize>) -> Parsed<Variable> {
        self.variables().read(span)
    }
    fn response(&mut self) -> Parsed<()> {
        let Some(tilde) = outside_brackets(self.cursor.text, 0)
            .find(|&(_, c)| c == '~')
            .map(|(at, _)| at)
        else {
            return error(0, "a model has the form `response ~ terms`");
        };
        let call = self
            .cursor
            .call()
            .ok()
            .filter(|_| self.cursor.remainder().starts_with('~'));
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
            _ if self.cursor.text[..tilde].trim().is_empty() => (Response::Plain, Vec::new()),
            _ => (Response::Plain, std::iter::once(0..tilde).collect()),
        };
        self.terms.form = form;
        self.terms.response = arguments
            .into_iter()
            .map(|span| self.variable(span))
            .collect::<Parsed<_>>()?;
        self.cursor.at = tilde + 1;
        Ok(())
    }

    /// The value in `span`, which may follow `name =`.
    fn argument(&self, span: Range<usize>, name: &str) -> Parsed<Range<usize>> {
        let is_name = |text: &str| text.trim().chars().all(char::is_alphanumeric);
        match self.cursor.text[span.clone()].split_once('=') {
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
        let mut is_minus = self.cursor.eat("-") || self.cursor.eat("−");
        self.cursor.eat("+");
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
            is_minus = self.cursor.eat("-") || self.cursor.eat("−");
            if !is_minus && !self.cursor.eat("+") {
                return Ok(sum);
            }
            is_minus ^= self.cursor.eat("-");
        }
    }

    fn product(&mut self) -> Parsed<Set> {
        let mut left = self.interaction()?;
        loop {
            if self.cursor.eat("*") {
                let right = self.interaction()?;
                let both = self.cross(&left, &right)?;
                left = self.union([left, right, both])?;
            } else if self.cursor.eat("/") {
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
        while self.cursor.eat(":") {
            let right = self.power()?;
            left = self.cross(&left, &right)?;
        }
        Ok(left)
    }

    fn power(&mut self) -> Parsed<Set> {
        let start = self.cursor.at;
        let base = self.atom()?;
        if !self.cursor.eat("^") && !self.cursor.eat("**") {
            return Ok(base);
        }
        let digits = self
            .cursor
            .remainder()
            .split(|c: char| !c.is_ascii_digit() && c != '.')
            .next()
            .unwrap_or_default();
        let Ok(order @ 1..=20) = digits.parse::<usize>() else {
            return error(
                self.cursor.at,
                "expected a whole number from 1 to 20 here. For a power, write `I(x^2)`",
            );
        };
        self.cursor.at += digits.len();
        if base.len() == 1 && order > 1 && !self.terms.takes_the_rest {
            return error(
                start,
                "`^` crosses terms, and leaves a single one as it is. For a power, write `I(x^2)`",
            );
        }
        (1..order).try_fold(base.clone(), |power, _| self.cross(&base, &power))
    }

    fn atom(&mut self) -> Parsed<Set> {
        if self.cursor.eat("(") {
            let start = self.cursor.at - 1;
            self.depth += 1;
            if self.depth > MAX_DEPTH {
                return error(
                    start,
                    format!("the model is nested deeper than the limit of {MAX_DEPTH}"),
                );
            }
            if let Some(test) = self.comparison_in_brackets() {
                self.depth -= 1;
                self.refuse_test_before_group(&test)?;
                self.cursor.at = test.end + 1;
                let variable = self.variable(test)?;
                return Ok(vec![vec![self.place(variable)]]);
            }
            let inner = if self.has_bar_in_brackets() {
                self.random_effects(start)?;
                Set::new()
            } else {
                self.sum()?
            };
            self.depth -= 1;
            if self.cursor.eat(")") {
                return Ok(inner);
            }
            return error(start, "this bracket is never closed");
        }
        let Call {
            name,
            whole,
            arguments,
        } = self.cursor.call()?;
        let is_quoted = self.cursor.text[whole.clone()].starts_with('`');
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
            ("rcs", Some(arguments)) => {
                let columns = self.variables().read_spline(whole, arguments)?;
                let columns: Set = columns
                    .into_iter()
                    .map(|column| vec![self.place(column)])
                    .collect();
                let last = columns[columns.len() - 1][0];
                self.splines.insert(last, columns);
                return Ok(vec![vec![last]]);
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
        let (end, _) =
            outside_brackets(self.cursor.text, self.cursor.at).find(|&(_, c)| c == ')')?;
        let mut inside =
            outside_brackets(self.cursor.text, self.cursor.at).take_while(|&(at, _)| at < end);
        inside
            .any(|(_, c)| matches!(c, '<' | '>' | '=' | '!' | '&'))
            .then_some(self.cursor.at..end)
    }

    /// R's lme4 reads `(x > 0 | site)` as a random slope, and its `lm` as a logical "or".
    fn refuse_test_before_group(&self, inside: &Range<usize>) -> Parsed<()> {
        let text = &self.cursor.text[..inside.end];
        let Some((bar, _)) = outside_brackets(text, inside.start)
            .filter(|&(_, c)| c == '|')
            .last()
        else {
            return Ok(());
        };
        let mut behind = Cursor { text, at: bar + 1 };
        if behind.names().is_none() || !behind.remainder().is_empty() {
            return Ok(());
        }
        let [test, group] = [
            text[inside.start..bar].trim_end_matches('|'),
            &text[bar + 1..],
        ]
        .map(str::trim);
        let [slope, either] = [
            format!("(I({test}) | {group})"),
            format!("I({test} | {group})"),
        ]
        .map(|term| quote(&term));
        error(
            bar,
            format!(
                "this bar can be read in two ways. Write {slope} for a random slope, or {either} for a logical \"or\""
            ),
        )
    }

    fn has_bar_in_brackets(&self) -> bool {
        let mut marks = outside_brackets(self.cursor.text, self.cursor.at).map(|(_, c)| c);
        marks.find(|&c| c == ')' || c == '|') == Some('|')
    }

    /// Reads `1 + x | group`, behind the bracket at `start`.
    fn random_effects(&mut self, start: usize) -> Parsed<()> {
        let fixed_intercept = std::mem::replace(&mut self.terms.has_intercept, true);
        let slopes = self.sum()?;
        let has_intercept = std::mem::replace(&mut self.terms.has_intercept, fixed_intercept);
        if self.cursor.eat("||") {
            return error(
                start,
                "the effects of one group may always be correlated: write `|`",
            );
        }
        self.cursor.eat("|");
        let behind_bar = self.cursor.at;
        let Some(group) = self
            .cursor
            .names()
            .filter(|_| self.cursor.remainder().starts_with(')'))
        else {
            return error(
                behind_bar,
                "columns must name the groups, as in `(1 | hospital)` or `(1 | hospital:ward)`",
            );
        };
        if self.terms.random.is_some() {
            return error(start, "a model can have one bracket of random effects");
        } else if self.is_removing || self.is_beside_product(&(start..self.cursor.at + 1)) {
            return error(start, "random effects can only be added, with `+`");
        } else if slopes.is_empty() && !has_intercept {
            return error(start, "this bracket holds no effect");
        }
        self.terms.random = Some(Random {
            has_intercept,
            slopes,
            group,
        });
        Ok(())
    }

    fn is_beside_product(&self, span: &Range<usize>) -> bool {
        const OPERATORS: [char; 3] = [':', '*', '/'];
        self.cursor.text[..span.start]
            .trim_end()
            .ends_with(OPERATORS)
            || self.cursor.text[span.end..]
                .trim_start()
                .starts_with(OPERATORS)
    }

    fn place(&mut self, variable: Variable) -> usize {
        let variables = &mut self.terms.variables;
        let place = *self
            .places
            .entry(variable.key.clone())
            .or_insert(variables.len());
        match variables.get_mut(place) {
            // A column may stand by itself before it stands in a spline.
            Some(known) => known.spline = known.spline.take().or(variable.spline),
            None => variables.push(variable),
        }
        place
    }

    /// Puts each spline's columns in its place.
    fn with_spline_columns(&mut self, terms: Set) -> Parsed<Set> {
        let mut expanded = Set::new();
        for term in terms {
            let mut products = vec![Vec::new()];
            for place in term {
                let columns = self
                    .splines
                    .get(&place)
                    .cloned()
                    .unwrap_or(vec![vec![place]]);
                self.spend(products.len() * columns.len())?;
                let times = |front: &Vec<usize>| {
                    columns
                        .iter()
                        .map(|column| [&front[..], column].concat())
                        .collect::<Set>()
                };
                products = products.iter().flat_map(times).collect();
            }
            products
                .iter_mut()
                .for_each(|product| product.sort_unstable());
            expanded.extend(products);
        }
        self.union([expanded])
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
            self.cursor.at,
            format!("this gives too many terms, and the limit is {MAX_DIMENSION} parameters"),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn terms(right: &str) -> String {
        let terms = parse(
            &format!("y ~ {}", right.replace('S', "rcs(z, c(1, 2, 3))")),
            &[],
        )
        .unwrap();
        let name = |term: &Vec<usize>| {
            let names = term
                .iter()
                .map(|&place| terms.variables[place].name.as_str());
            names.collect::<Vec<_>>().join(":")
        };
        terms.terms.iter().map(name).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_spline_is_crossed_and_removed_as_one_variable() {
        for (right, expected) in [
            ("(a + S)^2", "a z z' a:z a:z'"),
            ("S / a", "z z' z:a z':a"),
            ("S * S", "z z'"),
            ("z + S", "z z'"),
            ("S - z", "z z'"),
            ("a * S - a:S", "a z z'"),
        ] {
            assert_eq!(terms(right), expected, "{right}");
        }
    }

    #[test]
    fn a_bar_is_a_random_effect_or_an_or_and_never_a_guess() {
        let group = |right: &str| {
            let terms = parse(&format!("y ~ {right}"), &[]).ok()?;
            Some(
                terms
                    .random
                    .map_or("none".to_owned(), |random| random.group.join(" ")),
            )
        };
        for (right, expected) in [
            ("(1 | a:`b c`)", Some("a b c")),
            ("(I(x > 0) | a)", Some("a")),
            ("(x > 0 | a == 1)", Some("none")),
            ("I(x > 0 | a)", Some("none")),
            ("(x > 0 | a)", None),
            ("(1 + x == 0 || a:b)", None),
            ("(1 | a:log(b))", None),
        ] {
            assert_eq!(group(right).as_deref(), expected, "{right}");
        }
    }
}
