//! A message that advises a key and a value must give a scenario that is accepted.
//!
//! `tests/fixtures/advice/cases.toml` has an entry for every text in the source that spells out a setting, and a new text
//! fails the first test until it has one.

mod sources;

use crate::support::{Ended, Sandbox, fixture};
use serde::Deserialize;
use std::collections::HashMap;
use std::path::Path;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Cases {
    no_advice: Vec<String>,
    parts: Vec<String>,
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    text: String,
    given: String,
    command: Option<String>,
    #[serde(default)]
    also: String,
    #[serde(default)]
    only_with: HashMap<String, String>,
    unprovoked: Option<String>,
}

fn cases() -> Cases {
    toml::from_str(&std::fs::read_to_string(fixture("advice/cases.toml")).unwrap()).unwrap()
}

fn texts() -> Vec<(String, String)> {
    sources::texts_with_settings(Path::new(env!("CARGO_MANIFEST_DIR")))
}

/// `changes` are `key=value`, with spaces between them. Any other word is an argument.
fn run(case: &Case, changes: &str) -> Ended {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&fixture("advice/."), ".");
    let mut policy: toml::Table = sandbox.read("policy.toml").parse().unwrap();
    let mut command = case
        .command
        .as_deref()
        .unwrap_or("run s.toml --in-process")
        .to_owned();
    for change in changes.split_whitespace() {
        let Some((key, value)) = change.split_once('=') else {
            command += &format!(" {change}");
            continue;
        };
        let table = match key {
            "format" | "min_cell" | "policy.masked" | "policy.node_column" => {
                policy.insert(key.replace("policy.", ""), value.parse().unwrap());
                continue;
            }
            "algorithm" | "mixing" | "step" | "beta" | "gamma" | "delta" | "start_bound"
            | "max_rounds" => "method",
            "edges" | "packet_loss" | "directed" | "spectrum" | "topology" | "nodes" => "network",
            "on_node_loss" => "faults",
            "masked" => "privacy",
            "period" => "track",
            _ => "problem",
        };
        command += &format!(" --set {table}.{key}={value}");
    }
    sandbox.write("policy.toml", policy.to_string());
    sandbox.run(&command)
}

/// What is wrong with the case's advice.
fn faults(case: &Case, texts: &[(String, String)]) -> Vec<String> {
    let told = match case.unprovoked {
        Some(_) => texts.iter().map(|(_, text)| format!("{text}\n")).collect(),
        None => {
            let ended = run(case, &case.given);
            ended.stdout + &ended.stderr
        }
    };
    let Some(message) = told.lines().find(|line| line.contains(&case.text)) else {
        return vec![format!("{:?} is not in: {told}", case.text)];
    };
    let spell = |(key, value): (String, String)| format!("{key}={}", value.replace(' ', ""));
    let is_given = |change: &String| {
        case.given
            .split(' ')
            .any(|given| given == change.replace('"', ""))
    };
    let advised = sources::settings(message)
        .into_iter()
        .map(spell)
        .filter(|change| !is_given(change));
    let (removals, mut advised): (Vec<String>, Vec<String>) =
        advised.partition(|change| change.ends_with('='));
    if advised.is_empty() && removals.is_empty() {
        return vec![format!("{message:?} advises nothing")];
    }
    advised.resize(advised.len().max(1), String::new());
    let refusal = |change: &String| {
        let (given, also, removals) = (&case.given, &case.also, removals.join(" "));
        let more = case.only_with.get(change).map_or("", String::as_str);
        let ended = run(case, &format!("{given} {removals} {change} {more} {also}"));
        (ended.code == Some(2))
            .then(|| format!("{message:?} advises {change}, which gives {ended:?}"))
    };
    advised.iter().filter_map(refusal).collect()
}

#[test]
fn every_text_that_spells_out_a_setting_has_a_case() {
    let (
        Cases {
            no_advice,
            parts,
            case,
        },
        mut texts,
    ) = (cases(), texts());
    texts.retain(|(_, text)| !parts.contains(text));
    let known: Vec<&String> = case
        .iter()
        .map(|case| &case.text)
        .chain(&no_advice)
        .collect();
    let unknown: Vec<_> = texts
        .iter()
        .filter(|(_, text)| !known.iter().any(|part| text.contains(*part)))
        .collect();
    assert!(
        unknown.is_empty(),
        "add these to tests/fixtures/advice/cases.toml: {unknown:#?}"
    );
    let gone: Vec<_> = known
        .iter()
        .filter(|part| !texts.iter().any(|(_, text)| text.contains(**part)))
        .collect();
    assert!(
        gone.is_empty(),
        "no text in the source holds these: {gone:#?}"
    );
}

#[test]
fn a_scenario_accepts_the_advice_that_it_is_given() {
    let texts = texts();
    let faults: Vec<String> = cases()
        .case
        .iter()
        .flat_map(|case| faults(case, &texts))
        .collect();
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}
