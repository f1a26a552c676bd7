//! The table of keys as a JSON Schema of draft 7, which editors of TOML understand.

use dnewton_model::key::{Form, Key};
use dnewton_model::kinds::{self, KeyRow};
use serde_json::{Value, json};
use std::ops::Bound;

pub fn of(rows: &[KeyRow]) -> Value {
    let object = json!({"type": "object", "additionalProperties": false});
    let mut root = json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": "A dnewton scenario"});
    root.as_object_mut()
        .unwrap()
        .extend(object.as_object().unwrap().clone());
    for KeyRow { key, .. } in rows {
        let table = match key.table() {
            "" => &mut root,
            name => &mut root["properties"][name],
        };
        if table.is_null() {
            *table = object.clone();
        }
        let place = &mut table["properties"][key.name()];
        *place = match place.take() {
            Value::Null => property(key),
            other => json!({"anyOf": [other, property(key)]}),
        };
    }
    let of_kind = |kind: &str| {
        let own = rows.iter().filter(|row| {
            row.key.table() == "problem" && (row.kinds.is_empty() || row.kinds.contains(&kind))
        });
        json!({
            "if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]},
            "then": {"propertyNames": {"enum": Vec::from_iter(own.map(|row| row.key.name()))}},
        })
    };
    root["properties"]["problem"]["allOf"] = kinds::names().into_iter().map(of_kind).collect();
    root
}

fn property(key: &Key) -> Value {
    let mut property = form(&key.value.form);
    property["description"] = without_links(key.meaning).into();
    if let Some(default) = key.default_value() {
        property["default"] = json!(default);
    }
    property
}

/// They lead from the reference page, and nowhere from an editor.
fn without_links(markdown: &str) -> String {
    let Some((front, rest)) = markdown.split_once("](") else {
        return markdown.to_owned();
    };
    let (before, label) = front.rsplit_once('[').unwrap();
    format!(
        "{before}{label}{}",
        without_links(rest.split_once(')').unwrap().1)
    )
}

fn form(given: &Form) -> Value {
    let range = |kind: &str, least: Bound<f64>, most: Bound<f64>| {
        let mut range = json!({"type": kind});
        for (bound, closed, open) in [
            (least, "minimum", "exclusiveMinimum"),
            (most, "maximum", "exclusiveMaximum"),
        ] {
            match bound {
                Bound::Included(limit) => range[closed] = limit.into(),
                Bound::Excluded(limit) => range[open] = limit.into(),
                Bound::Unbounded => {}
            }
        }
        range
    };
    match *given {
        Form::Flag => json!({"type": "boolean"}),
        Form::Text | Form::File => json!({"type": "string"}),
        Form::Name => json!({"type": ["string", "integer"]}),
        Form::Cell => json!({"type": ["string", "number", "boolean"]}),
        Form::Number(least, most) => range("number", least, most),
        Form::Whole(least, most) => range("integer", least, most),
        Form::Choice(names) => json!({"enum": names()}),
        Form::List(item) => json!({"type": "array", "items": form(item)}),
        Form::Table(entry) => json!({"type": "object", "additionalProperties": form(entry)}),
        Form::Either(forms) => json!({"anyOf": Vec::from_iter(forms.iter().map(form))}),
    }
}
