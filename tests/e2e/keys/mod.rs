//! The reference pages, the JSON Schema and Python's list all say what the table of keys says.
//! `DNEWTON_UPDATE=1 cargo test --test e2e keys::` writes them again.

mod page;
mod schema;

use crate::support::Sandbox;
use dnewton_coordinator::keys::table;
use dnewton_coordinator::scenario::Scenario;
use dnewton_model::document::names_by_table;
use dnewton_model::key::{Form, Key, KeyDefault};
use dnewton_model::kinds::{self, KeyRow};
use std::path::Path;

/// `generate` is given the file as it is.
#[track_caller]
fn assert_generated(file: &str, generate: impl FnOnce(&str) -> String) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
    let stored = std::fs::read_to_string(&path).unwrap_or_default();
    let due = generate(&stored);
    if std::env::var_os("DNEWTON_UPDATE").is_some() {
        return std::fs::write(path, due).unwrap();
    }
    assert!(
        stored == due,
        "{file} differs from the table of keys, first at {:?}. Set DNEWTON_UPDATE=1 to write it again",
        stored
            .lines()
            .zip(due.lines())
            .find(|(stored, due)| stored != due)
    );
}

fn declared() -> Vec<Key> {
    table().iter().map(|row| row.key).collect()
}

#[test]
fn the_reference_pages_have_each_key_as_it_is_declared() {
    assert_generated("docs/scenario.md", |text| page::fill(text, table()));
    let row = |key| KeyRow {
        key,
        kinds: Vec::new(),
    };
    let policy = dnewton_agent::policy::keys::all().into_iter().map(row);
    assert_generated("docs/policy.md", |text| page::fill(text, policy.collect()));
}

#[test]
fn the_json_schema_is_that_of_the_table() {
    assert_generated("docs/scenario.schema.json", |_| {
        format!("{:#}\n", schema::of(&table()))
    });
}

fn takes_file(form: &Form) -> bool {
    matches!(form, Form::File)
        || matches!(form, Form::Either(forms) if forms.iter().any(takes_file))
}

#[test]
fn pythons_list_is_that_of_the_table() {
    let mut text = "\"\"\"A scenario's keys. Generated from the table of keys, by the test `keys::`.\"\"\"\n\n\
                    # The top level has the empty name.\nKEYS = {\n"
        .to_owned();
    for (table, names) in names_by_table(&declared()) {
        let lines: String = names
            .iter()
            .map(|name| format!("        {name:?},\n"))
            .collect();
        text += &format!("    {table:?}: [\n{lines}    ],\n");
    }
    text += "}\n# The keys that may name a file.\nFILES = [\n";
    for key in declared().iter().filter(|key| takes_file(&key.value.form)) {
        text += &format!("    ({:?}, {:?}),\n", key.table(), key.name());
    }
    assert_generated("python/dnewton/_keys.py", |_| text + "]\n");
}

#[test]
fn every_default_is_a_value_that_its_key_takes() {
    for key in declared()
        .into_iter()
        .chain(dnewton_agent::policy::keys::all())
    {
        assert!(
            key.default_value()
                .is_none_or(|value| key.value.form.admits(&value)),
            "{}",
            key.path
        );
    }
}

/// The solver applies these itself, since to give one is also to choose a method.
#[test]
fn the_declared_defaults_of_the_method_are_the_solvers() {
    let sandbox = Sandbox::with(&[("s.toml", "[problem]\nkind = 'squared-range'")]);
    let method = |changes: &[String]| {
        let method = Scenario::load(Some(&sandbox.path("s.toml")), changes)
            .unwrap()
            .method;
        (method.algorithm, method.step, method.tolerance)
    };
    let spelled = |key: &Key| match key.default {
        KeyDefault::Value(value) if key.table() == "method" => {
            Some(format!("{}={value}", key.path))
        }
        _ => None,
    };
    let changes: Vec<String> = declared().iter().filter_map(spelled).collect();
    assert!(changes.len() >= 3 && method(&changes) == method(&[]));
}

#[test]
fn a_kind_refuses_just_the_keys_that_the_table_denies_it() {
    let (sandbox, rows) = (Sandbox::new(), table());
    let of_kinds = || {
        rows.iter()
            .filter(|row| row.key.table() == "problem" && !row.kinds.is_empty())
    };
    for kind in kinds::names() {
        for key in of_kinds().map(|row| row.key) {
            sandbox.write(
                "s.toml",
                format!("[problem]\nkind = {kind:?}\n{} = 1", key.name()),
            );
            let error = Scenario::load(Some(&sandbox.path("s.toml")), &[]).err();
            let refusal = format!("line 3: `{}` has no use with this `kind`, wh", key.path);
            let is_refused = error
                .as_ref()
                .is_some_and(|error| error.to_string().contains(&refusal));
            let is_taken =
                of_kinds().any(|row| row.key.path == key.path && row.kinds.contains(&kind));
            assert_ne!(is_refused, is_taken, "{kind}, {}: {error:?}", key.path);
        }
    }
}
