//! What a column's cells turned out to be, and what follows for how it is read.

use super::hints::Hints;
use super::layout::Layout;
use crate::names::quote;
use crate::number::{Decimal, Evidence};
use crate::table::{Column, Heading};
use crate::time::{Date, DateOrder, Reading};

#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub evidence: Evidence,
    pub numbers: usize,
    /// Those of the numbers that could be dates, such as 20240201.
    pub basic_dates: usize,
    /// Those of the numbers that were spelled as durations or clock times.
    pub durations: usize,
    pub dates: usize,
    pub has_text: bool,
    has_day_first: bool,
    has_month_first: bool,
    has_open_dates: bool,
    has_zones: bool,
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        self.evidence = self.evidence.add(&other.evidence);
        self.numbers += other.numbers;
        self.basic_dates += other.basic_dates;
        self.durations += other.durations;
        self.dates += other.dates;
        self.has_text |= other.has_text;
        self.has_day_first |= other.has_day_first;
        self.has_month_first |= other.has_month_first;
        self.has_open_dates |= other.has_open_dates;
        self.has_zones |= other.has_zones;
    }

    pub fn note_date(&mut self, date: Date) {
        self.has_zones |= date.is_zoned;
        match date.reading {
            Reading::Certain(_) => {}
            Reading::Telling(DateOrder::DayFirst, _) => self.has_day_first = true,
            Reading::Telling(DateOrder::MonthFirst, _) => self.has_month_first = true,
            Reading::Open { .. } => self.has_open_dates = true,
        }
    }

    /// Whether some dates of the column can be read both ways, and nothing tells which.
    pub fn is_unsettled(&self, column: &Column) -> bool {
        self.has_open_dates && column.has_dates && column.date_order.is_none()
    }

    /// Returns whether the cells must be read again.
    fn settle_dates(&self, column: &mut Column, notices: &mut Vec<String>) -> bool {
        let order = match (self.has_day_first, self.has_month_first) {
            (false, false) => column.date_order,
            (true, false) => Some(DateOrder::DayFirst),
            (false, true) => Some(DateOrder::MonthFirst),
            (true, true) => None,
        };
        let is_reordered = self.has_open_dates && order != column.date_order && !column.is_verbatim;
        column.date_order = order;
        column.has_basic_dates = self.basic_dates > 0 && self.basic_dates == self.numbers;
        column.has_dates = column.has_basic_dates || (self.dates > 0 && self.numbers == 0);
        let name = quote(&column.name);
        if column.has_dates {
            let zones = if self.has_zones {
                ". Times with a zone count in UTC"
            } else {
                ""
            };
            notices.push(format!(
                "column {name} holds dates, which count as days since 1970{zones}"
            ));
        }
        if self.durations > 0 {
            notices.push(format!(
                "column {name} holds durations or clock times, which count as days"
            ));
        }
        is_reordered || column.has_basic_dates || (self.dates > 0 && !column.has_dates)
    }

    /// Returns whether the cells must be read again. `others` is what the table's other columns show.
    fn settle_decimal(
        &self,
        column: &mut Column,
        others: Evidence,
        delimiter: u8,
        notices: &mut Vec<String>,
    ) -> bool {
        let decided = self.evidence.decide(others, delimiter);
        if let Some(mark) =
            decided.filter(|_| !column.is_verbatim && self.evidence.is_open(delimiter))
        {
            let mark = if mark == Decimal::Comma {
                "comma"
            } else {
                "point"
            };
            notices.push(format!(
                "column {} was read with a decimal {mark}. If that is wrong, set `decimal`",
                quote(&column.name)
            ));
        }
        let before = std::mem::replace(&mut column.decimal, decided);
        column.has_stray_marks = self.evidence.has_stray_marks();
        !column.is_verbatim && (decided != before || column.has_stray_marks)
    }
}

/// Fixes each column's decimal mark and dates. Returns whether the cells must be read again.
pub(super) fn settle(
    heading: &mut Heading,
    tallies: &[Tally],
    layout: &Layout,
    hints: &Hints,
    notices: &mut Vec<String>,
) -> bool {
    // Codes and lists such as `1,2` say nothing about the other columns' numbers. Nor do typed numbers.
    let columns = heading.columns.iter().zip(tallies);
    let telling = columns.filter(|(column, _)| !column.is_verbatim && !layout.is_typed);
    let others = telling.fold(Evidence::default(), |sum, (_, tally)| {
        sum.add(&tally.evidence)
    });
    let mut has_changed = false;
    for (column, tally) in heading
        .columns
        .iter_mut()
        .zip(tallies)
        .filter(|(column, _)| column.slot.is_some())
    {
        if hints.decimal.is_none() {
            has_changed |= tally.settle_decimal(column, others, layout.delimiter, notices);
        }
        has_changed |= tally.settle_dates(column, notices);
        if layout.header.is_none() && !tally.has_text && tally.numbers + tally.dates == 0 {
            column.is_data = false;
        }
    }
    has_changed
}
