//! Finding the marks that divide a text, without parsing what lies between them.

/// The characters from `start` on that are in no further brackets and no quotes, each with its offset.
pub fn outside_brackets(text: &str, start: usize) -> impl Iterator<Item = (usize, char)> {
    let (mut depth, mut quote) = (0_usize, None);
    let characters = text[start..]
        .char_indices()
        .map(move |(at, c)| (start + at, c));
    characters.filter(move |&(_, c)| {
        let is_outside = depth == 0 && quote.is_none();
        match (c, quote) {
            (_, Some(open)) => quote = (c != open).then_some(open),
            ('`' | '"' | '\'', None) => quote = Some(c),
            ('(' | '[', None) => depth += 1,
            (')' | ']', None) => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_outside
    })
}
