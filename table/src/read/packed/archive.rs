//! The zip archive that a workbook is: checked for its size, and made fit for a strict reader.

use super::converted::{damaged, too_large, unpacked_size};
use crate::Result;
use std::io::{Cursor, Read};
use std::path::Path;

/// A workbook's shared texts take several times their size in memory.
const MAX_UNPACKED_BYTES: u64 = 1 << 29;

pub(super) struct Archive {
    pub bytes: Vec<u8>,
    /// The writer asks that every formula be computed when the workbook is opened.
    pub wants_recalculation: bool,
}

impl Archive {
    pub fn open(path: &Path, source: &str) -> Result<Self> {
        if std::fs::metadata(path).is_ok_and(|file| file.len() > MAX_UNPACKED_BYTES) {
            return Err(too_large(source, MAX_UNPACKED_BYTES));
        }
        let mut bytes = std::fs::read(path).map_err(|error| damaged(source, error))?;
        align_times(&mut bytes).map_err(|error| damaged(source, error))?;
        check_size(&bytes, source)?;
        let wants_recalculation = wants_recalculation(&bytes).unwrap_or(false);
        Ok(Self {
            bytes,
            wants_recalculation,
        })
    }
}

/// A part's time stands in two places. Some writers let them differ, which the zip crate refuses.
fn align_times(bytes: &mut [u8]) -> zip::result::ZipResult<()> {
    const TIME_IN_PART: usize = 10;
    const TIME_IN_DIRECTORY: usize = 12;
    let archive = zip::ZipArchive::new(Cursor::new(&*bytes))?;
    let mut places = Vec::new();
    for index in 0..archive.len() {
        let part = archive.by_index_data(index)?;
        places.push((
            part.central_header_start() as usize,
            part.header_start() as usize,
        ));
    }
    let last = bytes.len().saturating_sub(TIME_IN_DIRECTORY + 4);
    for (in_directory, in_part) in places
        .into_iter()
        .filter(|&(one, other)| one.max(other) < last)
    {
        let time = in_directory + TIME_IN_DIRECTORY;
        bytes.copy_within(time..time + 4, in_part + TIME_IN_PART);
    }
    Ok(())
}

/// The sizes that an archive states may be false, so its parts are unpacked and counted.
fn check_size(bytes: &[u8], source: &str) -> Result<()> {
    let mut archive =
        zip::ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(source, error))?;
    let mut room = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let part = archive
            .by_index(index)
            .map_err(|error| damaged(source, error))?;
        let size = match part.size() {
            stated if stated > room => stated,
            _ => unpacked_size(part, room).map_err(|error| damaged(source, error))?,
        };
        room = room
            .checked_sub(size)
            .ok_or_else(|| too_large(source, MAX_UNPACKED_BYTES))?;
    }
    Ok(())
}

fn wants_recalculation(bytes: &[u8]) -> Option<bool> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let mut text = String::new();
    archive
        .by_name("xl/workbook.xml")
        .ok()?
        .read_to_string(&mut text)
        .ok()?;
    Some(
        ["1", "true"]
            .iter()
            .any(|yes| text.contains(&format!("fullCalcOnLoad=\"{yes}\""))),
    )
}
