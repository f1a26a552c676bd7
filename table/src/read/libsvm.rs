//! The sparse LIBSVM format: `label index:value index:value …`.

use crate::number::{Decimal, MissingMarks, Plain};
use crate::table::{Block, Column, Heading, Table};
use crate::text::Text;
use crate::{MAX_COLUMNS, Result};
use std::sync::Arc;

fn words(line: &str) -> impl Iterator<Item = &str> {
    let content = line.split('#').next().unwrap_or_default();
    content
        .split_ascii_whitespace()
        .filter(|word| !word.starts_with("qid:"))
}

fn entry(word: &str) -> Option<(usize, f64)> {
    let (index, value) = word.split_once(':')?;
    Some((
        index.parse().ok()?,
        Plain::parse(value)
            .map(|plain| plain.value)
            .or_else(|| Decimal::Point.parse(value))?,
    ))
}

/// Judged by the first line that has more than a label.
pub(crate) fn is_libsvm(content: &str) -> bool {
    content
        .lines()
        .take(1000)
        .find(|line| words(line).nth(1).is_some())
        .is_some_and(|line| {
            words(line)
                .next()
                .is_some_and(|label| label.parse::<f64>().is_ok())
                && words(line).nth(1).and_then(entry).is_some()
                && words(line).skip(1).all(|word| word.contains(':'))
        })
}

/// The label is column 0, and index k is column k + 1.
pub(crate) fn read(text: &Text) -> Result<Table> {
    let (mut block, mut entries) = (Block::default(), Vec::<(u32, f64)>::new());
    for (index, line) in text.content.lines().enumerate() {
        let fault = |word: &str, problem: &str| {
            text.error(index + 1, problem)
                .cell(word)
                .remedy("correct it")
        };
        let mut words = words(line);
        let Some(label) = words.next() else { continue };
        entries.clear();
        entries.push((
            0,
            Decimal::Point
                .parse(label)
                .ok_or_else(|| fault(label, "is the label, and is not a number"))?,
        ));
        for word in words {
            match entry(word).ok_or_else(|| fault(word, "is not of the form index:number"))? {
                (place @ 0..=MAX_COLUMNS, value) => entries.push((place as u32 + 1, value)),
                _ => {
                    return Err(fault(
                        word,
                        &format!("has an index over {MAX_COLUMNS}, the limit"),
                    ));
                }
            }
        }
        entries.sort_by_key(|entry| entry.0);
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(text
                .error(index + 1, format!("index {} stands twice", pair[0].0 - 1))
                .remedy("remove one"));
        }
        block.columns.extend(entries.iter().map(|entry| entry.0));
        block.values.extend(entries.iter().map(|entry| entry.1));
        block.ends.push(block.values.len());
        block.lines.push(index as u32 + 1);
    }
    let last = block.columns.iter().copied().max().unwrap_or(0);
    let counts_from_zero = block.columns.contains(&1);
    let column = |place: u32| Column {
        name: if place == 0 {
            Table::LABEL.to_owned()
        } else {
            format!("c{}", place - 1)
        },
        is_data: place != 1 || counts_from_zero,
        slot: Some(place as usize),
        decimal: Some(Decimal::Point),
        has_stray_marks: false,
        is_verbatim: false,
        has_dates: false,
        has_basic_dates: false,
        date_order: None,
        missing: MissingMarks::default(),
    };
    let heading = Heading {
        source: text.source.clone(),
        has_header: false,
        is_sparse: true,
        columns: (0..=last).map(column).collect(),
        slots: last as usize + 1,
    };
    Ok(Table {
        heading: Arc::new(heading),
        blocks: vec![block],
        notices: Vec::new(),
    })
}
