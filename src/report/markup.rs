//! HTML pieces. Whatever they are given is escaped, so a user's text stays text.

pub(super) fn escape(text: &str) -> String {
    [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")]
        .iter()
        .fold(text.to_owned(), |text, (from, to)| text.replace(from, to))
}

pub(super) fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", escape(text))
}

/// The first row is the header. A long table scrolls.
pub(super) fn table(rows: &[Vec<String>], class: &str) -> String {
    let line = |(index, row): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        format!(
            "<tr>{}</tr>\n",
            row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>()
        )
    };
    format!(
        "<div class=\"scroll\"><table class=\"{class}\">\n{}</table></div>\n",
        rows.iter().enumerate().map(line).collect::<String>()
    )
}
