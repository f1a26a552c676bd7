//! GML: nested lists of `key value`, as the Internet Topology Zoo, NetworkX, igraph and yEd write them.

use super::draft::Draft;
use crate::Result;
use crate::text::Text;

/// Words, quoted strings and brackets, each with its offset.
fn tokens(content: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut rest = content;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with('#') {
            rest = rest
                .split_once('\n')
                .map_or("", |(_, next)| next.trim_start());
        }
        let length = match rest.chars().next()? {
            '[' | ']' => 1,
            '"' => rest[1..].find('"').map_or(rest.len(), |end| end + 2),
            _ => rest
                .find(|c: char| c.is_whitespace() || c == '[' || c == ']')
                .unwrap_or(rest.len()),
        };
        let token = (content.len() - rest.len(), &rest[..length]);
        rest = &rest[length..];
        Some(token)
    })
}

pub(super) fn is_gml(content: &str) -> bool {
    let front: Vec<&str> = tokens(content).take(40).map(|token| token.1).collect();
    front
        .windows(2)
        .any(|pair| pair[0].eq_ignore_ascii_case("graph") && pair[1] == "[")
}

/// Undoes quotes and the `&#233;` escapes that keep GML in ASCII.
fn unquote(value: &str) -> String {
    let mut pieces = value.trim_matches('"').split('&');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let escape = piece.split_once(';').and_then(|(name, rest)| match name {
            "amp" => Some(('&', rest)),
            "quot" => Some(('"', rest)),
            "lt" => Some(('<', rest)),
            "gt" => Some(('>', rest)),
            _ => Some((char::from_u32(name.strip_prefix('#')?.parse().ok()?)?, rest)),
        });
        let (first, rest) = escape.unwrap_or(('&', piece));
        plain.push(first);
        plain.push_str(rest);
    }
    plain
}

pub(super) fn read(text: &Text) -> Result<Draft> {
    let fail = |offset: usize, message: &str| text.error(text.line_at(offset), message);
    let mut draft = Draft::default();
    let mut path: Vec<(String, usize)> = Vec::new();
    let mut fields: [Option<String>; 2] = Default::default();
    let mut tokens = tokens(&text.content);
    while let Some((offset, key)) = tokens.next() {
        if key == "]" {
            let (closed, start) = path
                .pop()
                .ok_or_else(|| fail(offset, "this `]` closes nothing: remove it"))?;
            if path.len() != 1 {
                continue;
            }
            match (closed.as_str(), std::mem::take(&mut fields)) {
                ("node", [Some(id), label]) => draft.nodes.push((id, label)),
                ("edge", [Some(source), Some(target)]) => {
                    draft.links.push(([source, target], start))
                }
                ("node", _) => return Err(fail(start, "this node has no `id`: add one")),
                ("edge", _) => {
                    return Err(fail(
                        start,
                        "this edge lacks its `source` or `target`: add it",
                    ));
                }
                _ => {}
            }
            continue;
        }
        let value = tokens
            .next()
            .map(|token| token.1)
            .filter(|&value| value != "]" && key != "[");
        let value = value
            .ok_or_else(|| fail(offset, "a key here has no value: add it, or remove the key"))?;
        let key = key.to_ascii_lowercase();
        match (
            path.len(),
            path.last().map_or("", |open| &open.0),
            key.as_str(),
        ) {
            _ if value == "[" => path.push((key, offset)),
            (1, "graph", "directed") => draft.directed = Some(unquote(value) == "1"),
            (2, "node", "id") | (2, "edge", "source") => fields[0] = Some(unquote(value)),
            (2, "node", "label") | (2, "edge", "target") => fields[1] = Some(unquote(value)),
            (2, "node", "name") if fields[1].is_none() => fields[1] = Some(unquote(value)),
            _ => {}
        }
    }
    match path.pop() {
        Some((_, start)) => Err(fail(
            start,
            "this `[` is never closed: the file may have been cut short",
        )),
        None => Ok(draft),
    }
}
