//! The tables of keys in a page. Each follows a line such as `<!-- keys: faults log -->`, which names
//! tables, or `top` for the top level. With `for` and kinds behind them, it takes those kinds' own keys.

use dnewton_model::key::KeyDefault;
use dnewton_model::keys::FITTING;
use dnewton_model::kinds::{self, KeyRow};

/// Every row must find its place.
pub fn fill(page: &str, mut rows: Vec<KeyRow>) -> String {
    let (mut filled, mut lines) = (String::new(), page.lines().peekable());
    while let Some(line) = lines.next() {
        filled += &format!("{line}\n");
        let Some(wanted) = line
            .strip_prefix("<!-- keys: ")
            .and_then(|rest| rest.strip_suffix(" -->"))
        else {
            continue;
        };
        lines.next_if(|line| line.is_empty());
        while lines.next_if(|line| line.starts_with('|')).is_some() {}
        lines.next_if(|line| line.is_empty());
        let (tables, kinds) = wanted.split_once(" for ").unwrap_or((wanted, ""));
        let is_wanted = |row: &mut KeyRow| {
            let table = Some(row.key.table()).filter(|table| !table.is_empty());
            let is_general =
                row.kinds.is_empty() || FITTING.iter().any(|key| key.path == row.key.path);
            tables.split(' ').any(|name| name == table.unwrap_or("top"))
                && (is_general || kinds.split(' ').any(|kind| row.kinds.contains(&kind)))
        };
        let chosen: Vec<KeyRow> = rows.extract_if(.., is_wanted).collect();
        filled += &format!("\n{}\n", markdown(&chosen, tables.contains(' ')));
    }
    assert!(
        rows.is_empty(),
        "the page has no table for {}",
        rows[0].key.path
    );
    filled
}

fn markdown(rows: &[KeyRow], shows_tables: bool) -> String {
    const KINDS: usize = 3;
    let header = ["Key", "Value", "Default", "Kinds", "Meaning"].map(String::from);
    let cells = |row: &KeyRow| {
        let key = &row.key;
        let default = match key.default {
            KeyDefault::None => String::new(),
            KeyDefault::Required => "required".to_owned(),
            KeyDefault::Value(value) => format!("`{value}`"),
            KeyDefault::Words(words) => words.to_owned(),
        };
        let name = format!("`{}`", if shows_tables { key.path } else { key.name() });
        [
            name,
            value(&key.value.description()),
            default,
            served(&row.kinds),
            key.meaning.to_owned(),
        ]
    };
    let has_kinds = rows.iter().any(|row| !row.kinds.is_empty());
    let line = |cells: [String; 5]| {
        let shown = cells
            .iter()
            .enumerate()
            .filter(|(place, _)| has_kinds || *place != KINDS);
        let cells: String = shown
            .map(|(_, cell)| format!(" {} |", cell.replace('|', "\\|")))
            .collect();
        format!("|{cells}\n")
    };
    let rule = ["---"; 5].map(String::from);
    [header, rule]
        .into_iter()
        .chain(rows.iter().map(cells))
        .map(line)
        .collect()
}

/// With each example as code.
fn value(description: &str) -> String {
    let (mut text, mut depth) = (String::new(), 0);
    for letter in description.chars() {
        depth -= i32::from(matches!(letter, ']' | '}'));
        match letter {
            '[' | '{' if depth == 0 => text.extend(['`', letter]),
            ']' | '}' if depth == 0 => text.extend([letter, '`']),
            _ => text.push(letter),
        }
        depth += i32::from(matches!(letter, '[' | '{'));
    }
    text
}

fn served(served: &[&str]) -> String {
    let (own, others): (Vec<_>, Vec<_>) = kinds::names()
        .into_iter()
        .partition(|kind| served.contains(kind));
    let list = |names: &[&str]| format!("`{}`", names.join("`, `"));
    match (own.len(), others.len()) {
        (0, _) | (_, 0) => "all".to_owned(),
        (_, 1..=4) => format!("all but {}", list(&others)),
        _ => list(&own),
    }
}
