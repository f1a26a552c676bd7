//! The wall clock. It may say anything, and the formatter takes only the years 1970 to 9999.

use std::time::{Duration, SystemTime};

/// A moment in the year 9892.
pub(crate) const LATEST: Duration = Duration::from_secs(250_000_000_000);

pub fn since_1970() -> Duration {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed();
    elapsed.unwrap_or_default().min(LATEST)
}

/// The time in UTC, as in `2031-05-17T09:30:00Z`.
pub fn timestamp() -> String {
    humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + since_1970()).to_string()
}
