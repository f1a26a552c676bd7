//! One sheet of an .xlsx workbook.

use super::archive::Archive;
use super::converted::{Converted, Lines, damaged, number, quoted, truth};
use crate::names::{fold, quote, suggest};
use crate::read::hints::{Asker, Hints};
use crate::read::unreadable::{FAR_DATE, UNCOMPUTED};
use crate::time::{SECONDS_PER_DAY, spell_duration, spell_moment};
use crate::{Decimal, Error, Result};
use calamine::{DataRef, Dimensions, ExcelDateTime, Reader, Sheet, SheetType, SheetVisible, Xlsx};
use std::collections::{BTreeMap, HashMap};
use std::io::Cursor;
use std::path::Path;

type Book = Xlsx<Cursor<Vec<u8>>>;
/// A row and a column, counted from 0.
type Position = (u32, u32);

pub(super) fn to_text(path: &Path, source: &str, hints: &Hints) -> Result<Converted> {
    let Archive {
        bytes,
        wants_recalculation,
    } = Archive::open(path, source)?;
    let mut book = Xlsx::new(Cursor::new(bytes)).map_err(|error| {
        Error::new(format!("{source} is no .xlsx workbook"))
            .remedy("save it as one, or as CSV")
            .detail(error)
    })?;
    let sheet = chosen_sheet(&book, source, hints)?;
    let merged = book
        .merge_cells_by_sheet_name(&sheet)
        .map_err(|error| damaged(source, error))?;

    // The size that a sheet states of itself is often wrong.
    let (mut left, mut right, mut formulas, mut zero_formulas) = (u32::MAX, 0, 0, 0);
    each_cell(
        &mut book,
        &sheet,
        source,
        |(_, column), value, is_formula| {
            left = left.min(column);
            right = right.max(column);
            formulas += usize::from(is_formula);
            zero_formulas +=
                usize::from(is_formula && matches!(value, DataRef::Float(0.0) | DataRef::Int(0)));
            Ok(())
        },
    )?;
    // Some writers compute nothing, store 0 for each formula, and ask the next reader to do the work.
    let has_placeholders = wants_recalculation && formulas > 0 && zero_formulas == formulas;

    let mut grid = Grid::new(source, left, right, &merged);
    each_cell(
        &mut book,
        &sheet,
        source,
        |position, value, is_formula| match is_formula && has_placeholders {
            true => Ok(()),
            false => grid.put(position, spell(value, hints.decimal)),
        },
    )?;
    let mut notices = Vec::new();
    if has_placeholders {
        notices.push(format!(
            "{formulas} formulas were never computed, and count as missing: open the workbook in a \
             spreadsheet, and save it"
        ));
    }
    if let Some(first) = merged.iter().map(|range| range.start.0).min() {
        notices.push(format!(
            "there are merged cells, from line {}: their value counts in each of their rows, and in their \
             first column alone",
            u64::from(first) + 1
        ));
    }
    Ok(Converted {
        content: grid.finish()?,
        notices,
        index: Vec::new(),
    })
}

fn chosen_sheet(book: &Book, source: &str, hints: &Hints) -> Result<String> {
    let is_shown = |sheet: &&Sheet| {
        sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet
    };
    let first = book
        .sheets_metadata()
        .iter()
        .find(is_shown)
        .map(|sheet| &sheet.name);
    let wanted = hints
        .sheet
        .as_ref()
        .or(first)
        .ok_or_else(|| damaged(source, "it shows no sheet"))?;
    let offered = book
        .sheets_metadata()
        .iter()
        .filter(|sheet| hints.asker != Asker::Policy || is_shown(sheet));
    let sheets: Vec<String> = offered.map(|sheet| sheet.name.clone()).collect();
    let found = sheets
        .iter()
        .find(|name| fold(name) == fold(wanted))
        .cloned();
    found.ok_or_else(|| {
        Error::new(format!("{source} has no sheet {}", quote(wanted)))
            .detail(suggest(wanted, &sheets))
    })
}

/// Gives `take` each cell that has a value or a formula, and tells it whether there is a formula.
fn each_cell(
    book: &mut Book,
    sheet: &str,
    source: &str,
    mut take: impl FnMut(Position, &DataRef, bool) -> Result<()>,
) -> Result<()> {
    let mut cells = book
        .worksheet_cells_reader(sheet)
        .map_err(|error| damaged(source, error))?;
    while let Some(cell) = cells
        .next_cell_with_formula_metadata()
        .map_err(|error| damaged(source, error))?
    {
        let is_formula = cell.formula.is_some();
        if is_formula || !matches!(cell.value, DataRef::Empty | DataRef::SharedString("")) {
            take(cell.pos, &cell.value, is_formula)?;
        }
    }
    Ok(())
}

/// Lays cells out as lines of equal width, each on the line of its row's number.
struct Grid<'a> {
    lines: Lines<'a>,
    left: u32,
    right: u32,
    at: Option<Position>,
    /// The last row of each merged range, by its first cell.
    merged: HashMap<Position, u32>,
    /// The next cell of each merged range that has begun, with its text and its last row.
    repeats: BTreeMap<Position, (String, u32)>,
}

impl<'a> Grid<'a> {
    const MAX_ROWS: u32 = 1 << 20;
    const MAX_COLUMNS: u32 = 1 << 14;

    fn new(source: &'a str, left: u32, right: u32, merged: &[Dimensions]) -> Self {
        let merged = merged
            .iter()
            .map(|range| (range.start, range.end.0.min(Self::MAX_ROWS)))
            .collect();
        Self {
            lines: Lines {
                source,
                text: String::new(),
            },
            left,
            right,
            at: None,
            merged,
            repeats: BTreeMap::new(),
        }
    }

    fn put(&mut self, position: Position, text: String) -> Result<()> {
        self.repeat_up_to(position)?;
        let hidden = self.repeats.remove(&position).map(|(_, last_row)| last_row);
        let last_row = self.merged.get(&position).copied().or(hidden).unwrap_or(0);
        self.write(position, text, last_row)
    }

    fn repeat_up_to(&mut self, end: Position) -> Result<()> {
        while let Some(next) = self.repeats.first_entry().filter(|next| *next.key() < end) {
            let (position, (text, last_row)) = next.remove_entry();
            self.write(position, text, last_row)?;
        }
        Ok(())
    }

    fn write(&mut self, (row, column): Position, text: String, repeats_until: u32) -> Result<()> {
        match self.at.replace((row, column)) {
            Some(last) if last >= (row, column) => {
                return Err(damaged(self.lines.source, "its cells are out of order"));
            }
            Some((last_row, last_column)) if last_row == row => {
                self.commas(column - last_column)?
            }
            last => {
                let (last_row, last_column) = last.unwrap_or((0, self.right));
                self.commas(self.right - last_column)?;
                self.lines
                    .push(&"\n".repeat((row - last_row).min(Self::MAX_ROWS) as usize))?;
                self.commas(column - self.left)?;
            }
        }
        self.lines.push(&text)?;
        if row < repeats_until {
            self.repeats
                .insert((row + 1, column), (text, repeats_until));
        }
        Ok(())
    }

    fn commas(&mut self, count: u32) -> Result<()> {
        self.lines
            .push(&",".repeat(count.min(Self::MAX_COLUMNS) as usize))
    }

    fn finish(mut self) -> Result<String> {
        self.repeat_up_to((u32::MAX, 0))?;
        self.commas(self.at.map_or(0, |(_, column)| self.right - column))?;
        self.lines.push("\n")?;
        Ok(self.lines.text)
    }
}

fn spell(value: &DataRef, mark: Option<Decimal>) -> String {
    match value {
        DataRef::Empty => quoted(UNCOMPUTED),
        DataRef::Int(whole) => whole.to_string(),
        DataRef::Float(value) => spell_number(*value, mark),
        DataRef::Bool(value) => truth(*value),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            quoted(text)
        }
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let microseconds = (time.as_f64() * SECONDS_PER_DAY * 1e6).round();
            spell_duration(microseconds / 1e6)
        }
        DataRef::DateTime(time) => spell_date(time).unwrap_or_else(|| quoted(FAR_DATE)),
        DataRef::Error(error) => quoted(&error.to_string()),
    }
}

fn spell_number(value: f64, mark: Option<Decimal>) -> String {
    let text = value.to_string();
    // Among text cells with decimal commas, a typed 1.234 would pass for a thousand and more.
    let could_be_grouped =
        mark.is_none() && text.contains('.') && Decimal::Comma.parse(&text).is_some();
    if could_be_grouped {
        text + "e0"
    } else {
        number(text, mark)
    }
}

fn spell_date(time: &ExcelDateTime) -> Option<String> {
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let date = chrono::NaiveDate::from_ymd_opt(year.into(), month.into(), day.into())
        .filter(|_| year < 10_000)?;
    let seconds = 3600 * i64::from(hour) + 60 * i64::from(minute) + i64::from(second);
    let since_midnight = chrono::TimeDelta::milliseconds(1000 * seconds + i64::from(milli));
    Some(spell_moment(
        date.and_time(chrono::NaiveTime::MIN) + since_midnight,
    ))
}
