//! One sheet of an .xlsx workbook.

use super::converted::{Converted, Lines, damaged, quoted, too_large, truth, unpacked_size};
use crate::date::iso_8601;
use crate::names::{fold, quote, suggest};
use crate::read::hints::Hints;
use crate::{Error, Result};
use calamine::{DataRef, Reader, Sheet, SheetType, SheetVisible, Xlsx};
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

/// Its shared texts take several times their size in memory.
pub(super) const MAX_BYTES: u64 = 1 << 29;

pub(super) fn to_text(path: &Path, source: &str, hints: &Hints) -> Result<Converted> {
    let open = || File::open(path).map(BufReader::new).map_err(|error| damaged(source, error));
    check_size(open()?, source)?;
    let mut book = Xlsx::new(open()?).map_err(|error| {
        Error::new(format!("{source} is no .xlsx workbook")).remedy("save it as one, or as CSV").detail(error)
    })?;
    let sheets = book.sheet_names();
    let is_shown =
        |sheet: &&Sheet| sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet;
    let first = book.sheets_metadata().iter().find(is_shown).map(|sheet| sheet.name.clone());
    let wanted =
        hints.sheet.as_ref().or(first.as_ref()).ok_or_else(|| damaged(source, "it shows no sheet"))?;
    let unknown =
        || Error::new(format!("{source} has no sheet {}", quote(wanted))).detail(suggest(wanted, &sheets));
    let sheet = sheets.iter().find(|name| fold(name) == fold(wanted)).ok_or_else(unknown)?;
    let mut each_cell = |take: &mut dyn FnMut((u32, u32), String) -> Result<()>| {
        let mut cells = book.worksheet_cells_reader(sheet).map_err(|error| damaged(source, error))?;
        while let Some(cell) = cells.next_cell().map_err(|error| damaged(source, error))? {
            spell(cell.get_value()).map_or(Ok(()), |text| take(cell.get_position(), text))?;
        }
        Ok(())
    };
    // The size that a sheet states of itself is often wrong.
    let (mut left, mut right) = (u32::MAX, 0);
    each_cell(&mut |(_, column), _| {
        left = left.min(column);
        right = right.max(column);
        Ok(())
    })?;
    let (mut lines, mut at) = (Lines { source, text: String::new() }, None);
    let commas = |count: u32| ",".repeat(count.min(1 << 14) as usize);
    each_cell(&mut |(row, column), text| {
        let gap = match at.replace((row, column)) {
            Some(last) if last >= (row, column) => return Err(damaged(source, "its cells are out of order")),
            Some((last_row, last_column)) if last_row == row => commas(column - last_column),
            last => {
                let (last_row, last_column) = last.unwrap_or((0, right));
                commas(right - last_column)
                    + &"\n".repeat((row - last_row).min(1 << 20) as usize)
                    + &commas(column - left)
            }
        };
        lines.push(&gap).and_then(|()| lines.push(&text))
    })?;
    lines.push(&(commas(at.map_or(0, |(_, column)| right - column)) + "\n"))?;
    Ok(Converted { content: lines.text, notices: Vec::new() })
}

/// The sizes that an archive states may be false, so its parts are unpacked and counted.
fn check_size(file: BufReader<File>, source: &str) -> Result<()> {
    let mut archive = zip::ZipArchive::new(file).map_err(|error| damaged(source, error))?;
    let mut room = MAX_BYTES;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|error| damaged(source, error))?;
        let size = if part.size() > room {
            part.size()
        } else {
            unpacked_size(part, room).map_err(|error| damaged(source, error))?
        };
        room = room.checked_sub(size).ok_or_else(|| too_large(source, MAX_BYTES))?;
    }
    Ok(())
}

/// `None` for an empty cell.
fn spell(value: &DataRef) -> Option<String> {
    Some(match value {
        DataRef::Empty | DataRef::SharedString("") => return None,
        DataRef::Int(whole) => whole.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(value) => truth(*value),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => time.as_f64().to_string(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let seconds = 3600 * i64::from(hour) + 60 * i64::from(minute) + i64::from(second);
            iso_8601((year.into(), month.into(), day.into()), 1_000_000 * (1000 * seconds + i64::from(milli)))
        }
        DataRef::Error(error) => quoted(&error.to_string()),
    })
}
