//! Live input as rows: delimited text or JSON lines, perhaps after a banner.

use crate::Result;
use crate::feed::Live;
use crate::json::strict_json;
use dnewton_table::names::fold;
use dnewton_table::text::MAX_LINE_BYTES;
use dnewton_table::{Stream, Table};
use serde_json::{Map, Value};

/// After this many lines that name no column, the next is taken for the header, so that the error can say what it lacks.
const LONGEST_BANNER: usize = 100;

pub(super) struct Lines {
    stream: Stream,
    /// For JSON lines: the keys that make the columns.
    keys: Option<Vec<String>>,
}

/// A control code, or a byte that is no text.
fn is_noise(letter: char) -> bool {
    (letter.is_control() && letter != '\t') || letter == char::REPLACEMENT_CHARACTER
}

/// A serial line that has just come up may put noise around the header, and letters among that noise.
fn without_noise(line: &str, expected: &[String]) -> String {
    let first = line.split([',', ';', '\t', '|']).next().unwrap_or_default();
    let begins_header = |&start: &usize| {
        let rest = &first[start..];
        let is_name = |name: &str| expected.contains(&fold(name.trim_matches('"')));
        rest.starts_with('{') || rest.split(' ').next().is_some_and(is_name)
    };
    // A terminal's escape sequence is far shorter than this.
    const REACH: usize = 32;
    let start = first.rfind(is_noise).and_then(|noise| {
        let starts = first[noise..].char_indices().skip(1).take(REACH);
        starts.map(|(offset, _)| noise + offset).find(begins_header)
    });
    line[start.unwrap_or(0)..]
        .trim_end_matches(is_noise)
        .to_owned()
}

fn object(line: &str) -> Option<Map<String, Value>> {
    serde_json::from_str(&strict_json(line)).ok()
}

fn as_row<'a>(cells: impl Iterator<Item = &'a str>) -> String {
    let quoted: Vec<String> = cells
        .map(|cell| {
            format!(
                "\"{}\"",
                cell.replace('"', "\"\"").replace(['\n', '\r'], " ")
            )
        })
        .collect();
    // A last, empty column keeps a single one from passing for a title.
    quoted.join(",") + ","
}

/// A value as it is written, since a parsed number would lose digits.
fn cells(line: &str, keys: &[String]) -> Option<Vec<String>> {
    let line = strict_json(line);
    let raw: std::collections::HashMap<String, &serde_json::value::RawValue> =
        serde_json::from_str(&line).ok()?;
    let cell = |key: &String| match raw.get(key).map(|value| value.get()) {
        None | Some("null") => String::new(),
        Some(written) => serde_json::from_str(written).unwrap_or_else(|_| written.to_owned()),
    };
    Some(keys.iter().map(cell).collect())
}

/// Whether a line is the header, even a wrong one, and no banner that happens to have a column's name among its words.
fn names_columns(line: &str, measured: &str, expected: &[String]) -> bool {
    if let Some(object) = object(line) {
        return object.keys().any(|key| fold(key) == measured);
    }
    let name = |cell: &str| fold(cell.trim().trim_matches(['"', '\u{FEFF}']));
    let cells: Vec<String> = line.split([',', ';', '\t', '|']).map(name).collect();
    let words: Vec<String> = cells
        .iter()
        .flat_map(|cell| cell.split_whitespace())
        .map(name)
        .collect();
    let known = words.iter().filter(|word| expected.contains(word)).count();
    cells.iter().any(|cell| cell == measured) || (known >= 2 && 3 * known > words.len())
}

impl Lines {
    /// Reads up to the header. `measured` names the column of readings. Also gives the line itself if it
    /// holds a row, as one of JSON does. `None` if the input is empty.
    pub fn open(live: Live, measured: &str) -> Result<Option<(Self, Option<String>)>> {
        let expected: Vec<String> = live.hints.expected.iter().map(|name| fold(name)).collect();
        let measured = fold(measured);
        let mut header = None;
        for line in live
            .lines
            .map(|line| without_noise(&line, &expected))
            .filter(|line| !line.trim().is_empty() && !line.starts_with('#'))
            .take(LONGEST_BANNER + 1)
        {
            if names_columns(header.insert(line), &measured, &expected) {
                break;
            }
        }
        let Some(line) = header else {
            return Ok(None);
        };
        let keys: Option<Vec<String>> =
            object(&line).map(|object| object.into_iter().map(|entry| entry.0).collect());
        let header = keys
            .as_ref()
            .map_or(line.clone(), |keys| as_row(keys.iter().map(String::as_str)));
        let stream = Stream::new("live input", &header, &live.hints)?;
        let first_row = keys.is_some().then_some(line);
        Ok(Some((Self { stream, keys }, first_row)))
    }

    /// The columns, with no rows.
    pub fn header(&self) -> Table {
        self.stream.header()
    }

    /// A table of this line's row. It is empty for a blank line or a comment.
    pub fn read(&mut self, line: &str) -> Result<Table> {
        if line.len() > MAX_LINE_BYTES {
            return Err(self.stream.skip("the line is over 16 MiB, the limit"));
        }
        match self.keys.as_ref().and_then(|keys| cells(line, keys)) {
            Some(cells) => self.stream.read(&as_row(cells.iter().map(String::as_str))),
            None if self.keys.is_some() && line.contains(['{', '}']) && !line.starts_with('#') => {
                Err(self.stream.skip("this is not one whole JSON object"))
            }
            None => self.stream.read(line),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_around_a_header_is_dropped_and_no_name_is_cut() {
        let expected = ["time", "range"].map(String::from);
        for (line, header) in [
            ("\0time,range", "time,range"),
            ("x\u{FFFD}~Time;range\0", "Time;range"),
            ("\x1b[0mtime range", "time range"),
            ("\0\"time\",range", "\"time\",range"),
            (
                "\0{\"time\": 1, \"range\": 2}",
                "{\"time\": 1, \"range\": 2}",
            ),
            ("uptime,range", "uptime,range"),
            ("H\u{FFFD}he,range", "H\u{FFFD}he,range"),
        ] {
            assert_eq!(without_noise(line, &expected), header);
        }
    }
}
