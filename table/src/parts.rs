//! Splitting a table by rows.

use crate::number::MissingMarks;
use crate::table::{Block, Column, Row, TEXT, Table};
use compact_str::CompactString;
use foldhash::HashMap;
use std::sync::Arc;

/// The cells in one block of a share.
const BLOCK_CELLS: usize = 1 << 17;
/// Among up to this many texts, a search is faster than a hash.
const FEW_TEXTS: usize = 8;

/// For a text of the block that is being read: the value that stands for it in the last block of a share.
type Known = HashMap<u64, f64>;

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

    /// The rows for which `kept` is true.
    pub fn keep(self, kept: &[bool]) -> Self {
        let owners: Vec<Option<u32>> = kept.iter().map(|kept| kept.then_some(0)).collect();
        self.deal(1, &owners).swap_remove(0)
    }

    /// A table of some of this one's rows.
    pub fn of_rows(&self, rows: &[Row]) -> Self {
        let (mut table, mut known) = (self.without_rows(), Known::default());
        for rows in rows.chunk_by(|a, b| std::ptr::eq(a.block, b.block)) {
            known.clear();
            for &row in rows {
                table.push(row, &mut known);
            }
        }
        table
    }

    /// Adds a column with one number for each row, or NaN for a missing value. The table must not be sparse.
    pub fn add_column(&mut self, name: &str, numbers: &[f64]) {
        let mut numbers = numbers.iter().copied();
        self.add_cells(name, &[], |_| match numbers.next().unwrap_or(0.0) {
            number if number.is_nan() => f64::from_bits(u64::MAX),
            number => number,
        });
    }

    /// The same for categories: each row has the label at its place.
    pub fn add_labels(
        &mut self,
        name: &str,
        labels: &[&str],
        mut places: impl Iterator<Item = usize>,
    ) {
        self.add_cells(name, labels, |first_label| {
            f64::from_bits(TEXT | (first_label + places.next().unwrap_or(0)) as u64)
        });
    }

    /// `next` gives each row's stored value, from the place of the first label among its block's texts.
    fn add_cells(&mut self, name: &str, labels: &[&str], mut next: impl FnMut(usize) -> f64) {
        let heading = Arc::make_mut(&mut self.heading);
        let slots = heading.slots;
        heading.columns.push(Column {
            name: name.to_owned(),
            is_data: false,
            slot: Some(slots),
            decimal: None,
            has_stray_marks: false,
            is_verbatim: !labels.is_empty(),
            has_dates: false,
            has_basic_dates: false,
            date_order: None,
            missing: MissingMarks::new(&[], true),
        });
        heading.slots += 1;
        for block in &mut self.blocks {
            let first_label = block.texts.len();
            block.texts.extend(labels.iter().map(CompactString::new));
            let mut values = Vec::with_capacity(block.values.len() + block.lines.len());
            for row in 0..block.lines.len() {
                values.extend_from_slice(&block.values[row * slots..][..slots]);
                values.push(next(first_label));
            }
            block.values = values;
        }
    }

    /// Deals the rows out to `count` tables. Each has an entry in `owners`, and with `None` goes to none.
    pub fn deal(self, count: usize, mut owners: &[Option<u32>]) -> Vec<Self> {
        let mut shares = vec![self.without_rows(); count];
        let mut known = vec![Known::default(); count];
        for part in self.into_parts() {
            let chosen;
            (chosen, owners) = owners.split_at(part.len());
            if let Some(&Some(share)) = chosen.first()
                && chosen.iter().all(|&other| other == Some(share))
            {
                shares[share as usize].blocks.extend(part.blocks);
                continue;
            }
            known.iter_mut().for_each(Known::clear);
            for (row, &share) in part.rows().zip(chosen) {
                if let Some(share) = share.map(|share| share as usize) {
                    shares[share].push(row, &mut known[share]);
                }
            }
        }
        for block in shares.iter_mut().flat_map(|share| &mut share.blocks) {
            block.values.shrink_to_fit();
        }
        shares
    }

    fn push(&mut self, row: Row, known: &mut Known) {
        if self
            .blocks
            .last()
            .is_none_or(|block| block.values.len() + row.stored().len() > BLOCK_CELLS)
        {
            self.blocks.reserve_exact(1);
            self.blocks.push(Block::default());
            known.clear();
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
            let add = |texts: &mut Vec<CompactString>| {
                texts.push(text.into());
                stand_in(texts.len() - 1)
            };
            *value = if block.texts.len() < FEW_TEXTS {
                let place = block.texts.iter().position(|other| other == text);
                place.map_or_else(|| add(&mut block.texts), stand_in)
            } else {
                *known
                    .entry(value.to_bits())
                    .or_insert_with(|| add(&mut block.texts))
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
