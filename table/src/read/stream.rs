//! A table whose rows are read as they come, one line at a time, after its header.

use super::block;
use super::hints::Hints;
use super::layout::Layout;
use crate::table::{Heading, Table};
use crate::{Error, Result};
use std::sync::Arc;

pub struct Stream {
    layout: Layout,
    heading: Arc<Heading>,
    lines: usize,
}

impl Stream {
    /// Numbers have decimal points, unless the hints say otherwise.
    pub fn new(source: &str, header: &str, hints: &Hints) -> Result<Self> {
        let header = header.trim_start_matches('\u{FEFF}').trim_end();
        let layout = Layout::of(
            source,
            header,
            &Hints {
                header: Some(true),
                ..hints.clone()
            },
        )?;
        Ok(Self {
            heading: Arc::new(layout.heading(source, hints)),
            layout,
            lines: 1,
        })
    }

    /// The columns, with no rows.
    pub fn header(&self) -> Table {
        Table {
            heading: self.heading.clone(),
            blocks: Vec::new(),
            notices: Vec::new(),
        }
    }

    /// Counts a line that cannot be read, and gives the error its place.
    pub fn skip(&mut self, problem: &str) -> Error {
        self.lines += 1;
        Error::new(problem).at_line(&self.heading.source, self.lines)
    }

    /// A table of this line's row. It is empty for a blank line or a comment.
    pub fn read(&mut self, line: &str) -> Result<Table> {
        self.lines += 1;
        let mut parsed = block::parse(
            line.trim_end_matches(['\r', '\n']),
            0,
            &self.layout,
            &self.heading,
        );
        let faults = parsed
            .faults
            .into_iter()
            .map(|(_, fault)| fault)
            .chain(parsed.unclosed.map(|_| block::open_quote()));
        Error::all(faults.map(|fault| fault.at_line(&self.heading.source, self.lines)))?;
        parsed.block.lines.fill(self.lines as u32);
        Ok(Table {
            blocks: vec![parsed.block],
            ..self.header()
        })
    }
}
