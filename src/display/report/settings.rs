//! A run's settings in words.

use super::history::History;
use super::section::Section;
use serde_json::Value;

pub(super) fn section(history: &History) -> Section {
    let (about, mut section) = (&history.description, Section::new("Settings"));
    let problem = model(&about.problem);
    if !problem.is_empty() {
        section.paragraph(&format!("Problem: {problem}"));
    }
    section.paragraph(&format!("Method: {}", method(history)));
    if let Some(date) = &about.date {
        section.paragraph(&format!("The run began at {date}."));
    }
    section
}

/// Without what played no part.
fn method(history: &History) -> String {
    let about = &history.description;
    let mut parts = vec![format!("kind {}", about.kind)];
    if !matches!(about.mixing.as_str(), "exact" | "momentum") {
        parts.extend([
            format!("algorithm {}", about.algorithm),
            format!("step {}", about.step),
        ]);
    }
    parts.extend(history.beta().map(|beta| format!("beta {beta}")));
    let last_mixing = history
        .result
        .as_ref()
        .and_then(|result| result.mixing.as_ref());
    parts.push(match last_mixing.filter(|&last| *last != about.mixing) {
        Some(last) => format!("mixing {} and then {last}", about.mixing),
        None => format!("mixing {}", about.mixing),
    });
    parts.push(format!("tolerance {:e}", about.tolerance));
    parts.join(", ")
}

fn model(problem: &Value) -> String {
    let entries = problem.as_object().into_iter().flatten();
    let shown = entries.filter(|(key, _)| !["kind", "anchors", "starts"].contains(&key.as_str()));
    let parts: Vec<String> = shown
        .filter_map(|(key, value)| Some(format!("{key} {}", in_words(value)?)))
        .collect();
    parts.join("; ")
}

/// `None` for what is empty.
fn in_words(value: &Value) -> Option<String> {
    const SHOWN: usize = 40;
    let joined = |parts: Vec<String>| match parts.len() {
        0 => None,
        1..=SHOWN => Some(parts.join(", ")),
        count => Some(format!(
            "{} and {} more",
            parts[..SHOWN].join(", "),
            count - SHOWN
        )),
    };
    match value {
        Value::Null => None,
        Value::Bool(is_on) => Some(if *is_on { "yes" } else { "no" }.to_owned()),
        Value::Number(number) => Some(number.to_string()),
        Value::String(text) => Some(format!("`{}`", text.replace('`', "'"))),
        Value::Array(items) => joined(items.iter().filter_map(in_words).collect()),
        Value::Object(entries) => {
            let entry =
                |(key, value): (&String, &Value)| Some(format!("{key} = {}", in_words(value)?));
            joined(entries.iter().filter_map(entry).collect())
        }
    }
}
