//! From a file's bytes to text with `\n` line ends.

use crate::{Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::Read;
use std::path::Path;

pub const MAX_LINE_BYTES: usize = 16 << 20;
/// The most that is decoded at once. A table in UTF-8 is read in chunks, and has no limit.
pub const MAX_TEXT_BYTES: usize = i32::MAX as usize;

/// A decoded file, and what to call it in messages.
pub struct Text {
    pub source: String,
    pub content: String,
}

impl Text {
    pub fn read(path: &Path) -> Result<Self> {
        let source = path.display().to_string();
        let cannot_read =
            |error| Error::new(format!("cannot read {source} ({error})")).remedy("check the path");
        let mut file = std::fs::File::open(path).map_err(cannot_read)?;
        let mut bytes = Vec::new();
        // A look at the front refuses an endless or binary file before it fills the memory.
        file.by_ref()
            .take(MAX_LINE_BYTES as u64 + 2)
            .read_to_end(&mut bytes)
            .map_err(cannot_read)?;
        if bytes.len() > MAX_LINE_BYTES && !bytes.iter().any(|byte| matches!(byte, b'\n' | b'\r')) {
            return Err(line_too_long(&source, 1));
        }
        file.take((MAX_TEXT_BYTES - bytes.len() + 1) as u64)
            .read_to_end(&mut bytes)
            .map_err(cannot_read)?;
        Self::decode(&source, &bytes)
    }

    pub fn decode(source: &str, bytes: &[u8]) -> Result<Self> {
        let not_text = |what: &str| {
            Err(Error::new(format!("{source} is {what}")).remedy("save it as plain text in UTF-8"))
        };
        match bytes {
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                return not_text("a spreadsheet or an archive");
            }
            [0x1F, 0x8B, ..] => return not_text("compressed"),
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return not_text("in UTF-32"),
            _ => {}
        }
        let (encoding, mark) =
            Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
        let (decoded, has_errors) = encoding.decode_without_bom_handling(&bytes[mark..]);
        if decoded.contains('\0') {
            return not_text("not a text file");
        } else if has_errors {
            let line = 1 + decoded
                .chars()
                .take_while(|&c| c != '\u{FFFD}')
                .filter(|&c| c == '\n')
                .count();
            let problem = format!("this is not valid {}", encoding.name());
            return Err(Error::new(problem)
                .at_line(source, line)
                .remedy("save the file again"));
        } else if bytes.len() > MAX_TEXT_BYTES {
            return not_text(
                "over 2 GiB, the limit for a file that is not a delimited table in UTF-8",
            );
        }
        let content = with_plain_line_ends(decoded.into_owned());
        match content.lines().position(|line| line.len() > MAX_LINE_BYTES) {
            Some(index) => Err(line_too_long(source, index + 1)),
            None => Ok(Self {
                source: source.to_owned(),
                content,
            }),
        }
    }

    /// The line, counted from 1, that holds the byte at `offset`.
    pub fn line_at(&self, offset: usize) -> usize {
        1 + self
            .content
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count()
    }

    pub fn error(&self, line: usize, problem: impl std::fmt::Display) -> Error {
        Error::new(problem).at_line(&self.source, line)
    }
}

fn line_too_long(source: &str, line: usize) -> Error {
    Error::new("the line is over 16 MiB, the limit")
        .at_line(source, line)
        .remedy("check that this is the right file")
}

/// Also drops a byte-order mark, and DOS's mark for the end of a file.
pub(crate) fn with_plain_line_ends(text: String) -> String {
    let trimmed = text
        .trim_start_matches('\u{FEFF}')
        .trim_end_matches('\u{1A}');
    if memchr::memchr(b'\r', trimmed.as_bytes()).is_some() {
        trimmed
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n")
    } else if trimmed.len() < text.len() {
        trimmed.to_owned()
    } else {
        text
    }
}

/// UTF-16 with no mark shows itself by a zero in every other byte.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let front = &bytes[..bytes.len().min(4096)];
    let zeros = |parity: usize| {
        front
            .iter()
            .skip(parity)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    match (4 * zeros(0) > front.len(), 4 * zeros(1) > front.len()) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
