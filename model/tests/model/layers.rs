//! The crates under `model/` keep to their layers.

use std::path::{Path, PathBuf};

const FAMILIES: [&str; 5] = ["external", "formula", "grid", "locating", "statistics"];

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

/// Each file below `folder`, with its text in lower case.
fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let mut found = Vec::new();
    for path in std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            found.extend(sources(&path));
        } else {
            found.push((
                path.clone(),
                std::fs::read_to_string(path).unwrap().to_lowercase(),
            ));
        }
    }
    found
}

fn manifest(name: &str) -> String {
    std::fs::read_to_string(folder(name).join("Cargo.toml")).unwrap()
}

#[test]
fn the_interface_names_no_kind() {
    const WORDS_OF_KINDS: [&str; 16] = [
        "anchor",
        "arrival",
        "binomial",
        "cox",
        "hazard",
        "kaplan",
        "log_rank",
        "log-rank",
        "poisson",
        "propensity",
        "random effect",
        "random_effect",
        "regression",
        "survival",
        " tag ",
        "kind = \\\"",
    ];
    // Some names are also ordinary words, so those count only as a whole text or a path.
    let names =
        dnewton_model::kinds::names().map(|name| [format!(" \"{name}\""), format!("_{name}::")]);
    for (path, text) in sources(&folder("interface/src")) {
        let text = text.split("#[cfg(test)]").next().unwrap();
        let mut words = WORDS_OF_KINDS
            .into_iter()
            .chain(names.as_flattened().iter().map(String::as_str));
        assert_eq!(
            words.find(|word| text.contains(word)),
            None,
            "{}",
            path.display()
        );
    }
}

#[test]
fn no_family_of_kinds_knows_another() {
    for name in FAMILIES.iter().chain(&["interface"]) {
        for other in FAMILIES.iter().chain(&["model"]) {
            assert!(
                !manifest(name).contains(&format!("\ndnewton-{other}")),
                "{name} depends on {other}"
            );
        }
    }
}

#[test]
fn a_family_of_regressions_is_one_folder_and_its_line_in_the_list() {
    let mut naming = Vec::new();
    for name in FAMILIES.iter().chain(&["interface", "."]) {
        for (path, text) in sources(&folder(name).join("src")) {
            let lines = text
                .lines()
                .filter(|line| line.contains("negative") && line.contains("binomial"));
            if !path.parent().unwrap().ends_with("negative_binomial") {
                naming.extend(lines.map(|line| line.trim().to_owned()));
            }
        }
    }
    assert_eq!(
        naming,
        [
            "pub mod negative_binomial;",
            "dnewton_statistics::negative_binomial::kind,"
        ]
    );
}

/// A crate with no unit tests is spared a second build.
#[test]
fn no_unit_test_is_left_out_of_the_build() {
    for name in FAMILIES.iter().chain(&["interface", "."]) {
        let has_tests = sources(&folder(name).join("src"))
            .iter()
            .any(|(_, text)| text.contains("#[test]"));
        assert!(
            !(has_tests && manifest(name).contains("\ntest = false")),
            "{name} has `test = false`"
        );
    }
}
