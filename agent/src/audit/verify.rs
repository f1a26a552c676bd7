//! Checks the chain of an audit file.

use dnewton_proto::{hex, sha256};
use dnewton_table::{Error, Result};
use serde_json::Value;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

/// An audit file whose chain holds.
pub struct Verified {
    pub lines: usize,
    /// The first lines, from a release that wrote no chain.
    pub unchained: usize,
    /// The numbers of the lines that were cut short, as by a full disk.
    pub torn: Vec<usize>,
    pub last_hash: String,
}

/// A line that was damaged after the next was written still breaks the chain, at that next line.
pub fn verify(path: &Path) -> Result<Verified> {
    let source = path.display().to_string();
    let unreadable = |error: io::Error| {
        Error::new(format!("cannot read {source} ({error})")).remedy("check the path")
    };
    let mut verified = Verified {
        lines: 0,
        unchained: 0,
        torn: Vec::new(),
        last_hash: hex(&sha256(b"")),
    };
    for line in BufReader::new(File::open(path).map_err(unreadable)?).split(b'\n') {
        let line = line.map_err(unreadable)?;
        let number = verified.lines + 1;
        let fault = |problem: &str| {
            Err(Error::new(problem)
                .at_line(&source, number)
                .remedy("compare the file with a copy"))
        };
        match serde_json::from_slice::<Value>(&line) {
            Err(error) if error.is_eof() && line.starts_with(b"{") => verified.torn.push(number),
            Ok(fields @ Value::Object(_)) => match fields["previous"].as_str() {
                None if verified.unchained + verified.torn.len() == verified.lines => {
                    verified.unchained += 1;
                }
                Some(previous) if previous == verified.last_hash => {}
                _ => {
                    return fault(
                        "the chain breaks here, so this line or the one before was changed or removed",
                    );
                }
            },
            _ => return fault("this is no line of an audit, nor the beginning of one"),
        }
        verified.lines = number;
        verified.last_hash = hex(&sha256(&line));
    }
    Ok(verified)
}
