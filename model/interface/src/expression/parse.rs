//! Reads a formula onto a tape, by recursive descent.

use super::tape::{Binary, Op, Slot, Tape, Unary};
use super::uses::{ColumnUse, Index, IndexedUse};
use dnewton_table::days_since_1970;

pub const MAX_LENGTH: usize = 20_000;
pub const MAX_DEPTH: usize = 100;

const FUNCTIONS: [(&str, Unary); 25] = [
    ("abs", Unary::Abs),
    ("sqrt", Unary::Sqrt),
    ("exp", Unary::Exp),
    ("expm1", Unary::Expm1),
    ("log", Unary::Ln),
    ("ln", Unary::Ln),
    ("log1p", Unary::Ln1p),
    ("log2", Unary::Log2),
    ("log10", Unary::Log10),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("asin", Unary::Asin),
    ("arcsin", Unary::Asin),
    ("acos", Unary::Acos),
    ("arccos", Unary::Acos),
    ("atan", Unary::Atan),
    ("arctan", Unary::Atan),
    ("sinh", Unary::Sinh),
    ("cosh", Unary::Cosh),
    ("tanh", Unary::Tanh),
    ("erf", Unary::Erf),
    ("sigmoid", Unary::Sigmoid),
    ("logistic", Unary::Sigmoid),
    ("softplus", Unary::Softplus),
];

const OTHER_FUNCTIONS: [&str; 6] = ["pow", "atan2", "ifelse", "is.na", "pmin", "pmax"];

fn is_of_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

/// What is wrong with a formula, and at which byte.
#[derive(Clone, Debug, PartialEq)]
pub struct FormulaError {
    pub message: String,
    pub offset: usize,
}

impl FormulaError {
    /// The message, then the text around the place with a caret under it.
    pub fn show(&self, text: &str) -> String {
        let plain = |c: char| if c.is_control() { ' ' } else { c };
        let (before, after) = text.split_at(text.floor_char_boundary(self.offset));
        let column = before.chars().count();
        let before: String = before
            .chars()
            .skip(column.saturating_sub(60))
            .map(plain)
            .collect();
        let after: String = after.chars().take(30).map(plain).collect();
        let indent = " ".repeat(before.chars().count());
        format!(
            "{} (character {})\n    {before}{after}\n    {indent}^",
            self.message,
            column + 1
        )
    }
}

type Parsed = Result<Slot, FormulaError>;

pub struct Expression {
    pub tape: Tape,
    pub value: Slot,
    pub columns: Vec<ColumnUse>,
    pub indexed: Vec<IndexedUse>,
    /// Its value is a truth value, as 0 or 1.
    pub is_logical: bool,
}

/// `families` are the names that may take an index.
pub fn parse(
    text: &str,
    parameters: &[String],
    families: &[String],
) -> Result<Expression, FormulaError> {
    if text.len() > MAX_LENGTH {
        return Err(error(
            0,
            format!("the formula is longer than the limit of {MAX_LENGTH} bytes"),
        ));
    }
    let mut parser = Parser {
        text,
        at: 0,
        depth: 0,
        parameters,
        columns: Vec::new(),
        families,
        indexed: Vec::new(),
        tape: Tape::new(),
        is_logical: false,
    };
    let value = parser.either()?;
    let message = match parser.rest().chars().next() {
        None => {
            return Ok(Expression {
                is_logical: parser.is_logical,
                tape: parser.tape,
                value,
                columns: parser.columns,
                indexed: parser.indexed,
            });
        }
        Some(')' | ']') => "this bracket closes nothing",
        Some('=' | '~') => "write `y = model` as the residual `y - (model)`",
        Some('%') => "there is no such operator but `%in%`",
        Some(_) => "expected an operator here, such as `*`",
    };
    Err(error(parser.at, message))
}

fn error(offset: usize, message: impl Into<String>) -> FormulaError {
    FormulaError {
        message: message.into(),
        offset,
    }
}

#[derive(Clone, Copy)]
struct Argument {
    value: Slot,
    is_logical: bool,
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    parameters: &'a [String],
    families: &'a [String],
    indexed: Vec<IndexedUse>,
    columns: Vec<ColumnUse>,
    tape: Tape,
    /// Whether what was read last is a truth value. Any arithmetic makes a number of one.
    is_logical: bool,
}

impl<'a> Parser<'a> {
    /// Skips blanks and returns what is left.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        self.at += if found { token.len() } else { 0 };
        found
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.at..];
        let taken = &rest[..rest.find(|c| !belongs(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn chain(&mut self, operators: &[(&str, Binary)], operand: fn(&mut Self) -> Parsed) -> Parsed {
        let mut left = operand(self)?;
        while let Some(&(_, function)) = operators.iter().find(|(token, _)| self.eat(token)) {
            let right = operand(self)?;
            left = match function {
                // Folding 0 · x away would hide that x is missing.
                Binary::Mul | Binary::Div if self.parameters.is_empty() => {
                    self.tape.push(Op::Binary(function, left, right))
                }
                _ => self.tape.binary(function, left, right),
            };
            self.is_logical = matches!(function, Binary::And | Binary::Or);
        }
        Ok(left)
    }

    fn not(&mut self, value: Slot) -> Slot {
        self.truth(Binary::Equal, value, Tape::ZERO)
    }

    fn truth(&mut self, comparison: Binary, left: Slot, right: Slot) -> Slot {
        self.is_logical = true;
        self.tape.binary(comparison, left, right)
    }

    fn either(&mut self) -> Parsed {
        self.chain(&[("|", Binary::Or)], Self::both)
    }

    fn both(&mut self) -> Parsed {
        self.chain(&[("&", Binary::And)], Self::negation)
    }

    fn negation(&mut self) -> Parsed {
        let mut count = 0;
        while self.eat("!") {
            count += 1;
        }
        let value = self.comparison()?;
        Ok((0..count).fold(value, |value, _| self.not(value)))
    }

    fn comparison(&mut self) -> Parsed {
        let mut value = self.sum()?;
        if let Some(operator) = ["==", "!=", "<=", ">=", "<", ">"]
            .into_iter()
            .find(|operator| self.eat(operator))
        {
            value = if self.rest().starts_with(['"', '\'']) && matches!(operator, "==" | "!=") {
                self.has_level(value)?
            } else {
                let right = self.sum()?;
                match operator {
                    "==" | "!=" => self.truth(Binary::Equal, value, right),
                    "<" | ">=" => self.truth(Binary::Less, value, right),
                    _ => self.truth(Binary::Less, right, value),
                }
            };
            if matches!(operator, "!=" | "<=" | ">=") {
                value = self.not(value);
            }
        }
        Ok(value)
    }

    fn quoted(&mut self) -> Result<&'a str, FormulaError> {
        let (start, mark) = (self.at, &self.text[self.at..=self.at]);
        self.at += 1;
        let text = self.take_while(|c| !mark.contains(c));
        if self.eat(mark) {
            Ok(text)
        } else {
            Err(error(start, "this quote is never closed"))
        }
    }

    /// Turns the column just read into a test for the text in quotes that follows.
    fn has_level(&mut self, column: Slot) -> Parsed {
        let value = self.is_text(column)?;
        self.release(column);
        Ok(value)
    }

    /// Takes back a column's last use as a number.
    fn release(&mut self, column: Slot) {
        if let Op::Column(index) = self.tape.op(column) {
            self.columns[index].uses = self.columns[index].uses.saturating_sub(1);
        }
    }

    /// Whether a column holds the text in quotes that follows.
    fn is_text(&mut self, column: Slot) -> Parsed {
        let start = self.at;
        let level = Some(self.quoted()?.to_owned());
        let Op::Column(index) = self.tape.op(column) else {
            return Err(error(start, "only a column can be compared with a text"));
        };
        self.columns.push(ColumnUse {
            level,
            uses: 1,
            ..self.columns[index].clone()
        });
        let value = self.tape.push(Op::Column(self.columns.len() - 1));
        self.is_logical = true;
        Ok(value)
    }

    fn sum(&mut self) -> Parsed {
        self.chain(
            &[("+", Binary::Add), ("-", Binary::Sub), ("−", Binary::Sub)],
            Self::product,
        )
    }

    fn product(&mut self) -> Parsed {
        self.chain(&[("*", Binary::Mul), ("/", Binary::Div)], Self::membership)
    }

    /// As in R, a missing value is in no list.
    fn membership(&mut self) -> Parsed {
        const FORM: &str = "write a list of numbers or texts, as in `stage %in% c('I', 'II')`";
        let value = self.signed()?;
        if !self.eat("%in%") {
            return Ok(value);
        } else if !(self.eat("c") && self.eat("(")) {
            return Err(error(self.at, FORM));
        }
        let mut tests = Vec::new();
        let mut has_numbers = false;
        while tests.is_empty() || self.eat(",") {
            if self.rest().starts_with(['"', '\'']) {
                tests.push(self.is_text(value)?);
            } else {
                let member = self.signed()?;
                tests.push(self.tape.binary(Binary::Equal, value, member));
                has_numbers = true;
            }
        }
        if !self.eat(")") {
            return Err(error(self.at, FORM));
        } else if !has_numbers {
            self.release(value);
        }
        let is_listed = tests[1..].iter().fold(tests[0], |any, &test| {
            self.tape.binary(Binary::Or, any, test)
        });
        let is_missing = self.tape.unary(Unary::IsMissing, value);
        let is_known = self.not(is_missing);
        Ok(self.truth(Binary::And, is_known, is_listed))
    }

    /// A sign binds looser than a power: −x^2 is −(x^2), and 2^3^2 is 2^(3^2).
    fn signed(&mut self) -> Parsed {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(error(
                self.at,
                format!("the formula is nested deeper than the limit of {MAX_DEPTH}"),
            ));
        }
        let mut value;
        if self.eat("-") || self.eat("−") {
            value = self.signed()?;
            value = self.tape.unary(Unary::Neg, value);
            self.is_logical = false;
        } else if self.eat("+") {
            value = self.signed()?;
            self.is_logical = false;
        } else {
            value = self.atom()?;
            if self.eat("^") || self.eat("**") {
                let exponent = self.signed()?;
                value = self.power(value, exponent);
                self.is_logical = false;
            }
        }
        self.depth -= 1;
        Ok(value)
    }

    fn power(&mut self, base: Slot, exponent: Slot) -> Slot {
        // Folding x^0 away would hide that x may be missing.
        if exponent == Tape::ZERO && self.parameters.is_empty() && self.families.is_empty() {
            return self.tape.push(Op::Binary(Binary::Pow, base, exponent));
        }
        self.tape.binary(Binary::Pow, base, exponent)
    }

    fn atom(&mut self) -> Parsed {
        let next = self.rest().chars().next();
        let start = self.at;
        self.is_logical = false;
        match next {
            Some('(' | '[') => match self.arguments()?[..] {
                [Argument { value, .. }] => Ok(value),
                _ => Err(error(
                    start,
                    "only a function takes a list; write decimals with a point",
                )),
            },
            Some('0'..='9' | '.') => self.number(),
            Some('"' | '\'') => {
                let days = days_since_1970(self.quoted()?).ok_or_else(|| {
                    error(
                        start,
                        "a text can stand only after `==` or `!=`, unless it is an ISO date",
                    )
                })?;
                Ok(self.tape.constant(days))
            }
            Some('`') => {
                let name = self.in_backticks()?;
                if self.takes_index(name) {
                    self.indexed(name, start)
                } else {
                    Ok(self.variable(name, start))
                }
            }
            Some(c) if c.is_alphabetic() || c == '_' => {
                let name = self.take_while(is_of_name);
                if self.takes_index(name) {
                    self.indexed(name, start)
                } else if self.rest().starts_with(['(', '[']) {
                    self.call(name, start)
                } else if matches!(name, "TRUE" | "FALSE") {
                    self.is_logical = true;
                    Ok(if name == "TRUE" {
                        Tape::ONE
                    } else {
                        Tape::ZERO
                    })
                } else if name == "Inf" && self.parameters.is_empty() {
                    Ok(self.tape.constant(f64::INFINITY))
                } else if name == "pi" && !self.parameters.iter().any(|known| known == name) {
                    Ok(self.tape.constant(std::f64::consts::PI))
                } else {
                    Ok(self.variable(name, start))
                }
            }
            Some(_) => Err(error(start, "expected a number, a name or `(` here")),
            None => Err(error(
                start,
                "the formula ends where a number or a name should follow",
            )),
        }
    }

    fn in_backticks(&mut self) -> Result<&'a str, FormulaError> {
        let start = self.at;
        self.at += 1;
        let name = self.take_while(|c| c != '`');
        if self.eat("`") {
            Ok(name)
        } else {
            Err(error(start, "this backtick is never closed"))
        }
    }

    /// A function may have its argument in square brackets too.
    fn takes_index(&mut self, name: &str) -> bool {
        let is_function =
            FUNCTIONS.iter().any(|(known, _)| *known == name) || OTHER_FUNCTIONS.contains(&name);
        self.rest().starts_with('[')
            && !is_function
            && self.families.iter().any(|family| family == name)
    }

    fn indexed(&mut self, family: &str, offset: usize) -> Parsed {
        const FORM: &str =
            "an index is one column, one number, or one text in quotes, as in `a[bus]`";
        self.eat("[");
        let index = match self.rest().chars().next() {
            Some('"' | '\'') => Index::Given(self.quoted()?.to_owned()),
            Some('`') => Index::Column(self.in_backticks()?.to_owned()),
            Some('0'..='9') => Index::Given(self.take_while(is_of_name).to_owned()),
            Some(c) if is_of_name(c) => Index::Column(self.take_while(is_of_name).to_owned()),
            _ => return Err(error(self.at, FORM)),
        };
        if !self.eat("]") {
            return Err(error(self.at, FORM));
        }
        let known = self
            .indexed
            .iter()
            .position(|known| known.family == family && known.index == index);
        let place = known.unwrap_or(self.indexed.len());
        if known.is_none() {
            self.indexed.push(IndexedUse {
                family: family.to_owned(),
                index,
                offset,
            });
        }
        Ok(self.tape.push(Op::Parameter(self.parameters.len() + place)))
    }

    fn argument(&mut self) -> Result<Argument, FormulaError> {
        let value = self.either()?;
        Ok(Argument {
            value,
            is_logical: self.is_logical,
        })
    }

    fn arguments(&mut self) -> Result<Vec<Argument>, FormulaError> {
        let start = self.at;
        let close = if self.rest().starts_with('(') {
            ")"
        } else {
            "]"
        };
        self.at += 1;
        let mut arguments = vec![self.argument()?];
        while self.eat(",") {
            arguments.push(self.argument()?);
        }
        match self.eat(close) {
            true => Ok(arguments),
            false if self.rest().is_empty() => Err(error(start, "this bracket is never closed")),
            false => Err(error(
                self.at,
                format!("expected an operator or `{close}` here"),
            )),
        }
    }

    fn number(&mut self) -> Parsed {
        let start = self.at;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.text[self.at..].strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                self.at = self.text.len() - digits.len();
                self.take_while(|c| c.is_ascii_digit());
            }
        }
        match self.text[start..self.at].parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(self.tape.constant(value)),
            _ => Err(error(start, "this is not a finite number")),
        }
    }

    fn variable(&mut self, name: &str, offset: usize) -> Slot {
        if let Some(index) = self.parameters.iter().position(|known| known == name) {
            return self.tape.push(Op::Parameter(index));
        }
        let index = self
            .columns
            .iter()
            .position(|column| column.name == name && column.level.is_none())
            .unwrap_or_else(|| {
                self.columns.push(ColumnUse {
                    name: name.to_owned(),
                    offset,
                    level: None,
                    uses: 0,
                });
                self.columns.len() - 1
            });
        self.columns[index].uses += 1;
        self.tape.push(Op::Column(index))
    }

    fn call(&mut self, name: &str, start: usize) -> Parsed {
        let may_be_index = self.rest().starts_with('[') && !self.families.is_empty();
        let given = self.arguments()?;
        let arguments: Vec<Slot> = given.iter().map(|argument| argument.value).collect();
        self.is_logical = false;
        let unary = FUNCTIONS.iter().find(|(known, _)| *known == name);
        match (name, unary, &arguments[..]) {
            (_, Some(&(_, function)), &[a]) => Ok(self.tape.unary(function, a)),
            ("pow", _, &[a, b]) => Ok(self.power(a, b)),
            ("atan2", _, &[a, b]) => Ok(self.tape.binary(Binary::Atan2, a, b)),
            ("is.na", _, &[a]) => {
                self.release(a);
                self.is_logical = true;
                Ok(self.tape.unary(Unary::IsMissing, a))
            }
            ("ifelse", _, &[test, chosen, other]) => {
                self.is_logical = given[1].is_logical && given[2].is_logical;
                Ok(self.tape.choose(test, chosen, other))
            }
            ("pmin" | "pmax", _, &[first, ref others @ ..]) => {
                Ok(others.iter().fold(first, |best, &other| {
                    let (low, high) = if name == "pmin" {
                        (other, best)
                    } else {
                        (best, other)
                    };
                    let is_better = self.tape.binary(Binary::Less, low, high);
                    self.tape.choose(is_better, other, best)
                }))
            }
            ("ifelse", ..) => Err(error(start, "write `ifelse(test, yes, no)`")),
            (_, Some(_), _) | ("is.na", ..) => {
                Err(error(start, format!("`{name}` takes one argument")))
            }
            ("pow" | "atan2", ..) => Err(error(start, format!("`{name}` takes two arguments"))),
            _ => {
                let known = [&FUNCTIONS.map(|(name, _)| name)[..], &OTHER_FUNCTIONS]
                    .concat()
                    .join(", ");
                let remedy = if may_be_index {
                    "to give a parameter an index, name it in `start`".to_owned()
                } else {
                    format!("to multiply, write `*`. The functions are {known}")
                };
                Err(error(
                    start,
                    format!("`{name}` is not a function; {remedy}"),
                ))
            }
        }
    }
}
