//! A place in a model's text, and the names and calls that stand there.

use dnewton_interface::expression::{FormulaError, outside_brackets};
use std::ops::Range;

pub type Parsed<T> = Result<T, FormulaError>;

pub fn error<T>(offset: usize, message: impl Into<String>) -> Parsed<T> {
    Err(FormulaError {
        message: message.into(),
        offset,
    })
}

/// A name, with its arguments if it is a call.
pub struct Call {
    pub name: String,
    pub whole: Range<usize>,
    pub arguments: Option<Vec<Range<usize>>>,
}

pub struct Cursor<'a> {
    pub text: &'a str,
    pub at: usize,
}

impl<'a> Cursor<'a> {
    pub fn remainder(&mut self) -> &'a str {
        let remainder = self.text[self.at..].trim_start();
        self.at = self.text.len() - remainder.len();
        remainder
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let is_next = self.remainder().starts_with(token);
        if is_next {
            self.at += token.len();
        }
        is_next
    }

    pub fn call(&mut self) -> Parsed<Call> {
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
        for (at, mark) in
            outside_brackets(self.text, self.at).filter(|&(_, c)| c == ',' || c == ')')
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

    /// One name, or several with `:` between them.
    pub fn names(&mut self) -> Option<Vec<String>> {
        let mut names = Vec::new();
        while names.is_empty() || self.eat(":") {
            names.push(
                self.call()
                    .ok()
                    .filter(|call| call.arguments.is_none())?
                    .name,
            );
        }
        Some(names)
    }

    /// The name or call that fills `span`, if one does.
    pub fn whole_call(text: &'a str, span: Range<usize>) -> Option<Call> {
        let mut cursor = Self {
            text: &text[..span.end],
            at: span.start,
        };
        cursor.call().ok().filter(|_| cursor.remainder().is_empty())
    }
}
