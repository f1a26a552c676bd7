//! Edge lists that are not plain tables, rewritten as such. Lines stay put.

/// Each mark, and whether its link is directed. A longer one stands before those that it contains.
const ARROWS: [(&str, bool); 9] = [
    ("<->", false),
    ("↔", false),
    ("-->", true),
    ("->", true),
    ("=>", true),
    ("→", true),
    (BACKWARDS, true),
    (" -- ", false),
    (" - ", false),
];
const BACKWARDS: &str = "<-";

/// For links that are all written like `a -> b`, below any header: the list, and whether it is directed.
pub(super) fn without_arrows(content: &str) -> Option<(String, bool)> {
    let links = || content.lines().filter(|line| !line.trim().is_empty());
    let last = links()
        .next_back()
        .filter(|line| !line.contains([',', '\t']) || line.starts_with('('))?;
    let (mark, is_directed) = ARROWS.into_iter().find(|(mark, _)| last.contains(mark))?;
    let plain = |line: &str| match line.trim_end().trim_end_matches(';').split_once(mark) {
        Some((to, from)) if mark == BACKWARDS => format!("{} {}\n", from.trim(), to.trim()),
        Some((from, to)) => format!("{} {}\n", from.trim(), to.trim()),
        None => format!("{line}\n"),
    };
    // In a table, such a mark may stand within a name.
    let is_table = last
        .trim_end()
        .trim_end_matches(';')
        .contains([';', '|', '"']);
    (!is_table && links().skip(1).all(|line| line.contains(mark)))
        .then(|| (content.lines().map(plain).collect(), is_directed))
}

/// NetworkX writes a node such as `(0, 1)` with no quotes, so only a separator outside brackets
/// counts. A tuple that is alone on its line is a link, as Python prints one.
pub(super) fn without_tuples(content: &str) -> Option<String> {
    let is_tuple = |line: &str| {
        line.starts_with('(')
            && line
                .split(')')
                .next()
                .is_some_and(|inside| inside.contains(','))
    };
    let plain = |line: &str| match &cells(line)[..] {
        [link] => {
            link.trim_start_matches('(')
                .trim_end_matches(')')
                .replace('\'', "\"")
                + "\n"
        }
        cells => cells.join("\t") + "\n",
    };
    content
        .lines()
        .all(|line| line.is_empty() || is_tuple(line))
        .then(|| content.lines().map(plain).collect())
}

fn cells(line: &str) -> Vec<&str> {
    let mut depth = 0_usize;
    let is_separator = |character: char| {
        match character {
            '(' => depth += 1,
            ')' => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth == 0 && matches!(character, ' ' | ',' | ';' | '\t')
    };
    line.split(is_separator)
        .filter(|cell| !cell.is_empty())
        .collect()
}
