//! Dates, clock times and durations, as people and programs spell them.

use chrono::{DateTime, Month, NaiveDate, NaiveDateTime, NaiveTime};
use serde::{Deserialize, Serialize};

pub(crate) const SECONDS_PER_DAY: f64 = 86_400.0;

/// How to read a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// The seconds since 1970 that a date stands for. With no zone it is in UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reading {
    /// The spelling leaves no doubt.
    Certain(f64),
    /// Only this order gives a date, which tells the order of its column.
    Telling(DateOrder, f64),
    Open {
        day_first: f64,
        month_first: f64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Date {
    pub reading: Reading,
    /// It names a zone other than UTC.
    pub is_zoned: bool,
}

impl Date {
    /// A day, which a time such as `T08:30:00.25+01:00` or ` 8:30 PM` may follow.
    pub fn parse(text: &str) -> Option<Self> {
        let (fields, rest) = day_fields(text)?;
        let (clock, ahead) = if rest.is_empty() {
            (0.0, 0.0)
        } else {
            time_of_day(rest)?
        };
        let seconds = |year: &str, month: u32, day: &str| {
            let year = digits(year).filter(|_| year.len() == 4)?;
            let date = NaiveDate::from_ymd_opt(
                year as i32,
                month,
                digits(day).filter(|_| day.len() <= 2)?,
            )?;
            Some(date.and_time(NaiveTime::MIN).and_utc().timestamp() as f64 - ahead + clock)
        };
        let [first, second, third] = fields;
        let reading = match (month_named(first), month_named(second)) {
            (Some(month), _) => Reading::Certain(seconds(third, month, second)?),
            (_, Some(month)) if first.len() == 4 => Reading::Certain(seconds(first, month, third)?),
            (_, Some(month)) => Reading::Certain(seconds(third, month, first)?),
            _ if first.len() == 4 => Reading::Certain(seconds(first, digits(second)?, third)?),
            _ => match (
                seconds(third, digits(second)?, first),
                seconds(third, digits(first)?, second),
            ) {
                (Some(one), Some(other)) if one == other => Reading::Certain(one),
                (Some(day_first), Some(month_first)) => Reading::Open {
                    day_first,
                    month_first,
                },
                (Some(seconds), None) => Reading::Telling(DateOrder::DayFirst, seconds),
                (None, seconds) => Reading::Telling(DateOrder::MonthFirst, seconds?),
            },
        };
        Some(Self {
            reading,
            is_zoned: ahead != 0.0,
        })
    }

    /// `None` if that takes an order, and none is known.
    pub fn seconds(self, order: Option<DateOrder>) -> Option<f64> {
        match self.reading {
            Reading::Certain(seconds) | Reading::Telling(_, seconds) => Some(seconds),
            Reading::Open {
                day_first,
                month_first,
            } => order.map(|order| match order {
                DateOrder::DayFirst => day_first,
                DateOrder::MonthFirst => month_first,
            }),
        }
    }
}

/// What a date counts as, if its spelling leaves no doubt.
pub fn days_since_1970(text: &str) -> Option<f64> {
    Some(Date::parse(text)?.seconds(None)? / SECONDS_PER_DAY)
}

/// The same for ISO's basic form, such as 20240201, which looks like a number.
pub(crate) fn days_of_basic_date(cell: &str) -> Option<f64> {
    let is_candidate = cell.len() == 8 && (cell.starts_with("19") || cell.starts_with("20"));
    is_candidate.then(|| digits(cell).and_then(|_| days_since_1970(cell)))?
}

/// Whether a word is a day and a time that cannot be read, such as `2024-02-01 08:60`.
pub(crate) fn has_unreadable_time(text: &str) -> bool {
    day_fields(text).is_some_and(|(_, rest)| {
        let clock = rest.trim_start_matches([',', ' ', 'T', 't']);
        clock
            .split_once(':')
            .is_some_and(|(hour, _)| digits(hour).is_some())
            && time_of_day(rest).is_none()
            && Date::parse(&text[..text.len() - rest.len()]).is_some()
    })
}

/// Whether such a word ends with its time or its offset. One that goes on in words, as
/// `2024-02-01 8:00 to 12:00` does, may be a label.
fn has_impossible_time(text: &str) -> bool {
    let is_of_clock = |c: char| c.is_ascii_digit() || matches!(c, ':' | '.' | ',');
    has_unreadable_time(text)
        && day_fields(text).is_some_and(|(_, rest)| {
            let clock = rest.trim_start_matches([',', ' ', 'T', 't']);
            let zone = clock.trim_start_matches(is_of_clock).trim_start();
            let offset = zone.strip_prefix(['+', '-']);
            matches!(
                zone,
                "" | "Z" | "z" | "UTC" | "GMT" | "AM" | "am" | "PM" | "pm"
            ) || offset.is_some_and(|offset| offset.chars().all(is_of_clock))
        })
}

/// Whether a word is meant as a date, though it may be none: it has a month's name among numbers, as
/// `01-Feb-24` has, or a time that does not exist.
pub fn resembles_a_date(text: &str) -> bool {
    has_impossible_time(text)
        || day_fields(text).is_some_and(|(fields, _)| {
            let numbers = fields
                .iter()
                .filter(|field| digits(field).is_some())
                .count();
            numbers == 2 && fields.iter().any(|field| month_named(field).is_some())
        })
}

/// The three fields of a day, and what follows them.
fn day_fields(text: &str) -> Option<([&str; 3], &str)> {
    if text.bytes().take_while(u8::is_ascii_digit).count() == 8 {
        return Some(([&text[..4], &text[4..6], &text[6..8]], &text[8..]));
    }
    let (mut fields, mut gaps, mut rest) = ([""; 3], [""; 3], text);
    for (field, gap) in fields.iter_mut().zip(&mut gaps) {
        let start = rest.find(|c| !matches!(c, '-' | '/' | '.' | ',' | ' '))?;
        (*gap, rest) = rest.split_at(start);
        let is_number = rest.starts_with(|c: char| c.is_ascii_digit());
        let belongs = |c: char| {
            if is_number {
                c.is_ascii_digit()
            } else {
                c.is_ascii_alphabetic()
            }
        };
        (*field, rest) = rest.split_at(rest.find(|c| !belongs(c)).unwrap_or(rest.len()));
    }
    let has_month_name = fields.iter().any(|field| month_named(field).is_some());
    let has_one_separator = gaps[1] == gaps[2] && matches!(gaps[1], "-" | "/" | "." | ". ");
    (gaps[0].is_empty() && (has_month_name || has_one_separator)).then_some((fields, rest))
}

fn month_named(word: &str) -> Option<u32> {
    let word = if word.eq_ignore_ascii_case("sept") {
        "sep"
    } else {
        word
    };
    word.parse::<Month>()
        .ok()
        .map(|month| month.number_from_month())
}

fn digits(text: &str) -> Option<u32> {
    text.bytes()
        .all(|byte| byte.is_ascii_digit())
        .then(|| text.parse().ok())?
}

/// The seconds since midnight, and those by which the zone is ahead of UTC.
fn time_of_day(text: &str) -> Option<(f64, f64)> {
    let time = text
        .strip_prefix(", ")
        .or_else(|| text.strip_prefix(['T', 't', ' ', ':']))?;
    let end = time.find(|c: char| !c.is_ascii_digit() && !matches!(c, ':' | '.' | ','));
    let (clock, zone) = time.split_at(end.unwrap_or(time.len()));
    let clock = clock_seconds(clock).filter(|&seconds| seconds <= SECONDS_PER_DAY + 1.0)?;
    const HALF_DAY: f64 = SECONDS_PER_DAY / 2.0;
    let offset = |text: &str| clock_seconds(text).filter(|&offset| offset < SECONDS_PER_DAY);
    match zone.trim_start() {
        "" | "Z" | "z" | "UTC" | "GMT" => Some((clock, 0.0)),
        "AM" | "am" => (clock < HALF_DAY + 3600.0).then_some((clock % HALF_DAY, 0.0)),
        "PM" | "pm" => (clock < SECONDS_PER_DAY).then_some((clock % HALF_DAY + HALF_DAY, 0.0)),
        zone if zone.starts_with('-') => Some((clock, -offset(&zone[1..])?)),
        zone => Some((clock, offset(zone.strip_prefix('+')?)?)),
    }
}

/// `08`, `0830`, `8:30` or `08:30:15`. A fraction is one of the last unit.
fn clock_seconds(text: &str) -> Option<f64> {
    let (clock, fraction) = text.split_once(['.', ',']).unwrap_or((text, "0"));
    let fields: Vec<&str> = match clock.contains(':') {
        true => clock.split(':').collect(),
        false => (0..clock.len())
            .step_by(2)
            .map(|at| clock.get(at..at + 2))
            .collect::<Option<_>>()?,
    };
    let units = [3600.0, 60.0, 1.0].get(..fields.len())?;
    let mut seconds = 0.0;
    for (place, (field, unit)) in fields.iter().zip(units).enumerate() {
        // Only a second can be the 60th, as a leap second.
        let greatest = if place == 1 { 59 } else { 60 };
        let count =
            digits(field).filter(|&count| place == 0 || (field.len() == 2 && count <= greatest))?;
        seconds += f64::from(count) * unit;
    }
    let is_plain = !fraction.is_empty() && fraction.bytes().all(|byte| byte.is_ascii_digit());
    let fraction: f64 = format!("0.{fraction}").parse().ok().filter(|_| is_plain)?;
    Some(seconds + fraction * units.last()?)
}

/// The seconds in `8:30:00`, in pandas' `3 days 04:00:00`, or in ISO's `PT90.5S`.
pub(crate) fn duration_seconds(text: &str) -> Option<f64> {
    if let Some(seconds) = text
        .strip_prefix("PT")
        .and_then(|rest| rest.strip_suffix('S'))
    {
        return seconds
            .parse()
            .ok()
            .filter(|seconds: &f64| seconds.is_finite());
    }
    let (days, clock) = text.split_once(" days ").unwrap_or(("0", text));
    // With one colon it may be a ratio, such as a titre of 1:40.
    if clock.matches(':').count() != 2 {
        return None;
    }
    let clock = clock_seconds(clock.strip_prefix('+').unwrap_or(clock))?;
    Some(f64::from(days.parse::<i32>().ok()?) * SECONDS_PER_DAY + clock)
}

pub(crate) fn spell_duration(seconds: f64) -> String {
    format!("PT{seconds}S")
}

/// In ISO 8601. `None` beyond the years 0 to 9999.
pub(crate) fn spell_date(nanoseconds_since_1970: i128) -> Option<String> {
    const SECOND: i128 = 1_000_000_000;
    let seconds = i64::try_from(nanoseconds_since_1970.div_euclid(SECOND)).ok()?;
    let time = DateTime::from_timestamp(seconds, nanoseconds_since_1970.rem_euclid(SECOND) as u32)?;
    Some(spell_moment(time.naive_utc())).filter(|text| !text.starts_with(['+', '-']))
}

pub(crate) fn spell_moment(moment: NaiveDateTime) -> String {
    match moment.time() {
        NaiveTime::MIN => moment.date().to_string(),
        time => format!("{}T{time}", moment.date()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2024-02-01, by Python's `date.toordinal`.
    const DAY: f64 = 19_754.0;

    #[test]
    fn spellings_of_one_day_are_equal() {
        let spellings = "2024-02-01|2024/02/01|2024.2.1|01-Feb-2024|1 February 2024|01FEB2024|Feb 1, 2024|\
                         2024-Feb-01|20240201|20240201T000000Z|2024-02-01 01:00+01:00|Feb 1 2024 12:00 AM";
        for text in spellings.split('|') {
            assert_eq!(days_since_1970(text), Some(DAY), "{text}");
        }
        for text in ["1.2.2024", "01/02/2024", "1-2-2024 0:00"] {
            let date = Date::parse(text).unwrap();
            assert_eq!(date.seconds(None), None);
            assert_eq!(
                date.seconds(Some(DateOrder::DayFirst)),
                Some(DAY * SECONDS_PER_DAY)
            );
            assert_eq!(
                date.seconds(Some(DateOrder::MonthFirst)),
                Some((DAY - 30.0) * SECONDS_PER_DAY)
            );
        }
        for text in [
            "2023-02-29",
            "01-Feb-24",
            "1.2.3",
            "1,2,2024",
            "2024-02/01",
            "2024-02-01x",
            "é-é-é",
        ] {
            assert_eq!(Date::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_time_that_does_not_exist_is_no_date() {
        for time in [
            "08:60",
            "08:30:61",
            "25:00",
            "13:00 AM",
            "24:00 PM",
            "08:30+24:00",
            "08:30-01:60",
            "08:30 XYZ",
        ] {
            let text = format!("2024-02-01 {time}");
            assert!(
                Date::parse(&text).is_none() && has_unreadable_time(&text),
                "{text}"
            );
        }
        assert_eq!(duration_seconds("8:60:00"), None);
        assert_eq!(days_since_1970("2024-01-31 23:59:60 GMT"), Some(DAY));
        assert!(!has_unreadable_time("1-2-3 1:40"));
    }

    #[test]
    fn a_fraction_belongs_to_the_last_unit() {
        for (time, seconds) in [
            ("00:02.5", 150.0),
            ("00:00:02,5", 2.5),
            ("01.5", 5400.0),
            ("1:30 PM", 48_600.0),
        ] {
            let date = Date::parse(&format!("1970-01-01T{time}")).unwrap();
            assert_eq!(date.seconds(None), Some(seconds));
        }
    }

    #[test]
    fn what_is_spelled_reads_back() {
        for day in (-200_000..200_000).step_by(13) {
            let seconds = 86_400 * day + 3723;
            let text = spell_date(seconds * 1_000_000_000).unwrap();
            assert_eq!(
                Date::parse(&text).unwrap().seconds(None),
                Some(seconds as f64)
            );
        }
        assert_eq!(duration_seconds(&spell_duration(-0.005)), Some(-0.005));
        assert_eq!(duration_seconds("-1 days +23:00:00"), Some(-3600.0));
        assert_eq!(duration_seconds("1:40"), None);
    }
}
