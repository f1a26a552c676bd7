//! Parquet has no type for a duration or a category. pandas and polars note them in an Arrow schema.
//! That is a FlatBuffer, of which this reads just enough.

use base64::Engine;
use std::collections::HashMap;

pub(super) const KEY: &str = "ARROW:schema";
const DURATION: u8 = 18;

#[derive(Default)]
pub(super) struct Types {
    /// For each column of durations: the count that makes a second.
    pub durations: HashMap<String, f64>,
    pub categories: Vec<String>,
}

pub(super) fn types(schema: &str) -> Option<Types> {
    let bytes = base64::engine::general_purpose::STANDARD
        .decode(schema)
        .ok()?;
    // A marker and a length come first.
    let buffer = Buffer(bytes.get(8..)?);
    let schema = buffer.child(buffer.follow(0)?, 2)?;
    let fields = buffer.child(schema, 1)?;
    let mut types = Types::default();
    for place in 1..=buffer.number::<4>(fields)? {
        let field = buffer.follow(fields + 4 * place)?;
        let name = || {
            let name = buffer.child(field, 0)?;
            Some(
                String::from_utf8_lossy(
                    buffer.0.get(name + 4..)?.get(..buffer.number::<4>(name)?)?,
                )
                .into_owned(),
            )
        };
        let has_dictionary = buffer.slot(field, 4).is_some();
        if buffer.0.get(buffer.slot(field, 2)?) == Some(&DURATION) {
            // Seconds, or a thousandth of the unit before. Milliseconds are left out, as the default.
            let unit = buffer
                .slot(buffer.child(field, 3)?, 0)
                .map_or(Some(1), |at| buffer.number::<2>(at))?;
            types
                .durations
                .insert(name()?, *[1.0, 1e3, 1e6, 1e9].get(unit)?);
        } else if has_dictionary {
            types.categories.push(name()?);
        }
    }
    Some(types)
}

struct Buffer<'a>(&'a [u8]);

impl Buffer<'_> {
    fn number<const BYTES: usize>(&self, at: usize) -> Option<usize> {
        let bytes: &[u8; BYTES] = self.0.get(at..)?.first_chunk()?;
        Some(
            bytes
                .iter()
                .rev()
                .fold(0, |sum, &byte| sum << 8 | usize::from(byte)),
        )
    }

    fn follow(&self, at: usize) -> Option<usize> {
        at.checked_add(self.number::<4>(at)?)
            .filter(|&target| target < self.0.len())
    }

    /// Where a table holds its field of this number. `None` if it has the default.
    fn slot(&self, table: usize, field: usize) -> Option<usize> {
        let back = self.number::<4>(table)? as u32 as i32;
        let (slots, entry) = (
            table.checked_add_signed((back as isize).checked_neg()?)?,
            4 + 2 * field,
        );
        let offset =
            (entry < self.number::<2>(slots)?).then(|| self.number::<2>(slots + entry))??;
        (offset > 0).then_some(table + offset)
    }

    fn child(&self, table: usize, field: usize) -> Option<usize> {
        self.follow(self.slot(table, field)?)
    }
}
