//! Times of arrival. An `f64` holds nanoseconds since 1970 only to 256, so they stay whole numbers
//! until one of them has been subtracted from the others.

use dnewton_interface::Result;
use dnewton_table::{Cell, Row};
use serde::{Deserialize, Serialize};

/// Two readings of one cell that agree to this share differ only in the digits that an `f64` lacks.
const SAME_NUMBER: f64 = 1e-12;
/// A sum of millions of numbers below this is exact.
const DIGIT: i128 = 1_000_000_000;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Instant {
    whole: i64,
    fraction: f64,
}

/// The side of midnight on which a clock time lies, within an hour of it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Midnight {
    Before,
    After,
}

impl Instant {
    /// In seconds.
    pub const DAY: i64 = 86_400;
    /// The numbers in [`Instant::summands`].
    pub const SUMMANDS: usize = 4;

    fn of_digits(text: &str) -> Option<Self> {
        let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, "0"));
        let is_plain = fraction.bytes().all(|byte| byte.is_ascii_digit());
        let fraction: f64 = format!("0.{fraction}").parse().ok().filter(|_| is_plain)?;
        Some(Self {
            whole: whole.parse().ok()?,
            fraction: if text.starts_with('-') {
                -fraction
            } else {
                fraction
            },
        })
    }

    fn of_number(value: f64) -> Self {
        Self {
            whole: value as i64,
            fraction: value - (value as i64) as f64,
        }
    }

    /// From a verbatim column: a number in any unit, or a date with a time, in seconds. `None` if it is missing.
    pub fn read(row: Row, column: usize) -> Result<Option<Self>> {
        let (Some(rough), text) = (row.seconds(column)?, row.text(column)) else {
            return Ok(None);
        };
        if let Cell::Word(_) = row.cell(column) {
            let decimals = text
                .rsplit_once(':')
                .and_then(|(_, seconds)| seconds.split_once('.'));
            let digits =
                decimals.and_then(|(_, rest)| rest.split(|c: char| !c.is_ascii_digit()).next());
            let fraction = digits.and_then(|digits| format!("0.{digits}").parse::<f64>().ok());
            return Ok(Some(fraction.map_or(Self::of_number(rough), |fraction| {
                Self {
                    whole: (rough - fraction).round() as i64,
                    fraction,
                }
            })));
        }
        // A mark of thousands would be taken for a decimal one.
        let agrees = |exact: &Self| {
            (exact.whole as f64 + exact.fraction - rough).abs() <= SAME_NUMBER * rough.abs()
        };
        Ok(Some(
            Self::of_digits(text.trim())
                .filter(agrees)
                .unwrap_or(Self::of_number(rough)),
        ))
    }

    /// `None` also if the cell that this was read from is a plain number or has a date.
    pub fn near_midnight(self, row: Row, column: usize) -> Option<Midnight> {
        const HOUR: i64 = 3600;
        let side = match self.whole {
            0..HOUR => Midnight::After,
            whole if (Self::DAY - HOUR..Self::DAY).contains(&whole) => Midnight::Before,
            _ => return None,
        };
        matches!(row.cell(column), Cell::Word(_)).then_some(side)
    }

    pub fn later(self, seconds: i64) -> Self {
        Self {
            whole: self.whole + seconds,
            ..self
        }
    }

    pub fn summands(self) -> [f64; Self::SUMMANDS] {
        let whole = i128::from(self.whole);
        [
            1.0,
            (whole / DIGIT) as f64,
            (whole % DIGIT) as f64,
            self.fraction,
        ]
    }

    /// From the front of a total of [`Instant::summands`].
    pub fn mean(total: &[f64]) -> Self {
        let count = (total[0] as i128).max(1);
        let whole = (total[1] as i128)
            .saturating_mul(DIGIT)
            .saturating_add(total[2] as i128);
        Self {
            whole: (whole / count) as i64,
            fraction: ((whole % count) as f64 + total[3]) / count as f64,
        }
    }

    pub fn since(self, earlier: Self) -> f64 {
        (i128::from(self.whole) - i128::from(earlier.whole)) as f64
            + (self.fraction - earlier.fraction)
    }
}
