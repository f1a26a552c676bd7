//! Works out an expression as it reads it.

use super::matrix::{MAX_CELLS, Matrix, Outcome};
use super::scanner::Scanner;
use dnewton_table::names::quote;
use std::collections::HashMap;

const MAX_DEPTH: usize = 40;

type Operation = fn(f64, f64) -> f64;

/// Each with its precedence. Those without a dot differ from those with one only between two matrices.
const OPERATORS: [(&str, u8, Operation); 8] = [
    ("+", 1, |a, b| a + b),
    ("-", 1, |a, b| a - b),
    (".*", 2, |a, b| a * b),
    ("./", 2, |a, b| a / b),
    ("*", 2, |a, b| a * b),
    ("/", 2, |a, b| a / b),
    (".^", POWER, f64::powf),
    ("^", POWER, f64::powf),
];
/// A sign binds less tightly than this, and more tightly than the others.
const POWER: u8 = 3;

fn function(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "abs" => f64::abs,
        "sqrt" => f64::sqrt,
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "asin" => f64::asin,
        "acos" => f64::acos,
        "atan" => f64::atan,
        _ => return None,
    })
}

fn constant(name: &str) -> Option<f64> {
    match name {
        "pi" => Some(std::f64::consts::PI),
        "Inf" | "inf" => Some(f64::INFINITY),
        "NaN" | "nan" => Some(f64::NAN),
        _ => None,
    }
}

/// What surrounds an expression.
#[derive(Clone, Copy, Default)]
pub(super) struct Context {
    /// There, a blank may end an element: `[1 -2]` has two.
    is_in_brackets: bool,
    /// What `end` stands for.
    last_index: Option<usize>,
    depth: usize,
}

pub(super) struct Evaluator<'a, 'b> {
    pub scanner: &'b mut Scanner<'a>,
    pub variables: &'b HashMap<String, Matrix>,
    /// The cells that may still be computed, so that no file takes all time or memory.
    pub budget: &'b mut usize,
}

impl Evaluator<'_, '_> {
    fn spend(&mut self, cells: usize) -> Outcome<()> {
        let left = self
            .budget
            .checked_sub(cells)
            .filter(|_| cells <= MAX_CELLS);
        *self.budget = left.ok_or("this computes too many numbers")?;
        Ok(())
    }

    pub fn unexpected(&self) -> String {
        let mut ahead = *self.scanner;
        match ahead.rest_of_line().trim() {
            "" => "this line ends too early".to_owned(),
            rest => format!("{} is not understood", quote(rest)),
        }
    }

    pub fn expect(&mut self, token: &str) -> Outcome<()> {
        self.scanner.skip_blanks();
        self.scanner
            .eat(token)
            .then_some(())
            .ok_or_else(|| self.unexpected())
    }

    /// It may be a range, such as `3:4`.
    pub fn expression(&mut self, context: Context) -> Outcome<Matrix> {
        let first = self.operation(0, context)?;
        let mut ahead = *self.scanner;
        ahead.skip_blanks();
        if !ahead.eat(":") {
            return Ok(first);
        }
        *self.scanner = ahead;
        let ends = first
            .as_number()
            .zip(self.operation(0, context)?.as_number());
        let (first, last) = ends.ok_or("a range needs a single number at each end")?;
        let count = ((last - first).floor() + 1.0) as usize;
        self.spend(count)?;
        Ok(Matrix::row_of(
            (0..count).map(|step| first + step as f64).collect(),
        ))
    }

    /// Takes the operators that bind more tightly than `above`.
    fn operation(&mut self, above: u8, mut context: Context) -> Outcome<Matrix> {
        context.depth += 1;
        if context.depth > MAX_DEPTH {
            return Err("this is nested too deeply".to_owned());
        }
        self.scanner.skip_blanks();
        let mut left = if self.scanner.eat("-") {
            self.operation(above.max(POWER - 1), context)?
                .map(|value| -value)
        } else if self.scanner.eat("+") {
            self.operation(above.max(POWER - 1), context)?
        } else {
            self.operand(context)?
        };
        loop {
            let mut ahead = *self.scanner;
            let follows_blank = ahead.skip_blanks();
            let Some(&(sign, precedence, operation)) =
                OPERATORS.iter().find(|operator| ahead.eat(operator.0))
            else {
                return Ok(left);
            };
            let begins_element =
                context.is_in_brackets && follows_blank && precedence == 1 && !ahead.skip_blanks();
            if precedence <= above || begins_element {
                return Ok(left);
            }
            *self.scanner = ahead;
            let right = self.operation(precedence, context)?;
            let operands = (sign, left.as_number(), right.as_number());
            if matches!(
                operands,
                ("*", None, None) | ("/" | "^", _, None) | ("^", None, _)
            ) {
                return Err(format!("`{sign}` of whole matrices is not offered"));
            }
            self.spend(left.cells.len().max(right.cells.len()))?;
            left = left.combine(right, operation)?;
        }
    }

    fn operand(&mut self, context: Context) -> Outcome<Matrix> {
        if let Some(value) = self.scanner.number() {
            return Ok(Matrix::number(value));
        } else if self.scanner.eat("[") {
            return self.brackets(Context {
                is_in_brackets: true,
                ..context
            });
        } else if self.scanner.peek() == Some(b'(') {
            return self.parentheses(context);
        }
        let name = self.scanner.name().ok_or_else(|| self.unexpected())?;
        if let Some(matrix) = self.variables.get(name) {
            let value = match self.scanner.peek() {
                Some(b'(') => matrix.part(&self.indices(matrix, context)?)?,
                _ => matrix.clone(),
            };
            self.spend(value.cells.len())?;
            return Ok(value);
        } else if let Some(function) = function(name) {
            return Ok(self.parentheses(context)?.map(function));
        }
        let last_index = context.last_index.filter(|_| name == "end");
        let value = constant(name).or(last_index.map(|index| index as f64));
        value
            .map(Matrix::number)
            .ok_or_else(|| format!("{} is not known here", quote(name)))
    }

    fn parentheses(&mut self, context: Context) -> Outcome<Matrix> {
        self.expect("(")?;
        let value = self.expression(Context {
            is_in_brackets: false,
            ..context
        })?;
        self.expect(")").map(|()| value)
    }

    /// The rows and the columns of `matrix`, in parentheses.
    pub fn indices(&mut self, matrix: &Matrix, context: Context) -> Outcome<[Matrix; 2]> {
        let mut index = |opening: &str, count: usize| {
            self.expect(opening)?;
            self.scanner.skip_blanks();
            if self.scanner.eat(":") {
                self.spend(count)?;
                return Ok(Matrix::row_of(
                    (1..=count).map(|index| index as f64).collect(),
                ));
            }
            self.expression(Context {
                is_in_brackets: false,
                last_index: Some(count),
                ..context
            })
        };
        let indices = [index("(", matrix.height())?, index(",", matrix.columns)?];
        self.expect(")")?;
        self.spend(
            indices[0]
                .cells
                .len()
                .saturating_mul(indices[1].cells.len()),
        )?;
        Ok(indices)
    }

    /// A number that is a whole element, as nearly all are. That spares it a matrix of its own.
    fn plain_element(&mut self) -> Option<f64> {
        let mut ahead = *self.scanner;
        let sign = if ahead.eat("-") { -1.0 } else { 1.0 };
        let value = sign * ahead.number()?;
        let end = ahead;
        let is_whole = match (ahead.skip_blanks(), ahead.rest.as_bytes()) {
            (_, [b';' | b',' | b']' | b'\n', ..]) => true,
            (follows_blank, [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..]) => follows_blank,
            _ => false,
        };
        is_whole.then(|| *self.scanner = end).map(|()| value)
    }

    /// From after the opening bracket.
    fn brackets(&mut self, context: Context) -> Outcome<Matrix> {
        let (mut matrix, mut row_start, opened) = (Matrix::default(), 0, self.scanner.line);
        let mut is_separated = true;
        loop {
            is_separated |= self.scanner.skip_blanks();
            let line = self.scanner.line;
            match self.scanner.peek() {
                None => return Err(format!("the `[` of line {opened} is never closed")),
                Some(b',') => is_separated = self.scanner.eat(","),
                Some(end @ (b';' | b'\n' | b']')) => {
                    let width = matrix.cells.len() - row_start;
                    if width > 0 && row_start > 0 && width != matrix.columns {
                        return Err(format!(
                            "this row has {width} numbers, and those above have {}",
                            matrix.columns
                        ));
                    } else if width > 0 {
                        (matrix.columns, row_start) = (width, matrix.cells.len());
                        matrix.lines.push(line);
                    }
                    is_separated = [";", "\n", "]"].iter().any(|token| self.scanner.eat(token));
                    if end == b']' {
                        return Ok(matrix);
                    }
                }
                Some(_) if !std::mem::take(&mut is_separated) => return Err(self.unexpected()),
                Some(_) => match self.plain_element() {
                    Some(value) => matrix.cells.push(value),
                    None => match self.expression(context)? {
                        element if element.height() <= 1 => matrix.cells.extend(element.cells),
                        _ => return Err("joining whole matrices is not offered".to_owned()),
                    },
                },
            }
        }
    }
}
