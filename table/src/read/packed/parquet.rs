//! A Parquet file's plain columns. Only those in use are decoded.

use super::arrow_schema;
use super::converted::{Converted, Lines, damaged, quoted, too_large, truth};
use super::workbook::MAX_BYTES;
use crate::date::spell_time;
use crate::names::{fold, list, quote};
use crate::read::hints::Hints;
use crate::{Error, Result};
use parquet::basic::{Compression, ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::Result as Decoded;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use std::fs::File;
use std::path::Path;

const BATCH_ROWS: usize = 512;

pub(super) fn to_text(path: &Path, source: &str, hints: &Hints) -> Result<Converted> {
    let broken = |error| damaged(source, error);
    let file = SerializedFileReader::new(File::open(path).map_err(|error| damaged(source, error))?)
        .map_err(broken)?;
    let (metadata, columns) = (file.metadata(), file.metadata().file_metadata().schema_descr().columns());
    let wanted: Option<Vec<String>> =
        hints.only.as_ref().map(|names| names.iter().map(|name| fold(name)).collect());
    let used: Vec<usize> = (0..columns.len())
        .filter(|&k| wanted.as_ref().is_none_or(|wanted| wanted.contains(&fold(&name(&columns[k])))))
        .collect();
    if let Some(&nested) = used.iter().find(|&&k| columns[k].max_rep_level() > 0) {
        return Err(Error::new(format!("column {} holds lists", quote(&name(&columns[nested]))))
            .at(source)
            .remedy("leave it out of the model"));
    }
    let mut chunks = metadata.row_groups().iter().flat_map(|group| used.iter().map(|&k| group.column(k)));
    if chunks.any(|chunk| matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO)) {
        return Err(Error::new(format!("{source} is compressed with Brotli or LZO, which cannot be read"))
            .remedy("save it with snappy, zstd, gzip or lz4"));
    }
    // A number takes eight bytes, however well it was packed.
    let size = |group: &parquet::file::metadata::RowGroupMetaData| {
        let stored = used
            .iter()
            .map(|&k| (group.column(k).uncompressed_size() as f64).max(8.0 * group.num_rows() as f64));
        stored.sum::<f64>() + group.num_rows() as f64 * columns.len() as f64
    };
    if metadata.row_groups().iter().map(size).sum::<f64>() > MAX_BYTES as f64 {
        return Err(too_large(source, MAX_BYTES));
    }
    let mut notes = metadata.file_metadata().key_value_metadata().into_iter().flatten();
    let schema = notes.find(|note| note.key == arrow_schema::KEY).and_then(|note| note.value.as_deref());
    let types = schema.and_then(arrow_schema::types).unwrap_or_default();
    // The unnamed first column keeps a row of missing cells from passing for a blank line.
    let mut lines = Lines { source, text: String::new() };
    columns.iter().try_for_each(|column| lines.push(&format!(",{}", quoted(&name(column)))))?;
    let mut cells = vec![Vec::new(); columns.len()];
    for index in 0..metadata.num_row_groups() {
        let group = file.get_row_group(index).map_err(broken)?;
        let mut readers =
            used.iter().map(|&k| group.get_column_reader(k)).collect::<Decoded<Vec<_>>>().map_err(broken)?;
        let rows = usize::try_from(group.metadata().num_rows()).map_err(|error| damaged(source, error))?;
        for count in (0..rows).step_by(BATCH_ROWS).map(|first| BATCH_ROWS.min(rows - first)) {
            for (&k, reader) in used.iter().zip(&mut readers) {
                let per_day = types.durations.get(columns[k].name()).copied();
                cells[k] = read_cells(reader, &columns[k], per_day, count).map_err(broken)?;
            }
            for row in 0..count {
                lines.push("\n0")?;
                cells.iter().try_for_each(|column| {
                    lines.push(",").and_then(|()| lines.push(column.get(row).map_or("", String::as_str)))
                })?;
            }
        }
    }
    lines.push("\n")?;
    let is_code = |name: &&String| hints.verbatim.iter().any(|code| fold(code) == fold(name));
    let is_used = |name: &&String| used.iter().any(|&k| columns[k].name() == *name);
    let categories: Vec<&String> =
        types.categories.iter().filter(|name| is_used(name) && !is_code(name)).collect();
    let notice = (!categories.is_empty()).then(|| {
        format!(
            "the file marks {} as categories, which is not taken over: `categorical` makes \
             categories of numbers, and `levels` gives an order",
            list(categories)
        )
    });
    Ok(Converted { content: lines.text, notices: notice.into_iter().collect() })
}

/// pandas stores an unnamed index as a column, which is no feature.
fn name(column: &ColumnDescriptor) -> String {
    Some(column.path().string()).filter(|name| !name.starts_with("__index_level_")).unwrap_or_default()
}

/// `per_day` is given for a column of durations, which count as days.
fn read_cells(
    reader: &mut ColumnReader,
    column: &ColumnDescriptor,
    per_day: Option<f64>,
    count: usize,
) -> Decoded<Vec<String>> {
    let bytes = |bytes: &[u8]| match column.converted_type() {
        ConvertedType::DECIMAL => decimal(
            bytes
                .iter()
                .fold(-i128::from(bytes.first() >= Some(&0x80)), |sum, &byte| sum << 8 | i128::from(byte)),
            column,
        ),
        _ => quoted(&String::from_utf8_lossy(bytes)),
    };
    let float = |value: f64| if value.is_nan() { String::new() } else { format!("{value:?}") };
    match reader {
        ColumnReader::BoolColumnReader(reader) => read_with(reader, column, count, |&value| truth(value)),
        ColumnReader::Int32ColumnReader(reader) => {
            read_with(reader, column, count, |&value| whole(value.into(), column))
        }
        ColumnReader::Int64ColumnReader(reader) => read_with(reader, column, count, |&value| {
            per_day.map_or_else(|| whole(value, column), |per_day| float(value as f64 / per_day))
        }),
        ColumnReader::Int96ColumnReader(reader) => {
            read_with(reader, column, count, |value| spell_time(1000 * i128::from(value.to_micros())))
        }
        ColumnReader::FloatColumnReader(reader) => {
            read_with(reader, column, count, |&value| float(value.into()))
        }
        ColumnReader::DoubleColumnReader(reader) => read_with(reader, column, count, |&value| float(value)),
        ColumnReader::ByteArrayColumnReader(reader) => {
            read_with(reader, column, count, |value| bytes(value.data()))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            read_with(reader, column, count, |value| match (column.logical_type_ref(), value.data()) {
                (Some(LogicalType::Float16), &[low, high]) => {
                    float(half::f16::from_le_bytes([low, high]).into())
                }
                (_, other) => bytes(other),
            })
        }
    }
}

fn read_with<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    column: &ColumnDescriptor,
    count: usize,
    spell: impl Fn(&T::T) -> String,
) -> Decoded<Vec<String>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    if reader.read_records(count, Some(&mut levels), None, &mut values)?.0 < count {
        return Err(parquet::errors::ParquetError::EOF("a column has too few rows".to_owned()));
    }
    let mut values = values.iter();
    let is_present = |row: usize| levels.get(row).is_none_or(|&level| level == column.max_def_level());
    Ok((0..count)
        .map(|row| is_present(row).then(|| values.next()).flatten().map(&spell).unwrap_or_default())
        .collect())
}

fn decimal(digits: i128, column: &ColumnDescriptor) -> String {
    format!("{digits}e{:+}", -column.type_scale())
}

fn whole(value: i64, column: &ColumnDescriptor) -> String {
    let time = |nanoseconds: i128| spell_time(i128::from(value) * nanoseconds);
    match (column.converted_type(), column.logical_type_ref()) {
        (ConvertedType::DATE, _) => time(86_400_000_000_000),
        (ConvertedType::TIMESTAMP_MILLIS, _) => time(1_000_000),
        (ConvertedType::TIMESTAMP_MICROS, _) => time(1000),
        (_, Some(LogicalType::Timestamp(timestamp))) => time(match timestamp.unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        }),
        (ConvertedType::DECIMAL, _) => decimal(value.into(), column),
        (ConvertedType::UINT_32, _) => (value as u32).to_string(),
        (ConvertedType::UINT_64, _) => (value as u64).to_string(),
        _ => value.to_string(),
    }
}
