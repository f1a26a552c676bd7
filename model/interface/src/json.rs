//! Lines of JSON as other programs write them.

use std::borrow::Cow;

/// Python writes these, though JSON has no such numbers.
const NOT_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// The line with `null` for each number that is not finite.
pub fn strict_json(line: &str) -> Cow<'_, str> {
    let mut rest = line.trim_start_matches('\u{FEFF}');
    if !NOT_FINITE.iter().any(|word| rest.contains(word)) {
        return rest.into();
    }
    let (mut strict, mut is_quoted, mut is_escaped) = (String::new(), false, false);
    while let Some(next) = rest.chars().next() {
        let behind = NOT_FINITE.iter().find_map(|word| rest.strip_prefix(word));
        if let Some(behind) = behind.filter(|_| !is_quoted) {
            strict.push_str("null");
            rest = behind;
            continue;
        }
        is_quoted ^= next == '"' && !is_escaped;
        is_escaped = next == '\\' && !is_escaped;
        strict.push(next);
        rest = &rest[next.len_utf8()..];
    }
    strict.into()
}

#[test]
fn only_bare_words_stand_for_numbers_that_are_not_finite() {
    assert_eq!(
        strict_json(r#"{"NaN": NaN, "é\"NaN\\": [-Infinity, Infinity, -1]}"#),
        r#"{"NaN": null, "é\"NaN\\": [null, null, -1]}"#
    );
}
