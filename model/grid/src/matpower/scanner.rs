//! The characters of a case file: blanks, comments, continued lines, names and numbers.

#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    pub rest: &'a str,
    pub line: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            rest: text,
            line: 1,
        }
    }

    pub fn peek(&self) -> Option<u8> {
        self.rest.bytes().next()
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(bytes);
        taken
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let is_next = self.rest.starts_with(token);
        if is_next {
            self.take(token.len());
            self.line += usize::from(token == "\n");
        }
        is_next
    }

    /// It stops before the line's end.
    pub fn rest_of_line(&mut self) -> &'a str {
        self.take(self.rest.find('\n').unwrap_or(self.rest.len()))
    }

    /// Passes blanks, comments and continued lines. Returns whether there were any.
    pub fn skip_blanks(&mut self) -> bool {
        let before = self.rest.len();
        loop {
            match self.peek() {
                Some(b' ' | b'\t') => drop(self.take(1)),
                Some(b'%' | b'#') => self.skip_comment(),
                Some(b'.') if self.rest.starts_with("...") => {
                    self.rest_of_line();
                    self.eat("\n");
                }
                _ => return self.rest.len() < before,
            }
        }
    }

    /// `%{` alone on its line comments out all up to its `%}`.
    fn skip_comment(&mut self) {
        let mut depth = usize::from(self.rest_of_line().trim() == "%{");
        while depth > 0 && self.eat("\n") {
            match self.rest_of_line().trim() {
                "%{" => depth += 1,
                "%}" => depth -= 1,
                _ => {}
            }
        }
    }

    /// With its dots, as in `mpc.bus`.
    pub fn name(&mut self) -> Option<&'a str> {
        self.peek().filter(u8::is_ascii_alphabetic)?;
        let bytes = self.rest.as_bytes();
        let belongs = |place: &usize| match bytes[*place] {
            b'.' => bytes.get(place + 1).is_some_and(u8::is_ascii_alphabetic),
            byte => byte.is_ascii_alphanumeric() || byte == b'_',
        };
        Some(self.take((0..bytes.len()).take_while(belongs).count()))
    }

    pub fn number(&mut self) -> Option<f64> {
        let bytes = self.rest.as_bytes();
        let belongs = |&place: &usize| match bytes[place] {
            b'0'..=b'9' => true,
            // In `2.*x` and `2...`, the dot is not the number's.
            b'.' => !matches!(bytes.get(place + 1), Some(b'*' | b'/' | b'^' | b'.')),
            b'e' | b'E' => place > 0,
            b'+' | b'-' => place > 0 && matches!(bytes[place - 1], b'e' | b'E'),
            _ => false,
        };
        let length = (0..bytes.len()).take_while(belongs).count();
        let value = self.rest[..length].parse().ok()?;
        self.take(length);
        Some(value)
    }

    pub fn is_at_end_of_statement(&self) -> bool {
        matches!(self.peek(), None | Some(b';' | b',' | b'\n'))
    }

    /// Passes the rest of a statement whose value is not needed. False if a bracket or a text stays open.
    pub fn skip_statement(&mut self) -> bool {
        let (mut depth, mut follows_value) = (0_usize, false);
        loop {
            follows_value &= !self.skip_blanks();
            let Some(next) = self.rest.chars().next() else {
                return depth == 0;
            };
            if depth == 0 && self.is_at_end_of_statement() {
                return true;
            }
            self.take(next.len_utf8());
            match next {
                '\n' => self.line += 1,
                '[' | '{' | '(' => depth += 1,
                ']' | '}' | ')' => depth = depth.saturating_sub(1),
                // Right after a value, an apostrophe transposes it.
                '\'' | '"' if next == '"' || !follows_value => match self.rest.find([next, '\n']) {
                    Some(end) if self.rest[end..].starts_with(next) => drop(self.take(end + 1)),
                    _ => return false,
                },
                _ => {}
            }
            follows_value = next.is_alphanumeric() || matches!(next, ']' | '}' | ')' | '_' | '.');
        }
    }
}
