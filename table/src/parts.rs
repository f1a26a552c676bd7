//! Splitting a table by rows, and joining it again.

use crate::number::MissingMarks;
use crate::table::{Block, Column, Row, TEXT, Table};
use std::collections::HashMap;
use std::sync::Arc;

/// The cells in one block of a share.
const BLOCK_CELLS: usize = 1 << 17;
/// Among up to this many texts, a search is faster than a hash.
const FEW_TEXTS: usize = 8;

/// For one part's text in one block of one share: the value that stands for it there.
type Known = HashMap<(usize, usize, u64), f64>;

impl Table {
    /// The same columns and notices.
    pub fn without_rows(&self) -> Self {
        Self {
            heading: self.heading.clone(),
            blocks: Vec::new(),
            notices: self.notices.clone(),
        }
    }

    /// The table in consecutive parts, so that each can be freed once it is used.
    pub fn into_parts(self) -> impl Iterator<Item = Self> {
        let Self {
            heading, blocks, ..
        } = self;
        blocks.into_iter().map(move |block| Self {
            heading: heading.clone(),
            blocks: vec![block],
            notices: Vec::new(),
        })
    }

    /// Adds the rows of a part of the same table.
    pub fn append(&mut self, part: Self) {
        self.blocks.extend(part.blocks);
    }

    /// The rows for which `kept` is true.
    pub fn keep(self, kept: &[bool]) -> Self {
        let mut kept = kept.iter();
        self.deal(1, |_| kept.next()?.then_some(0)).swap_remove(0)
    }

    /// A table of some of this one's rows.
    pub fn of_rows(&self, rows: &[Row]) -> Self {
        let (mut table, mut known) = (self.without_rows(), Known::new());
        for rows in rows.chunk_by(|a, b| std::ptr::eq(a.block, b.block)) {
            known.clear();
            for &row in rows {
                table.push(row, 0, &mut known);
            }
        }
        table
    }

    /// Adds a column with one number for each row. The table must not be sparse.
    pub fn add_column(&mut self, name: &str, numbers: &[f64]) {
        let heading = Arc::make_mut(&mut self.heading);
        let slots = heading.slots;
        heading.columns.push(Column {
            name: name.to_owned(),
            is_data: false,
            slot: Some(slots),
            decimal: None,
            is_verbatim: false,
            has_dates: false,
            has_basic_dates: false,
            date_order: None,
            missing: MissingMarks::default(),
        });
        heading.slots += 1;
        let mut numbers = numbers.iter();
        for block in &mut self.blocks {
            let mut values = Vec::with_capacity(block.values.len() + block.lines.len());
            for row in 0..block.lines.len() {
                values.extend_from_slice(&block.values[row * slots..][..slots]);
                values.push(numbers.next().copied().unwrap_or(0.0));
            }
            block.values = values;
        }
    }

    /// Deals the rows out to `count` tables. A row for which `choose` gives `None` goes to none.
    pub fn deal(self, count: usize, mut choose: impl FnMut(Row) -> Option<usize>) -> Vec<Self> {
        let mut shares = vec![self.without_rows(); count];
        for part in self.into_parts() {
            let chosen: Vec<Option<usize>> = part.rows().map(&mut choose).collect();
            if let Some(&Some(share)) = chosen.first()
                && chosen.iter().all(|&other| other == Some(share))
            {
                shares[share].append(part);
                continue;
            }
            let mut known = Known::new();
            for (row, share) in part.rows().zip(chosen) {
                if let Some(share) = share {
                    shares[share].push(row, share, &mut known);
                }
            }
        }
        for block in shares.iter_mut().flat_map(|share| &mut share.blocks) {
            block.values.shrink_to_fit();
        }
        shares
    }

    fn push(&mut self, row: Row, share: usize, known: &mut Known) {
        if self
            .blocks
            .last()
            .is_none_or(|block| block.values.len() + row.stored().len() > BLOCK_CELLS)
        {
            self.blocks.reserve_exact(1);
            self.blocks.push(Block::default());
        }
        let last = self.blocks.len() - 1;
        let block = &mut self.blocks[last];
        let start = block.values.len();
        block.lines.push(row.line() as u32);
        block.values.extend_from_slice(row.stored());
        for value in block.values[start..]
            .iter_mut()
            .filter(|value| value.is_nan())
        {
            let text = row.block.text(*value);
            let stand_in = |place: usize| f64::from_bits(TEXT | place as u64);
            let add = |texts: &mut Vec<String>| {
                texts.push(text.to_owned());
                stand_in(texts.len() - 1)
            };
            *value = match block
                .texts
                .iter()
                .take(FEW_TEXTS)
                .position(|other| other == text)
            {
                Some(place) => stand_in(place),
                None if block.texts.len() < FEW_TEXTS => add(&mut block.texts),
                None => *known
                    .entry((share, last, value.to_bits()))
                    .or_insert_with(|| add(&mut block.texts)),
            };
        }
        if self.heading.is_sparse {
            block
                .columns
                .extend(row.entries().map(|(column, _)| column as u32));
            block.ends.push(block.values.len());
        }
    }
}

/// A serialized table holds only the count of its values, and comes back with zeros. They travel
/// beside it as they lie in memory, which spares a large table four copies.
impl Table {
    pub fn value_bytes(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks
            .iter()
            .map(|block| bytemuck::cast_slice(&block.values))
    }

    pub fn value_bytes_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.blocks
            .iter_mut()
            .map(|block| bytemuck::cast_slice_mut(&mut block.values))
    }
}

pub(crate) mod as_count {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(values: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
        values.len().serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
        Ok(vec![0.0; usize::deserialize(deserializer)?])
    }
}
