//! HTML pieces. Whatever they are given is escaped, so a user's text stays text.

pub(super) fn escape(text: &str) -> String {
    [
        ("&", "&amp;"),
        ("<", "&lt;"),
        (">", "&gt;"),
        ("\"", "&quot;"),
    ]
    .iter()
    .fold(text.to_owned(), |text, (from, to)| text.replace(from, to))
}

/// What stands between backticks is shown as code.
fn prose(text: &str) -> String {
    let pieces: Vec<&str> = text.split('`').collect();
    let piece = |(place, piece): (usize, &&str)| {
        if place % 2 == 1 && place + 1 < pieces.len() {
            format!("<code>{}</code>", escape(piece))
        } else {
            escape(piece)
        }
    };
    pieces.iter().enumerate().map(piece).collect()
}

pub(super) fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", prose(text))
}

/// The first row is the header. A long table scrolls.
pub(super) fn table(rows: &[Vec<String>], class: &str) -> String {
    let line = |(index, row): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        format!(
            "<tr>{}</tr>\n",
            row.iter()
                .map(|cell| format!("<{tag}>{}</{tag}>", prose(cell)))
                .collect::<String>()
        )
    };
    format!(
        "<div class=\"scroll\"><table class=\"{class}\">\n{}</table></div>\n",
        rows.iter().enumerate().map(line).collect::<String>()
    )
}
