//! Finds every text in the product's source that spells out a key with a value.

use std::path::Path;

/// The string literals of one file, up to its unit tests.
fn literals(source: &str) -> Vec<String> {
    let (mut rest, mut found) = (source.split("#[cfg(test)]").next().unwrap(), Vec::new());
    while let Some(next) = rest.chars().next() {
        let past = |end: &str| rest.find(end).map_or("", |at| &rest[at + end.len()..]);
        if rest.starts_with("//") {
            rest = past("\n");
        } else if let Some(behind) = ["'\"'", "'\\\"'"]
            .iter()
            .find_map(|mark| rest.strip_prefix(mark))
        {
            rest = behind;
        } else if let Some((raw, behind)) = rest
            .strip_prefix("r#\"")
            .and_then(|raw| raw.split_once("\"#"))
        {
            found.push(raw.to_owned());
            rest = behind;
        } else if next == '"' {
            let (mut text, mut chars) = (String::new(), rest[1..].chars());
            while let Some(next) = chars.next().filter(|&next| next != '"') {
                match (next, if next == '\\' { chars.next() } else { None }) {
                    (_, Some('\n')) => chars = chars.as_str().trim_start().chars(),
                    (_, Some('n')) => text.push('\n'),
                    (_, escaped) => text.push(escaped.unwrap_or(next)),
                }
            }
            found.push(text);
            rest = chars.as_str();
        } else {
            rest = &rest[next.len_utf8()..];
        }
    }
    found
}

/// Each `key = value` and `--set table.key=value` in a sentence. `kind = "a" or "b"` gives two.
pub fn settings(text: &str) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for change in text.split("--set ").skip(1) {
        let change = change.split([' ', '`', '\n']).next().unwrap();
        let parts = change
            .split_once('.')
            .and_then(|(_, rest)| rest.split_once('='));
        found.extend(parts.map(|(key, value)| (key.to_owned(), value.to_owned())));
    }
    for (at, _) in text.match_indices(" = ") {
        let (before, mut rest) = (&text[..at], &text[at + 3..]);
        let key = before
            .trim_end_matches('`')
            .rsplit(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .next()
            .unwrap();
        // The entries of a table are names of the user's own.
        let is_entry = before.matches("{ ").count() > before.matches(" }").count();
        while !key.is_empty() && !is_entry {
            let end = match rest.chars().next() {
                Some('"') => rest[1..].find('"').map(|end| end + 2),
                Some('{') => rest.find('}').map(|end| end + 1),
                _ if rest.starts_with("true") || rest.starts_with("false") => {
                    rest.find('e').map(|end| end + 1)
                }
                Some('0'..='9') => Some(rest.find([' ', '`', ',']).unwrap_or(rest.len())),
                _ => None,
            };
            let Some(end) = end else { break };
            found.push((key.to_owned(), rest[..end].to_owned()));
            match [", ", " or "]
                .iter()
                .find_map(|word| rest[end..].strip_prefix(word))
            {
                Some(more) if more.starts_with('"') => rest = more,
                _ => break,
            }
        }
    }
    // As in: step = "optimal" is too slow here: use "adaptive"
    if let (Some((key, _)), Some((_, value))) = (found.first().cloned(), text.split_once("use \""))
    {
        found.push((key, format!("{:?}", value.split('"').next().unwrap())));
    }
    found
}

/// Each such text with its file, from every crate below `folder`.
pub fn texts_with_settings(folder: &Path) -> Vec<(String, String)> {
    const NO_MESSAGES: [&str; 6] = ["target", "tests", "benches", "examples", "fuzz", "python"];
    let mut found = Vec::new();
    for path in std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let name = path.file_name().unwrap().to_string_lossy();
        if path.is_dir() && !name.starts_with('.') && !NO_MESSAGES.contains(&&*name) {
            found.extend(texts_with_settings(&path));
        } else if name.ends_with(".rs") && name != "tests.rs" {
            let texts = literals(&std::fs::read_to_string(&path).unwrap()).into_iter();
            let texts = texts.filter(|text| !settings(text).is_empty());
            found.extend(texts.map(|text| (path.display().to_string(), text)));
        }
    }
    found
}

#[test]
fn settings_are_found_however_a_message_is_laid_out() {
    let source = "// a = 1\nlet (mark, text) = ('\"', \"use kind = \\\n  \\\"a\\\" or \\\"b\\\", `l2 = 1` or { c = 2 }\");";
    let found = settings(&literals(source).concat());
    let expected = [("kind", "\"a\""), ("kind", "\"b\""), ("l2", "1")];
    assert_eq!(
        found,
        expected.map(|(key, value)| (key.to_owned(), value.to_owned()))
    );
}
