//! What pandas notes about the frame that it saved.

use serde_json::Value;

pub(super) const KEY: &str = "pandas";

#[derive(Default)]
pub(super) struct Notes {
    pub index: Vec<String>,
    /// Columns of periods, which are stored as counts whose unit only pandas knows.
    pub periods: Vec<String>,
}

pub(super) fn notes(json: &str) -> Option<Notes> {
    let notes: Value = serde_json::from_str(json).ok()?;
    let text = |value: &Value| value.as_str().map(str::to_owned);
    let is_period = |column: &&Value| {
        column["numpy_type"]
            .as_str()
            .is_some_and(|name| name.starts_with("period["))
    };
    let periods = notes["columns"].as_array()?.iter().filter(is_period);
    Some(Notes {
        index: notes["index_columns"]
            .as_array()?
            .iter()
            .filter_map(text)
            .collect(),
        periods: periods
            .filter_map(|column| text(&column["field_name"]))
            .collect(),
    })
}
