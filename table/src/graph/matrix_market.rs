//! Matrix Market's coordinate format. Nodes are named 0, 1, … as SciPy and NetworkX read them,
//! and labelled 1, 2, … as the file counts them.

use super::draft::Draft;
use crate::Result;
use crate::text::Text;

const MAX_ORDER: usize = 1_000_000;

pub(super) fn is_matrix_market(content: &str) -> bool {
    content
        .trim_start()
        .trim_start_matches('%')
        .get(..12)
        .is_some_and(|mark| mark.eq_ignore_ascii_case("MatrixMarket"))
}

pub(super) fn read(text: &Text) -> Result<Draft> {
    let banner = text
        .content
        .trim_start()
        .lines()
        .next()
        .unwrap_or_default()
        .to_lowercase();
    if !banner.contains("coordinate") {
        return Err(text
            .error(1, "this matrix is dense")
            .remedy("save it as a sparse one, in coordinate form"));
    }
    let mut lines = text
        .content
        .lines()
        .zip(1..)
        .filter(|(line, _)| !line.trim().is_empty() && !line.trim_start().starts_with('%'));
    let (size, size_line) = lines.next().unwrap_or(("", 1));
    let size: Vec<usize> = size
        .split_whitespace()
        .map_while(|word| word.parse().ok())
        .collect();
    let (order, count) = match size[..] {
        [rows @ ..=MAX_ORDER, columns, count] if rows == columns => (rows, count),
        _ => {
            return Err(text
                .error(size_line, "this is not the size of a square matrix")
                .remedy("give NODES NODES LINKS"));
        }
    };
    let mut draft = Draft {
        directed: Some(banner.contains("general")),
        ..Draft::default()
    };
    draft.nodes = (0..order)
        .map(|node| (node.to_string(), Some((node + 1).to_string())))
        .collect();
    let mut entries = 0;
    for (line, number) in lines {
        let mut words = line.split_whitespace();
        let mut end = || {
            words
                .next()?
                .parse::<usize>()
                .ok()
                .filter(|end| (1..=order).contains(end))
        };
        let (Some(from), Some(to)) = (end(), end()) else {
            return Err(text
                .error(number, "this is not a link")
                .remedy(format!("give two numbers from 1 to {order}")));
        };
        entries += 1;
        if words.next().is_none_or(|value| value.parse() != Ok(0.0)) {
            draft
                .links
                .push(([from, to].map(|end| (end - 1).to_string()), 0));
        }
    }
    if entries != count {
        let problem = format!("{count} entries are announced, and {entries} follow");
        return Err(text
            .error(size_line, problem)
            .remedy("export the file again"));
    }
    Ok(draft)
}
