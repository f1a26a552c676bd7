//! Hands a table's rows to another process of the same program.
//!
//! A serialized table has no rows. They follow it as they lie in memory, which spares a large table
//! four copies.

use crate::table::{Block, Table};
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use std::borrow::Cow;
use std::io::{self, Read};

impl Table {
    /// What [`Table::read_rows`] takes, in pieces.
    pub fn row_bytes(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let blocks = self.blocks.iter().flat_map(Block::bytes);
        std::iter::once(copy_of(&[self.blocks.len()])).chain(blocks)
    }

    /// About the bytes that its rows take.
    pub fn size(&self) -> usize {
        let values = self.blocks.iter().map(|block| &block.values[..]);
        values.map(size_of_val).sum()
    }

    pub fn read_rows(&mut self, source: &mut impl Read) -> io::Result<()> {
        let [blocks] = read_counts(source)?;
        for _ in 0..blocks {
            self.blocks.push(Block::read(source)?);
        }
        Ok(())
    }
}

impl Block {
    fn bytes(&self) -> [Cow<'_, [u8]>; 7] {
        let lengths: Vec<usize> = self.texts.iter().map(|text| text.len()).collect();
        let counts = [
            self.lines.len(),
            self.values.len(),
            self.columns.len(),
            self.ends.len(),
            self.texts.len(),
        ];
        [
            copy_of(&counts),
            cast_slice(&self.lines).into(),
            cast_slice(&self.values).into(),
            cast_slice(&self.columns).into(),
            cast_slice(&self.ends).into(),
            copy_of(&lengths),
            self.texts.concat().into_bytes().into(),
        ]
    }

    fn read(source: &mut impl Read) -> io::Result<Self> {
        let [lines, values, columns, ends, texts] = read_counts(source)?;
        let mut block = Self {
            lines: read_numbers(source, lines)?,
            values: read_numbers(source, values)?,
            columns: read_numbers(source, columns)?,
            ends: read_numbers(source, ends)?,
            texts: Vec::with_capacity(texts),
        };
        let lengths: Vec<usize> = read_numbers(source, texts)?;
        let joined = read_numbers(source, lengths.iter().sum())?;
        let mut rest = str::from_utf8(&joined).map_err(io::Error::other)?;
        for length in lengths {
            let text;
            (text, rest) = rest
                .split_at_checked(length)
                .ok_or(io::ErrorKind::InvalidData)?;
            block.texts.push(text.into());
        }
        Ok(block)
    }
}

fn copy_of(counts: &[usize]) -> Cow<'static, [u8]> {
    cast_slice(counts).to_vec().into()
}

fn read_counts<const COUNT: usize>(source: &mut impl Read) -> io::Result<[usize; COUNT]> {
    let mut counts = [0; COUNT];
    source.read_exact(cast_slice_mut(&mut counts[..]))?;
    Ok(counts)
}

fn read_numbers<T: Pod>(source: &mut impl Read, count: usize) -> io::Result<Vec<T>> {
    let mut numbers = vec![T::zeroed(); count];
    source.read_exact(cast_slice_mut(&mut numbers))?;
    Ok(numbers)
}
