//! A table with one link per row.

use super::draft::Draft;
use super::notation;
use crate::names::{fold, list};
use crate::text::Text;
use crate::{Error, Hints, Level, Result, Row, Table, is_missing, is_number};
use std::collections::BTreeSet;

const ENDS: [[&str; 2]; 5] = [
    ["from", "to"],
    ["source", "target"],
    ["src", "dst"],
    ["sender", "receiver"],
    ["source", "destination"],
];

pub(super) fn read(text: &Text) -> Result<Draft> {
    let (text, mut draft) = without_remarks(text);
    let expected = ENDS
        .as_flattened()
        .iter()
        .map(|&name| name.to_owned())
        .collect();
    let hints = Hints {
        expected,
        is_all_verbatim: true,
        ..Hints::default()
    };
    let unnamed = Hints {
        header: Some(false),
        expected: Vec::new(),
        ..hints.clone()
    };
    let mut table = Table::parse(&text, &hints)
        .or_else(|error| Table::parse(&text, &unnamed).map_err(|_| error))?;
    let named = |[from, to]: &[&str; 2]| Some([table.find(from).ok()??, table.find(to).ok()??]);
    let columns = ENDS.iter().find_map(named);
    let is_named = columns.is_some();
    let columns = match columns {
        Some(columns) => columns,
        None => {
            // The first row may be a link between nodes with names such as `source`.
            table = Table::parse(&text, &unnamed)?;
            unnamed_ends(&table)?
        }
    };
    let rows: Vec<Row> = table.rows().collect();
    // pandas writes whole numbers as 1.0 once a column has had a gap.
    let name = |text: &str| {
        if text.ends_with(".0") {
            Level::new(text).into()
        } else {
            text.to_owned()
        }
    };
    let mut links: Vec<[String; 2]> = rows
        .iter()
        .map(|row| columns.map(|column| name(&row.text(column))))
        .collect();
    // `NA` can name a node, but not among numbers.
    let is_numbered = links
        .iter()
        .skip(1)
        .flatten()
        .all(|name| is_missing(name) || name.parse::<f64>().is_ok());
    let is_empty = |name: &String| name.is_empty() || (is_numbered && is_missing(name));
    if let Some(row) = links.iter().position(|ends| ends.iter().any(is_empty)) {
        return Err(rows[row]
            .error("this link has an empty end")
            .remedy("name both nodes, or remove the row"));
    }
    if !is_named {
        let has_new_ends = links.split_first().is_some_and(|(first, rest)| {
            rest.as_flattened().iter().all(|end| !first.contains(end))
        });
        let is_titled = has_new_ends && titles_numbers(&table, columns[1] + 1);
        for ends in links.drain(..header_rows(&links).max(is_titled.into())) {
            draft.notices.push(format!(
                "{}: {} was taken for a header, not a link",
                text.source,
                list(ends)
            ));
        }
    }
    let names: BTreeSet<&String> = links.iter().flatten().collect();
    draft.nodes = names.into_iter().map(|name| (name.clone(), None)).collect();
    draft.links = links.into_iter().map(|ends| (ends, 0)).collect();
    draft.notices.append(&mut table.notices);
    Ok(draft)
}

/// Blanks SNAP's and KONECT's comments, and cuts NetworkX's `{…}` of attributes. Lines stay put.
fn without_remarks(text: &Text) -> (Text, Draft) {
    let (mut content, mut draft) = (String::new(), Draft::default());
    for line in text.content.lines() {
        let is_header = || {
            let words: Vec<String> = line
                .split(|c: char| !c.is_alphabetic())
                .filter(|word| !word.is_empty())
                .map(fold)
                .collect();
            words.len() == 2
                && ENDS
                    .iter()
                    .any(|ends| ends.iter().all(|end| words.iter().any(|word| word == end)))
        };
        let is_remark = line.starts_with('%')
            || line == "#"
            || line.starts_with("# ")
            || line.starts_with("#\t");
        if line.starts_with("# Directed graph") {
            draft.directed = Some(true);
        }
        if !is_remark || is_header() {
            let attributes = line
                .find('{')
                .filter(|&start| start > 0 && line.trim_end().ends_with('}'));
            content += attributes.map_or(line, |start| {
                line[..start].trim_end_matches([' ', '\t', ',', ';'])
            });
        }
        content.push('\n');
    }
    if let Some((plain, is_directed)) = notation::without_arrows(&content) {
        content = plain;
        draft.directed = Some(is_directed);
    }
    let content = notation::without_tuples(&content).unwrap_or(content);
    (
        Text {
            source: text.source.clone(),
            content,
        },
        draft,
    )
}

/// Whether the first row has a word above the others' numbers in a column from `first` on, as in `u,v,weight`.
fn titles_numbers(table: &Table, first: usize) -> bool {
    let is_title = |column: usize| {
        let mut cells = table.rows().map(|row| row.text(column));
        cells
            .next()
            .is_some_and(|top| !is_number(&top) && !is_missing(&top))
            && cells.all(|cell| is_number(&cell))
    };
    table.len() > 1 && (first..table.width()).any(is_title)
}

fn unnamed_ends(table: &Table) -> Result<[usize; 2]> {
    let first = |column: usize| {
        table
            .rows()
            .next()
            .map(|row| row.text(column))
            .unwrap_or_default()
    };
    let misshapen = |problem| {
        Error::new(format!("{} {problem}", table.source()))
            .remedy("list one link per line, as from,to")
    };
    let is_labelled_square = table.width() == table.len()
        && table
            .rows()
            .enumerate()
            .skip(1)
            .all(|(place, row)| row.text(0) == first(place));
    match table.width() {
        3.. if is_labelled_square && first(0).is_empty() => {
            Err(misshapen("looks like an adjacency matrix"))
        }
        // pandas writes its row numbers first, under an empty name.
        3.. if first(0).is_empty() => Ok([1, 2]),
        width @ 3..
            if width == table.len()
                && (0..width).all(|column| ["0", "1"].contains(&&*first(column))) =>
        {
            Err(misshapen("looks like an adjacency matrix"))
        }
        2.. => Ok([0, 1]),
        _ => Err(misshapen("has one column")),
    }
}

/// Words that never come again are a header if numbers follow, or if they are typical of one.
/// In doubt they stay a link, and show up as a disconnected part.
fn header_rows(links: &[[String; 2]]) -> usize {
    const TYPICAL: [&str; 10] = [
        "node", "site", "host", "name", "from", "to", "start", "end", "origin", "dest",
    ];
    let is_word = |name: &String| name.parse::<f64>().is_err();
    let is_typical = |name: &String| TYPICAL.iter().any(|word| fold(name).starts_with(word));
    let wordy = links
        .iter()
        .take_while(|ends| ends.iter().all(is_word))
        .count();
    match links {
        _ if wordy < links.len() && !links[wordy..].as_flattened().iter().any(is_word) => wordy,
        [first, rest @ ..] if !rest.is_empty() && first.iter().all(is_typical) => {
            let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
            let is_like_first = |name: &String| first.iter().any(|title| stem(title) == stem(name));
            usize::from(
                !rest.as_flattened().iter().any(is_like_first) && !rest[0].iter().all(is_typical),
            )
        }
        _ => 0,
    }
}
