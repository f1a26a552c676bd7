//! gzip, workbooks and Parquet. Each is turned into delimited text, so that titles, missing cells
//! and categories follow the same rules in every format.

mod arrow_schema;
mod converted;
mod parquet;
mod workbook;

use super::Hints;
use crate::text::Text;
use crate::{Decimal, Error, Result, Table};
use converted::{Converted, damaged, out_of_memory, too_large, unpacked_size};
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use workbook::MAX_BYTES;

/// A panic on this thread is caught and reported as a damaged file.
pub const DECODING_THREAD: &str = "decoding";

/// `None` for a file of none of these formats.
pub(super) fn read(path: &Path, hints: &Hints) -> Option<Result<Table>> {
    let (front, source) = (front(path)?, path.display().to_string());
    let convert = match &front {
        [0x1F, 0x8B, ..] => return Some(gunzip(path, &source).and_then(|text| Table::parse(&text, hints))),
        b"PK\x03\x04" => workbook::to_text,
        b"PAR1" => parquet::to_text,
        _ => return None,
    };
    let content = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name(DECODING_THREAD.to_owned());
        let decoding = thread.spawn_scoped(scope, || convert(path, &source, hints)).map_err(Error::new)?;
        decoding.join().unwrap_or_else(|_| Err(damaged(&source, "it cannot be decoded")))
    });
    // Their numbers are typed, and have been written with points.
    let header = if &front == b"PAR1" { Some(true) } else { hints.header };
    Some(content.and_then(|Converted { content, notices }| {
        let hints = Hints { decimal: Some(Decimal::Point), header, ..hints.clone() };
        let mut table = Table::parse(&Text { source, content }, &hints)?;
        table.notices.extend(notices);
        Ok(table)
    }))
}

/// A text file, which may be in gzip.
pub(crate) fn unpacked_text(path: &Path) -> Result<Text> {
    match front(path) {
        Some([0x1F, 0x8B, ..]) => gunzip(path, &path.display().to_string()),
        _ => Text::read(path),
    }
}

fn front(path: &Path) -> Option<[u8; 4]> {
    // A look at a pipe would use its first bytes up.
    std::fs::metadata(path).ok().filter(std::fs::Metadata::is_file)?;
    let mut front = [0; 4];
    File::open(path).ok()?.read_exact(&mut front).ok().map(|()| front)
}

fn gunzip(path: &Path, source: &str) -> Result<Text> {
    let open = || File::open(path).map(MultiGzDecoder::new);
    let size =
        open().and_then(|file| unpacked_size(file, MAX_BYTES)).map_err(|error| damaged(source, error))?;
    if size > MAX_BYTES {
        return Err(too_large(source, MAX_BYTES));
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size as usize + 1).map_err(|_| out_of_memory(source))?;
    open()
        .and_then(|file| file.take(size).read_to_end(&mut bytes))
        .map_err(|error| damaged(source, error))?;
    Text::decode(source, &bytes)
}
