//! One Parquet file: its columns, and its rows as text.

use super::cells::{Meaning, Speller};
use super::{arrow_schema, pandas};
use crate::names::{fold, list, quote};
use crate::read::hints::Hints;
use crate::read::packed::converted::{Lines, MAX_BYTES, damaged, too_large};
use crate::{Error, Result};
use parquet::basic::Compression;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use std::fs::File;
use std::io::Read;
use std::path::Path;

const BATCH_ROWS: usize = 512;

pub(super) struct Opened {
    source: String,
    reader: SerializedFileReader<File>,
    columns: Vec<Column>,
    categories: Vec<String>,
    index: Vec<String>,
}

struct Column {
    name: String,
    /// Its place among the file's leaves.
    leaf: usize,
    /// `None` if it is not in use.
    speller: Option<Speller>,
}

impl Opened {
    pub fn new(path: &Path, hints: &Hints) -> Result<Self> {
        let source = path.display().to_string();
        let reader = open(path, &source)?;
        let metadata = reader.metadata().file_metadata();
        let note = |key: &str| {
            metadata
                .key_value_metadata()?
                .iter()
                .find(|note| note.key == key)?
                .value
                .as_deref()
        };
        let types = note(arrow_schema::KEY)
            .and_then(arrow_schema::types)
            .unwrap_or_default();
        let pandas = note(pandas::KEY)
            .and_then(pandas::notes)
            .unwrap_or_default();
        let is_in_use = hints.in_use();
        let mut columns: Vec<Column> = Vec::new();
        for (leaf, descriptor) in metadata.schema_descr().columns().iter().enumerate() {
            let name = name(descriptor);
            if descriptor.max_rep_level() > 0
                && columns.last().is_some_and(|last| last.name == name)
            {
                continue;
            }
            let meaning = match types.durations.get(&name) {
                Some(&per_second) => Ok(Meaning::Duration { per_second }),
                None if pandas.periods.contains(&name) => Err("periods"),
                None => Meaning::of(descriptor),
            };
            let is_named = hints
                .expected
                .iter()
                .any(|expected| fold(expected) == fold(&name));
            let is_idle_index =
                pandas.index.iter().any(|index| index == descriptor.name()) && !is_named;
            let speller = match meaning {
                _ if !is_in_use(&name) || is_idle_index => None,
                Ok(meaning) => Some(Speller {
                    meaning,
                    mark: hints.decimal,
                    defined: descriptor.max_def_level(),
                }),
                Err(what) => {
                    let problem =
                        format!("column {} holds {what}, which cannot be read", quote(&name));
                    return Err(Error::new(problem)
                        .at(&source)
                        .remedy("leave it out of the model"));
                }
            };
            columns.push(Column {
                name,
                leaf,
                speller,
            });
        }
        let opened = Self {
            source,
            reader,
            columns,
            categories: types.categories,
            index: pandas.index,
        };
        opened.check_packing()?;
        Ok(opened)
    }

    fn used(&self) -> impl Iterator<Item = (&Column, &Speller)> {
        self.columns
            .iter()
            .filter_map(|column| Some((column, column.speller.as_ref()?)))
    }

    fn check_packing(&self) -> Result<()> {
        let groups = self.reader.metadata().row_groups();
        let mut chunks = groups
            .iter()
            .flat_map(|group| self.used().map(|(column, _)| group.column(column.leaf)));
        if chunks.any(|chunk| {
            matches!(
                chunk.compression(),
                Compression::BROTLI(_) | Compression::LZO
            )
        }) {
            let problem = format!(
                "{} is compressed with Brotli or LZO, which cannot be read",
                self.source
            );
            return Err(Error::new(problem).remedy("save it with snappy, zstd, gzip or lz4"));
        }
        // A number takes eight bytes, however well it was packed.
        let size = |group: &RowGroupMetaData| {
            let rows = group.num_rows() as f64;
            let stored = self
                .used()
                .map(|(column, _)| group.column(column.leaf).uncompressed_size() as f64);
            stored.map(|bytes| bytes.max(8.0 * rows)).sum::<f64>()
                + rows * self.columns.len() as f64
        };
        match groups.iter().map(size).sum::<f64>() > MAX_BYTES as f64 {
            true => Err(too_large(&self.source, MAX_BYTES)),
            false => Ok(()),
        }
    }

    pub fn names(&self) -> Vec<String> {
        self.columns
            .iter()
            .map(|column| column.name.clone())
            .collect()
    }

    pub fn index(&self) -> Vec<String> {
        self.index.clone()
    }

    pub fn notices(&self, hints: &Hints) -> Vec<String> {
        let is_code = |name: &String| hints.verbatim.iter().any(|code| fold(code) == fold(name));
        let (mut categories, mut zoned) = (Vec::new(), Vec::new());
        for (Column { name, .. }, speller) in
            self.used().filter(|(column, _)| !is_code(&column.name))
        {
            categories.extend(self.categories.contains(name).then_some(name));
            zoned.extend(
                matches!(speller.meaning, Meaning::Date { is_zoned: true, .. }).then_some(name),
            );
        }
        let mut notices = Vec::new();
        if !categories.is_empty() {
            notices.push(format!(
                "the file marks {} as categories, which is not taken over: `categorical` makes \
                 categories of numbers, and `levels` gives an order",
                list(categories)
            ));
        }
        if !zoned.is_empty() {
            notices.push(format!(
                "the times in {} have a zone, and count in UTC. So does a date in the model, unless it \
                 is written with a zone, as in \"2024-03-02T00:00+01:00\"",
                list(zoned)
            ));
        }
        notices
    }

    /// Each row ends with `shared_cells`.
    pub fn write_rows(&self, shared_cells: &str, lines: &mut Lines) -> Result<()> {
        let broken = |error| damaged(&self.source, error);
        for index in 0..self.reader.num_row_groups() {
            let group = self.reader.get_row_group(index).map_err(broken)?;
            let mut readers = Vec::new();
            for Column { leaf, speller, .. } in &self.columns {
                let reader = speller
                    .as_ref()
                    .map(|_| group.get_column_reader(*leaf))
                    .transpose();
                readers.push(speller.as_ref().zip(reader.map_err(broken)?));
            }
            let rows = usize::try_from(group.metadata().num_rows())
                .map_err(|error| damaged(&self.source, error))?;
            for count in (0..rows)
                .step_by(BATCH_ROWS)
                .map(|first| BATCH_ROWS.min(rows - first))
            {
                let mut columns = Vec::new();
                for reader in &mut readers {
                    let cells = reader
                        .as_mut()
                        .map(|(speller, reader)| speller.read(reader, count));
                    columns.push(cells.transpose().map_err(broken)?.unwrap_or_default());
                }
                for row in 0..count {
                    lines.push("\n0")?;
                    for cells in &columns {
                        lines.push(",")?;
                        lines.push(cells.get(row).map_or("", String::as_str))?;
                    }
                    lines.push(shared_cells)?;
                }
            }
        }
        Ok(())
    }
}

fn open(path: &Path, source: &str) -> Result<SerializedFileReader<File>> {
    // Opening a pipe would wait for ever.
    let mut file = path
        .is_file()
        .then(|| File::open(path))
        .transpose()
        .map_err(|error| damaged(source, error))?;
    let mut front = [0; 4];
    match file.take_if(|file| file.read_exact(&mut front).is_ok() && &front == b"PAR1") {
        Some(file) => SerializedFileReader::new(file).map_err(|error| damaged(source, error)),
        None => Err(Error::new(format!(
            "{source} is no Parquet file, and a folder is read as Parquet parts"
        ))
        .remedy("give the path of one table, or move this file away")),
    }
}

fn name(column: &ColumnDescriptor) -> String {
    let name = match column.path().parts() {
        [list, ..] if column.max_rep_level() > 0 => list.clone(),
        _ => column.path().string(),
    };
    // pandas' name for an index that has none.
    if name.starts_with("__index_level_") {
        String::new()
    } else {
        name
    }
}
