//! A table with one link per row.

use super::Draft;
use crate::layout::Hints;
use crate::names::fold;
use crate::text::Text;
use crate::{Table, delimited, is_missing};
use std::collections::BTreeSet;

const ENDS: [[&str; 2]; 5] =
    [["from", "to"], ["source", "target"], ["src", "dst"], ["sender", "receiver"], ["source", "destination"]];

pub(super) fn read(text: &Text) -> Result<Draft, String> {
    let expected = ENDS.as_flattened().iter().map(|&name| name.to_owned()).collect();
    let mut table = delimited::read(text, &Hints { expected, ..Hints::default() })?;
    let named = |[from, to]: &[&str; 2]| Some([table.find(from).ok()??, table.find(to).ok()??]);
    let columns = ENDS.iter().find_map(named);
    let is_named = columns.is_some();
    let columns = match columns {
        Some(columns) => columns,
        None => {
            // The first row may be a link between nodes with names such as `source`.
            table = delimited::read(text, &Hints { header: Some(false), ..Hints::default() })?;
            unnamed_ends(&table)?
        }
    };
    let ends = |row: usize| columns.map(|column| table.text(row, column).into_owned());
    let mut links: Vec<[String; 2]> = (0..table.rows()).map(ends).collect();
    // `NA` can name a node, but not among numbers.
    let is_numbered =
        links.iter().skip(1).flatten().all(|name| is_missing(name) || name.parse::<f64>().is_ok());
    let is_empty = |name: &String| name.is_empty() || (is_numbered && is_missing(name));
    if let Some(row) = links.iter().position(|ends| ends.iter().any(is_empty)) {
        return Err(table.row_error(row, "this link has an empty end: name both nodes, or remove the row"));
    }
    if !is_named {
        links.drain(..header_rows(&links));
    }
    let names: BTreeSet<&String> = links.iter().flatten().collect();
    Ok(Draft {
        nodes: names.into_iter().map(|name| (name.clone(), None)).collect(),
        links: links.into_iter().map(|ends| (ends, 0)).collect(),
        directed: None,
    })
}

fn unnamed_ends(table: &Table) -> Result<[usize; 2], String> {
    match table.width() {
        // pandas writes its row numbers first, under an empty name.
        3.. if table.rows() > 0 && table.text(0, 0).is_empty() => Ok([1, 2]),
        width @ 3..
            if width == table.rows()
                && (0..width).all(|column| ["0", "1"].contains(&&*table.text(0, column))) =>
        {
            Err(format!(
                "{} looks like an adjacency matrix: list one link per line, as from,to",
                table.source()
            ))
        }
        2.. => Ok([0, 1]),
        _ => Err(format!("{} has one column: list one link per line, as from,to", table.source())),
    }
}

/// Words that never come again are a header if numbers follow, or if they are typical of one.
/// In doubt they stay a link, and show up as a disconnected part.
fn header_rows(links: &[[String; 2]]) -> usize {
    const TYPICAL: [&str; 10] =
        ["node", "site", "host", "name", "from", "to", "start", "end", "origin", "dest"];
    let is_word = |name: &String| name.parse::<f64>().is_err();
    let is_typical = |name: &String| TYPICAL.iter().any(|word| fold(name).starts_with(word));
    let wordy = links.iter().take_while(|ends| ends.iter().all(is_word)).count();
    match links {
        _ if wordy < links.len() && !links[wordy..].as_flattened().iter().any(is_word) => wordy,
        [first, rest @ ..] if !rest.is_empty() && first.iter().all(is_typical) => {
            let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
            let is_like_first = |name: &String| first.iter().any(|title| stem(title) == stem(name));
            usize::from(!rest.as_flattened().iter().any(is_like_first) && !rest[0].iter().all(is_typical))
        }
        _ => 0,
    }
}
