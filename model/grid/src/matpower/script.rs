//! Carries out a case file's statements in their order.

use super::columns::FUNCTIONS;
use super::expression::{Context, Evaluator};
use super::matrix::{MAX_CELLS, Matrix, Outcome};
use super::scanner::Scanner;
use dnewton_table::Result;
use dnewton_table::names::quote;
use dnewton_table::text::Text;
use std::collections::HashMap;

const REMEDY: &str = "correct it, or load the case in MATPOWER and write it out with `savecase`";

/// The fields of a case, once all statements have run.
pub(crate) struct Fields<'a> {
    scanner: Scanner<'a>,
    /// The name of the case with its dot. Version 1 of the format has plain variables.
    prefix: String,
    /// No other field is worked out, and a statement that reads one is refused.
    wanted: &'a [&'a str],
    variables: HashMap<String, Matrix>,
    budget: usize,
    has_begun: bool,
}

impl<'a> Fields<'a> {
    pub fn read(text: &'a Text, wanted: &'a [&'a str]) -> Result<Self> {
        let mut fields = Self {
            scanner: Scanner::new(&text.content),
            prefix: "mpc.".to_owned(),
            wanted,
            variables: HashMap::new(),
            budget: MAX_CELLS.min(1000 * text.content.len()),
            has_begun: false,
        };
        loop {
            let scanner = &mut fields.scanner;
            while scanner.skip_blanks() || [";", ",", "\n"].iter().any(|end| scanner.eat(end)) {}
            if scanner.peek().is_none() {
                return Ok(fields);
            }
            fields
                .statement()
                .map_err(|problem| text.error(fields.scanner.line, problem).remedy(REMEDY))?;
            fields.has_begun = true;
        }
    }

    pub fn take(&mut self, field: &str) -> Option<Matrix> {
        self.variables.remove(&format!("{}{field}", self.prefix))
    }

    fn evaluator(&mut self) -> Evaluator<'a, '_> {
        Evaluator {
            scanner: &mut self.scanner,
            variables: &self.variables,
            budget: &mut self.budget,
        }
    }

    fn statement(&mut self) -> Outcome<()> {
        let start = self.scanner;
        let name = self.scanner.name();
        self.scanner.skip_blanks();
        let is_assignment = matches!(self.scanner.peek(), Some(b'=' | b'(' | b'{'));
        match name {
            None if self.scanner.eat("[") => self.name_columns()?,
            Some("function") if !self.has_begun => self.header(),
            Some("return") => self.scanner.rest = "",
            Some("end" | "endfunction") => {}
            Some("define_constants") => {
                for (name, column) in FUNCTIONS.iter().flat_map(|function| function.1) {
                    self.variables
                        .insert((*name).to_owned(), Matrix::number(f64::from(*column)));
                }
            }
            Some(name) if is_assignment && self.is_unwanted(name) => {
                if !self.scanner.skip_statement() {
                    self.scanner = start;
                    return Err("a bracket or a text in this statement is never closed".to_owned());
                }
            }
            Some(name)
                if self.scanner.peek() == Some(b'=') || self.variables.contains_key(name) =>
            {
                self.assign(name)?;
            }
            _ => {
                self.scanner = start;
                return Err(format!(
                    "the statement {} cannot be carried out",
                    quote(self.scanner.rest_of_line().trim())
                ));
            }
        }
        self.scanner.skip_blanks();
        match self.scanner.is_at_end_of_statement() {
            true => Ok(()),
            false => Err(self.evaluator().unexpected()),
        }
    }

    fn is_unwanted(&self, name: &str) -> bool {
        match name
            .strip_prefix(&self.prefix)
            .filter(|_| !self.prefix.is_empty())
        {
            Some(field) => !self.wanted.contains(&field),
            None => false,
        }
    }

    fn header(&mut self) {
        let outputs = self
            .scanner
            .rest_of_line()
            .split('=')
            .next()
            .unwrap_or_default();
        self.prefix = match outputs.contains(',') {
            true => String::new(),
            false => format!("{}.", outputs.trim_matches(['[', ']', ' ', '\t'])),
        };
    }

    /// `[PQ, PV, …] = idx_bus`, from after its bracket.
    fn name_columns(&mut self) -> Outcome<()> {
        let mut names = Vec::new();
        loop {
            while self.scanner.skip_blanks() || self.scanner.eat(",") {}
            match self.scanner.name() {
                Some(name) => names.push(name),
                None if self.scanner.eat("~") => names.push("~"),
                None => break,
            }
        }
        self.evaluator().expect("]")?;
        self.evaluator().expect("=")?;
        self.scanner.skip_blanks();
        let called = self.scanner.name().unwrap_or_default();
        let function = FUNCTIONS.iter().find(|function| function.0 == called);
        let (_, columns) = function.ok_or_else(|| format!("{} cannot be called", quote(called)))?;
        self.scanner.eat("()");
        for (name, (_, column)) in names.into_iter().zip(*columns) {
            self.variables
                .insert(name.to_owned(), Matrix::number(f64::from(*column)));
        }
        Ok(())
    }

    fn assign(&mut self, name: &str) -> Outcome<()> {
        let mut evaluator = self.evaluator();
        let indices = match evaluator.variables.get(name) {
            Some(matrix) if evaluator.scanner.peek() == Some(b'(') => {
                Some(evaluator.indices(matrix, Context::default())?)
            }
            _ => None,
        };
        evaluator.expect("=")?;
        let value = evaluator.expression(Context::default())?;
        let is_whole_case = self.prefix.strip_suffix('.') == Some(name);
        let target = self.variables.entry(name.to_owned()).or_default();
        match indices {
            _ if is_whole_case => return Err("this replaces the whole case".to_owned()),
            Some(indices) => target.set_part(&indices, &value)?,
            None => *target = value,
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bus(statements: &str) -> Result<Vec<f64>> {
        let program = format!("function c = one\nc.bus = [1 2 3\n4 5 6]; % two rows\n{statements}");
        let text = Text::decode("c.m", program.as_bytes())?;
        Ok(Fields::read(&text, &["bus"])?.take("bus").unwrap().cells)
    }

    /// The expected values follow from MATLAB's documented precedence and its rule for blanks in brackets.
    #[test]
    fn statements_are_carried_out_as_matlab_would() {
        for (statements, expected) in [
            ("c.bus = [1 -2, 3 - 4 +5];", &[1.0, -2.0, -1.0, 5.0][..]),
            (
                "c.bus = [-2^2 2^-1 2^3^2 1-2-3 8/2/2 2.*3]",
                &[-4.0, 0.5, 64.0, -4.0, 2.0, 6.0],
            ),
            (
                "c.bus = [1e3 .5 1.E-1 sqrt(4)/2 (1 -3)];",
                &[1e3, 0.5, 0.1, 1.0, -2.0],
            ),
            (
                "c.bus = [1 ... more\n 2; % ]\n\n3 4\n];",
                &[1.0, 2.0, 3.0, 4.0],
            ),
            (
                "c.bus(:, [1 3]) = c.bus(:, [3, 1]) * 2;",
                &[6.0, 2.0, 2.0, 12.0, 5.0, 8.0],
            ),
            (
                "c.bus(end, 2:end) = 0, c.bus(:, 1) = [7 8];",
                &[7.0, 2.0, 3.0, 8.0, 0.0, 0.0],
            ),
            ("define_constants;\nc.bus = [PD ANGMIN];", &[3.0, 12.0]),
            ("[~, A, ...\n B] = idx_brch; c.bus = [A B];", &[2.0, 3.0]),
            ("%{\nc.bus = 1;\n%}\nc.bus = 2;\nreturn\nc.bus = 3;", &[2.0]),
            ("c.names = {\n'a; %}';\n'it''s'}';\nc.bus = 4;\nend", &[4.0]),
        ] {
            assert_eq!(bus(statements).as_deref(), Ok(expected), "{statements}");
        }
    }

    #[test]
    fn what_cannot_be_carried_out_is_refused_by_its_line() {
        let deep = format!("x = {}1;", "(".repeat(1000));
        for statement in [
            "if 1, c.bus = 1; end",
            "c = scale_load(2, c);",
            "c = 1;",
            "c.bus(1, :) = [];",
            "c.bus(3, 1) = 1;",
            "c.bus = c.bus';",
            "c.bus = c.bus * c.bus;",
            "c.bus = [c.bus; 7 8 9];",
            "c.bus = [1 2; 3];",
            "c.bus = [1 2x];",
            "c.bus = [1 2",
            "c.cost = 1; c.bus = c.cost;",
            "c.names = {'open",
            "x = 1:1e12;",
            "load other",
            &deep,
        ] {
            let error = bus(statement).unwrap_err().to_string();
            assert!(error.starts_with("c.m, line 4: "), "{statement}: {error}");
        }
    }
}
