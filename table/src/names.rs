//! Comparing, ordering and listing the names that users give to columns and nodes.

use std::borrow::Cow;
use std::cmp::Ordering;
use unicode_normalization::UnicodeNormalization;

/// One spelling for texts that differ only in Unicode form: composed, and of ordinary width.
pub fn normal_form(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    // Full compatibility folding would also merge `m²` with `m2`.
    let mut narrow = String::new();
    for c in text.chars() {
        match c {
            '\u{A0}' | '\u{3000}' | '\u{FF00}'..='\u{FFEF}' => {
                narrow.extend(std::iter::once(c).nfkd())
            }
            _ => narrow.push(c),
        }
    }
    narrow.nfc().collect::<String>().into()
}

/// What is left of a name when case and stray spaces do not count.
pub fn fold(name: &str) -> String {
    normal_form(name)
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase()
}

/// Whether two different names are probably one, typed two ways.
pub fn are_twins(a: &str, b: &str) -> bool {
    a != b && skeleton(a) == skeleton(b)
}

fn skeleton(name: &str) -> String {
    let folded = fold(name);
    match folded.parse::<f64>() {
        Ok(value) if value.abs() < 1e15 => value.to_string(),
        _ => folded.trim_end_matches('.').to_owned(),
    }
}

/// A remark on the first two of `names` that are twins.
pub fn remark_on_twins<S: AsRef<str>>(what: &str, names: &[S]) -> Option<String> {
    let mut seen = std::collections::HashMap::new();
    let (first, second) = names
        .iter()
        .map(S::as_ref)
        .find_map(|name| Some((seen.insert(skeleton(name), name)?, name)))?;
    Some(format!(
        "{} and {} differ only in case, spaces, zeros or a full stop, and count as two {what}",
        quote(first),
        quote(second)
    ))
}

/// Orders runs of digits by their value: `node2` before `node10`.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    fn pieces(name: &str) -> impl Iterator<Item = (bool, usize, &[u8])> {
        name.as_bytes()
            .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
            .map(|piece| {
                let is_word = !piece[0].is_ascii_digit();
                let piece = &piece[piece.iter().take_while(|&&byte| byte == b'0').count()..];
                (is_word, if is_word { 0 } else { piece.len() }, piece)
            })
    }
    pieces(a).cmp(pieces(b)).then_with(|| a.cmp(b))
}

/// A sentence that offers the nearest of `known`, or else lists them.
pub fn suggest<S: AsRef<str>>(name: &str, known: &[S]) -> String {
    let name = fold(&clip(name));
    let likeness =
        |other: &S| strsim::normalized_damerau_levenshtein(&name, &fold(&clip(other.as_ref())));
    match known
        .iter()
        .rev()
        .map(|other| (likeness(other), other))
        .max_by(|a, b| a.0.total_cmp(&b.0))
    {
        Some((likeness, nearest)) if likeness >= 0.5 => {
            format!("Did you mean {}?", quote(nearest.as_ref()))
        }
        _ => format!("Choose from {}", list(known)),
    }
}

/// Whether `typed` differs from `name` by no more than one letter in four.
pub fn is_misspelling(typed: &str, name: &str) -> bool {
    strsim::normalized_damerau_levenshtein(&fold(&clip(typed)), &fold(name)) >= 0.75
}

/// The first names in quotes, and a count of the rest.
pub fn list<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 16;
    let mut names = names.into_iter();
    let shown: Vec<String> = names
        .by_ref()
        .take(SHOWN)
        .map(|name| quote(name.as_ref()))
        .collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A user's text, made safe and short enough for a message.
pub fn quote(text: &str) -> String {
    format!("`{}`", printable(&clip(text)))
}

/// Control characters become escapes, so that a name cannot steer a terminal or reorder a line.
pub fn printable(text: &str) -> String {
    let reorders = |c: char| matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| {
            if c.is_control() || reorders(c) {
                c.escape_default().collect()
            } else {
                String::from(c)
            }
        })
        .collect()
}

fn clip(text: &str) -> String {
    text.char_indices()
        .nth(80)
        .map_or_else(|| text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}
