//! What the values of a Parquet column mean, and how each is spelled as a cell.

use crate::Decimal;
use crate::read::packed::converted::{number, quoted, truth};
use crate::read::unreadable::{BYTES, FAR_DATE, MONTHS};
use crate::time::{SECONDS_PER_DAY, spell_date, spell_duration};
use half::f16;
use num_bigint::BigInt;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::ColumnDescriptor;

const MAX_SCALE: i32 = 400;

#[derive(Clone, Copy)]
pub(super) enum Meaning {
    /// A number, a truth value or a text, as its storage says.
    Plain,
    Unsigned32,
    Unsigned64,
    Half,
    Decimal {
        scale: usize,
    },
    /// A count since 1970, each of so many nanoseconds.
    Date {
        nanoseconds: i128,
        is_zoned: bool,
    },
    /// Also a clock time, which is the duration since midnight.
    Duration {
        per_second: f64,
    },
    Interval,
    Uuid,
}

impl Meaning {
    /// The error says what a column holds that cannot be read.
    pub fn of(column: &ColumnDescriptor) -> std::result::Result<Self, &'static str> {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        let date = |nanoseconds: i128| Self::Date {
            nanoseconds,
            is_zoned: false,
        };
        Ok(match (column.logical_type_ref(), column.converted_type()) {
            _ if column.max_rep_level() > 0 => return Err("lists"),
            (Some(LogicalType::Timestamp(time)), _) => Self::Date {
                nanoseconds: nanoseconds(&time.unit),
                is_zoned: time.is_adjusted_to_u_t_c,
            },
            (Some(LogicalType::Time(time)), _) => Self::Duration {
                per_second: 1e9 / nanoseconds(&time.unit) as f64,
            },
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (Some(LogicalType::Float16), _) => Self::Half,
            (_, ConvertedType::DATE) => date(86_400_000_000_000),
            (_, ConvertedType::TIMESTAMP_MILLIS) => date(1_000_000),
            (_, ConvertedType::TIMESTAMP_MICROS) => date(1000),
            (_, ConvertedType::TIME_MILLIS) => Self::Duration { per_second: 1e3 },
            (_, ConvertedType::TIME_MICROS) => Self::Duration { per_second: 1e6 },
            (_, ConvertedType::INTERVAL) => Self::Interval,
            (_, ConvertedType::DECIMAL) => match column.type_scale() {
                scale @ 0..=MAX_SCALE => Self::Decimal {
                    scale: scale as usize,
                },
                _ => return Err("decimals of too many places"),
            },
            (_, ConvertedType::UINT_32) => Self::Unsigned32,
            (_, ConvertedType::UINT_64) => Self::Unsigned64,
            (_, ConvertedType::BSON) => return Err("BSON documents"),
            // `Unknown` is the type of a column in which every cell is missing.
            (Some(LogicalType::Unknown) | None, _) => Self::Plain,
            (Some(_), ConvertedType::NONE) => return Err("values of a special type"),
            (Some(_), _) => Self::Plain,
        })
    }
}

pub(super) struct Speller {
    pub meaning: Meaning,
    pub mark: Option<Decimal>,
    /// The definition level of a cell that is not missing.
    pub defined: i16,
}

impl Speller {
    /// The next `count` cells.
    pub fn read(&self, reader: &mut ColumnReader, count: usize) -> Result<Vec<String>> {
        match reader {
            ColumnReader::BoolColumnReader(reader) => {
                self.each(reader, count, |&value| truth(value))
            }
            ColumnReader::Int32ColumnReader(reader) => {
                self.each(reader, count, |&value| self.whole(value.into()))
            }
            ColumnReader::Int64ColumnReader(reader) => {
                self.each(reader, count, |&value| self.whole(value))
            }
            ColumnReader::Int96ColumnReader(reader) => self.each(reader, count, |value| {
                date(1000 * i128::from(value.to_micros()))
            }),
            // The fewest digits that give the value back: 0.1 as a float32 is 0.1, as in a CSV file.
            ColumnReader::FloatColumnReader(reader) => {
                self.each(reader, count, |value| self.float(format!("{value:?}")))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                self.each(reader, count, |value| self.float(format!("{value:?}")))
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                self.each(reader, count, |value| self.bytes(value.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                self.each(reader, count, |value| self.bytes(value.data()))
            }
        }
    }

    fn each<T: DataType>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        count: usize,
        spell: impl Fn(&T::T) -> String,
    ) -> Result<Vec<String>> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        if reader
            .read_records(count, Some(&mut levels), None, &mut values)?
            .0
            < count
        {
            return Err(ParquetError::EOF("a column has too few rows".to_owned()));
        }
        let mut values = values.iter();
        let is_present = |row: usize| levels.get(row).is_none_or(|&level| level == self.defined);
        let cell = |row: usize| {
            is_present(row)
                .then(|| values.next())
                .flatten()
                .map(&spell)
                .unwrap_or_default()
        };
        Ok((0..count).map(cell).collect())
    }

    fn float(&self, text: String) -> String {
        if text == "NaN" {
            String::new()
        } else {
            number(text, self.mark)
        }
    }

    fn whole(&self, value: i64) -> String {
        match self.meaning {
            Meaning::Date { nanoseconds, .. } => date(i128::from(value) * nanoseconds),
            Meaning::Duration { per_second } => spell_duration(value as f64 / per_second),
            Meaning::Decimal { scale } => self.decimal(&value.into(), scale),
            Meaning::Unsigned32 => (value as u32).to_string(),
            Meaning::Unsigned64 => (value as u64).to_string(),
            _ => value.to_string(),
        }
    }

    fn bytes(&self, bytes: &[u8]) -> String {
        match (self.meaning, bytes) {
            (Meaning::Decimal { scale }, _) if bytes.len() <= MAX_SCALE as usize => {
                self.decimal(&BigInt::from_signed_bytes_be(bytes), scale)
            }
            (Meaning::Half, &[low, high]) => self.float(shortest(f16::from_le_bytes([low, high]))),
            (Meaning::Interval, _) if bytes.len() == 12 => interval(bytes),
            (Meaning::Uuid, _) if bytes.len() == 16 => uuid(bytes),
            (Meaning::Plain, _) => quoted(
                str::from_utf8(bytes)
                    .ok()
                    .filter(|text| !text.contains('\0'))
                    .unwrap_or(BYTES),
            ),
            _ => quoted(BYTES),
        }
    }

    fn decimal(&self, unscaled: &BigInt, scale: usize) -> String {
        let sign = if *unscaled < BigInt::ZERO { "-" } else { "" };
        let digits = format!(
            "{:0>width$}",
            unscaled.magnitude().to_string(),
            width = scale + 1
        );
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        let text = match fraction.trim_end_matches('0') {
            "" => format!("{sign}{whole}"),
            fraction => format!("{sign}{whole}.{fraction}"),
        };
        number(text, self.mark)
    }
}

fn date(nanoseconds: i128) -> String {
    spell_date(nanoseconds).unwrap_or_else(|| quoted(FAR_DATE))
}

fn shortest(value: f16) -> String {
    let mut spellings = (0..5).map(|places| format!("{:.places$e}", value.to_f64()));
    let shortest = spellings.find_map(|text| {
        text.parse()
            .ok()
            .filter(|&read| f16::from_f64(read) == value)
    });
    format!("{:?}", shortest.unwrap_or(value.to_f64()))
}

fn interval(bytes: &[u8]) -> String {
    let counts: Vec<u32> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&count| u32::from_le_bytes(count))
        .collect();
    match counts[..] {
        [0, days, milliseconds] => {
            spell_duration(f64::from(days) * SECONDS_PER_DAY + f64::from(milliseconds) / 1e3)
        }
        _ => quoted(MONTHS),
    }
}

fn uuid(bytes: &[u8]) -> String {
    let hex = |range: std::ops::Range<usize>| {
        bytes[range]
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    };
    [0..4, 4..6, 6..8, 8..10, 10..16].map(hex).join("-")
}
