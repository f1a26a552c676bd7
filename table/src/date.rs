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
