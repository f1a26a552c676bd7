//! The sparse LIBSVM format: `label index:value index:value …`.

use crate::MAX_COLUMNS;
use crate::names::quote;
use crate::number::Decimal;
use crate::table::{Cells, Column, Table};
use crate::text::Text;

fn words(line: &str) -> impl Iterator<Item = &str> {
    let content = line.split('#').next().unwrap_or_default();
    content.split_ascii_whitespace().filter(|word| !word.starts_with("qid:"))
}

fn entry(word: &str) -> Option<(usize, f64)> {
    let (index, value) = word.split_once(':')?;
    Some((index.parse().ok()?, Decimal::Point.parse(value)?))
}

/// Judged by the first line that has more than a label.
pub(crate) fn is_libsvm(text: &Text) -> bool {
    text.content.lines().take(1000).find(|line| words(line).nth(1).is_some()).is_some_and(|line| {
        words(line).next().is_some_and(|label| label.parse::<f64>().is_ok())
            && words(line).nth(1).and_then(entry).is_some()
            && words(line).skip(1).all(|word| word.contains(':'))
    })
}

/// The label is column 0, and index k is column k + 1.
pub(crate) fn read(text: &Text) -> Result<Table, String> {
    let (mut entries, mut ends, mut lines) = (Vec::<(u32, f64)>::new(), Vec::new(), Vec::new());
    for (index, line) in text.content.lines().enumerate() {
        let fail = |message: String| text.error(index + 1, message);
        let mut words = words(line);
        let Some(label) = words.next() else { continue };
        let not_a_label = || fail(format!("the label {} is not a number: correct it", quote(label)));
        let start = entries.len();
        entries.push((0, Decimal::Point.parse(label).ok_or_else(not_a_label)?));
        for word in words {
            let not_an_entry =
                || fail(format!("{} is not of the form index:number. Correct it", quote(word)));
            match entry(word).ok_or_else(not_an_entry)? {
                (place @ 0..=MAX_COLUMNS, value) => entries.push((place as u32 + 1, value)),
                _ => {
                    return Err(fail(format!(
                        "the index in {} is over {MAX_COLUMNS}, the limit",
                        quote(word)
                    )));
                }
            }
        }
        entries[start..].sort_by_key(|entry| entry.0);
        if let Some(pair) = entries[start..].windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(fail(format!("index {} stands twice: remove one", pair[0].0 - 1)));
        }
        ends.push(entries.len() as u32);
        lines.push(index as u32 + 1);
    }
    let last = entries.iter().map(|entry| entry.0).max().unwrap_or(0);
    let counts_from_zero = entries.iter().any(|entry| entry.0 == 1);
    let column = |place: u32| Column {
        name: if place == 0 { Table::LABEL.to_owned() } else { format!("c{}", place - 1) },
        is_data: place != 1 || counts_from_zero,
        decimal: Some(Decimal::Point),
    };
    Ok(Table {
        source: text.source.clone(),
        has_header: false,
        columns: (0..=last).map(column).collect(),
        lines,
        cells: Cells::Sparse { entries, ends },
    })
}
