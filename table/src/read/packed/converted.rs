//! What the readers of packed formats share.

use crate::{Decimal, Error, Result};
use std::fmt::Display;
use std::io::{self, Read};

/// The most that a file may unpack to, since all of that is in memory at once.
pub(super) const MAX_BYTES: u64 = 1 << 30;

pub(super) struct Converted {
    pub content: String,
    /// Of what the text cannot carry.
    pub notices: Vec<String>,
    /// Columns that label the rows, and are used only if asked for by name.
    pub index: Vec<String>,
}

pub(super) fn damaged(source: &str, cause: impl Display) -> Error {
    Error::new(format!("{source} is cut short or damaged"))
        .remedy("copy or save it again")
        .detail(format!("The reader says: {cause}"))
}

pub(super) fn too_large(source: &str, limit: u64) -> Error {
    Error::new(format!(
        "{source} unpacks to over {} MiB, the limit",
        limit >> 20
    ))
    .remedy("save it as a plain CSV file, which has none")
}

/// The bytes that `reader` gives, counted up to just past `limit` and not kept.
pub(super) fn unpacked_size(reader: impl Read, limit: u64) -> io::Result<u64> {
    io::copy(
        &mut io::BufReader::with_capacity(1 << 18, reader.take(limit + 1)),
        &mut io::sink(),
    )
}

pub(super) fn out_of_memory(source: &str) -> Error {
    Error::new(format!("{source} does not fit in the memory"))
        .remedy("save it as a plain CSV file, which is read piece by piece")
}

/// Delimited text, within the limit.
pub(super) struct Lines<'a> {
    pub source: &'a str,
    pub text: String,
}

impl Lines<'_> {
    pub fn push(&mut self, piece: &str) -> Result<()> {
        if (self.text.len() + piece.len()) as u64 > MAX_BYTES {
            return Err(too_large(self.source, MAX_BYTES));
        }
        self.text
            .try_reserve(piece.len())
            .map_err(|_| out_of_memory(self.source))?;
        self.text.push_str(piece);
        Ok(())
    }
}

/// A text cell. It stays on its line, so that lines are numbered as the rows are.
pub(super) fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        text.replace('"', "\"\"").replace(['\n', '\r', '\0'], " ")
    )
}

pub(super) fn truth(value: bool) -> String {
    if value { "TRUE" } else { "FALSE" }.to_owned()
}

/// A typed number, given with a point, as it must be spelled among text cells that have this mark.
pub(super) fn number(text: String, mark: Option<Decimal>) -> String {
    match mark {
        Some(Decimal::Comma) if text.contains('.') => quoted(&text.replace('.', ",")),
        _ => text,
    }
}
