//! Text as HTML. Whatever is given is escaped, so a user's text stays text.

use crate::display::chart::drawing::escape;

/// What stands between backticks is shown as code.
pub(super) fn prose(text: &str) -> String {
    let pieces: Vec<&str> = text.split('`').collect();
    let piece = |(place, piece): (usize, &&str)| {
        let lines = Vec::from_iter(piece.split('\n').map(escape)).join("\n");
        if place % 2 == 1 && place + 1 < pieces.len() {
            format!("<code>{lines}</code>")
        } else {
            lines
        }
    };
    pieces.iter().enumerate().map(piece).collect()
}

pub(super) fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", prose(text))
}

pub(super) fn list(items: &[String]) -> String {
    if items.is_empty() {
        return String::new();
    }
    let item = |item: &String| format!("<li>{}</li>\n", prose(item));
    format!("<ul>\n{}</ul>\n", String::from_iter(items.iter().map(item)))
}

/// A message, with a capital and a full stop.
pub(super) fn sentence(message: &str) -> String {
    let mut sentence = format!("{}.", message.trim_end_matches('.'));
    // The name of a file or a key stays as it is spelled, and so does a symbol such as χ.
    let first_word = message.split(' ').next().unwrap_or_default();
    if let Some(first) = sentence
        .get_mut(..1)
        .filter(|_| !first_word.contains(['.', '_']))
    {
        first.make_ascii_uppercase();
    }
    sentence
}
