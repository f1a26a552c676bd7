//! Dates and times in ISO 8601.

pub(crate) const SECONDS_PER_DAY: f64 = 86_400.0;

/// Reads `2024-03-15`, or that with a time such as `T08:30:00.25+01:00`. With no zone it is UTC.
pub fn seconds_since_1970(text: &str) -> Option<f64> {
    let (date, rest) = text.split_at_checked(10)?;
    let [_, _, _, _, b'-', _, _, b'-', _, _] = date.as_bytes() else { return None };
    let midnight = 86_400 * days(digits(&date[..4])?, digits(&date[5..7])?, digits(&date[8..])?)?;
    if rest.is_empty() {
        return Some(midnight as f64);
    }
    let time = rest.strip_prefix(['T', 't', ' '])?;
    let (clock, zone) = time.split_at(time.find(['Z', 'z', '+', '-', ' ']).unwrap_or(time.len()));
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
    let ahead = match zone.trim_start() {
        "" | "Z" | "z" | "UTC" => 0,
        zone if zone.starts_with('-') => -clock_seconds(&zone[1..])?,
        zone => clock_seconds(zone.strip_prefix('+')?)?,
    };
    let fraction = digits(fraction)? as f64 / 10f64.powi(fraction.len() as i32);
    Some((midnight + clock_seconds(clock)? - ahead) as f64 + fraction)
}

fn digits(text: &str) -> Option<i64> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// `08`, `0830`, `08:30` or `08:30:15`.
fn clock_seconds(clock: &str) -> Option<i64> {
    let plain = clock.replace(':', "");
    let whole = digits(&plain).filter(|_| matches!(plain.len(), 2 | 4 | 6))?;
    let padded = whole * 10i64.pow(6 - plain.len() as u32);
    let (hours, minutes, seconds) = (padded / 10_000, padded / 100 % 100, padded % 100);
    (hours <= 24 && minutes < 60 && seconds <= 60).then_some(3600 * hours + 60 * minutes + seconds)
}

fn days(year: i64, month: i64, day: i64) -> Option<i64> {
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let lengths = [31, 28 + i64::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let earlier_months = usize::try_from(month - 1).ok()?;
    let leap_years_before = |year: i64| (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
    let new_year = 365 * (year - 1970) + leap_years_before(year) - leap_years_before(1970);
    (1..=*lengths.get(earlier_months)?)
        .contains(&day)
        .then(|| new_year + lengths[..earlier_months].iter().sum::<i64>() + day - 1)
}

/// What [`seconds_since_1970`] reads, from a date and the nanoseconds since its midnight.
pub(crate) fn iso_8601((year, month, day): (i64, i64, i64), nanoseconds: i64) -> String {
    let (date, seconds) = (format!("{year:04}-{month:02}-{day:02}"), nanoseconds / 1_000_000_000);
    match nanoseconds {
        0 => date,
        _ => format!(
            "{date}T{:02}:{:02}:{:02}.{:09}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60,
            nanoseconds % 1_000_000_000
        ),
    }
}

/// The same from the nanoseconds since 1970.
pub(crate) fn spell_time(nanoseconds: i128) -> String {
    const DAY: i128 = 86_400_000_000_000;
    let day = nanoseconds.div_euclid(DAY).clamp(-1_000_000, 10_000_000) as i64;
    let first_of = |month: i64| days(month.div_euclid(12), month.rem_euclid(12) + 1, 1).unwrap_or(0);
    // A month has 30.436875 days on average, so this guess is late by two months at most.
    let late = 12 * 1970 + (day as f64 / 30.436_875).floor() as i64 + 1;
    let month = (late - 2..=late).rev().find(|&month| first_of(month) <= day).unwrap_or(late);
    iso_8601(
        (month.div_euclid(12), month.rem_euclid(12) + 1, day - first_of(month) + 1),
        nanoseconds.rem_euclid(DAY) as i64,
    )
}

#[test]
fn a_spelled_time_reads_back() {
    for day in (-200_000..200_000).step_by(13) {
        let seconds = 86_400 * day + 3723;
        assert_eq!(seconds_since_1970(&spell_time(seconds * 1_000_000_000)), Some(seconds as f64));
    }
    assert_eq!(spell_time(1_709_164_800_000_000_000), "2024-02-29");
}

/// What a cell that holds a date counts as.
pub fn days_since_1970(text: &str) -> Option<f64> {
    seconds_since_1970(text).map(|seconds| seconds / SECONDS_PER_DAY)
}
