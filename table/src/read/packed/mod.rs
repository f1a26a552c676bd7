//! gzip, workbooks and Parquet. Each is turned into delimited text, so that titles, missing values
//! and categories follow the same rules in every format.

mod archive;
mod converted;
mod parquet;
mod workbook;

use super::content::Content;
use super::layout::Layout;
use super::{Hints, delimited};
use crate::text::Text;
use crate::{Error, Result, Table};
use converted::{Converted, MAX_BYTES, damaged, out_of_memory, too_large, unpacked_size};
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// A panic on this thread is caught and reported as a damaged file.
pub const DECODING_THREAD: &str = "decoding";

/// `None` for a file of none of these formats.
pub(super) fn read(path: &Path, hints: &Hints) -> Option<Result<Table>> {
    let source = path.display().to_string();
    Some(
        match &if path.is_dir() {
            *b"PAR1"
        } else {
            front(path)?
        } {
            [0x1F, 0x8B, ..] => gunzip(path, &source).and_then(|text| Table::parse(&text, hints)),
            b"PK\x03\x04" => read_typed(workbook::to_text, path, source, hints),
            b"PAR1" => read_typed(
                parquet::to_text,
                path,
                source,
                &Hints {
                    header: Some(true),
                    ..hints.clone()
                },
            ),
            _ => return None,
        },
    )
}

fn read_typed(
    convert: fn(&Path, &str, &Hints) -> Result<Converted>,
    path: &Path,
    source: String,
    hints: &Hints,
) -> Result<Table> {
    let Converted {
        content,
        notices,
        index,
    } = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name(DECODING_THREAD.to_owned());
        let decoding = thread
            .spawn_scoped(scope, || convert(path, &source, hints))
            .map_err(Error::new)?;
        decoding
            .join()
            .unwrap_or_else(|_| Err(damaged(&source, "it cannot be decoded")))
    })?;
    let layout = Layout::of_typed(&source, &content, hints)?;
    let text = Text { source, content };
    let mut table = delimited::read_as(layout, &Content::of_text(&text), hints)?;
    table.notices.extend(
        notices
            .iter()
            .map(|notice| format!("{}: {notice}", text.source)),
    );
    for column in &mut std::sync::Arc::make_mut(&mut table.heading).columns {
        column.is_data &= !index.contains(&column.name);
    }
    Ok(table)
}

/// A text file, which may be in gzip.
pub fn unpacked_text(path: &Path) -> Result<Text> {
    match front(path) {
        Some([0x1F, 0x8B, ..]) => gunzip(path, &path.display().to_string()),
        _ => Text::read(path),
    }
}

fn front(path: &Path) -> Option<[u8; 4]> {
    // A look at a pipe would use its first bytes up.
    std::fs::metadata(path)
        .ok()
        .filter(std::fs::Metadata::is_file)?;
    let mut front = [0; 4];
    File::open(path)
        .ok()?
        .read_exact(&mut front)
        .ok()
        .map(|()| front)
}

fn gunzip(path: &Path, source: &str) -> Result<Text> {
    let open = || File::open(path).map(MultiGzDecoder::new);
    let size = open()
        .and_then(|file| unpacked_size(file, MAX_BYTES))
        .map_err(|error| damaged(source, error))?;
    if size > MAX_BYTES {
        return Err(too_large(source, MAX_BYTES));
    }
    let mut bytes = Vec::new();
    bytes
        .try_reserve_exact(size as usize + 1)
        .map_err(|_| out_of_memory(source))?;
    open()
        .and_then(|file| file.take(size).read_to_end(&mut bytes))
        .map_err(|error| damaged(source, error))?;
    Text::decode(source, &bytes)
}
