//! `dnewton init`: writes one of the folders in `examples/`.

use super::Exit;
use crate::{display, files};
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Example {
    /// Locate a tag from its distances to eight anchors
    Localization,
    /// A linear model across eleven firms, on Grunfeld's investment data
    Regression,
    /// A Cox model of a trial at four hospitals
    Survival,
    /// A consortium of four hospitals, each with its own table and policy
    Study,
    /// Follow two moving tags from six anchors
    Tracking,
    /// A dose-response curve, given as a formula
    Formula,
    /// The state of a power grid in four areas, with one bad meter
    Grid,
    /// Another grid, written as a formula with indexed parameters
    GridFormula,
    /// Six anchors find their own positions from the distances between them
    Survey,
    /// A logistic model computed by a Python program
    External,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  dnewton init regression && dnewton run regression.toml")]
pub struct Options {
    example: Example,
    /// The folder to write to. Existing files are never replaced
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

macro_rules! embed {
    ($folder:literal: $($file:literal),+) => {
        &[$(($file, include_str!(concat!("../../examples/", $folder, "/", $file)))),+]
    };
}

/// A file for each value in the table's first column, whose rows stand together.
fn each_sites_table(table: &str) -> Vec<(String, String)> {
    let lines: Vec<&str> = table.lines().collect();
    let site = |line: &str| line.split(',').next().unwrap_or_default().to_owned();
    let file = |rows: &[&str]| {
        (
            format!("{}.csv", site(rows[0])),
            format!("{}\n{}\n", lines[0], rows.join("\n")),
        )
    };
    lines[1..]
        .chunk_by(|a, b| site(a) == site(b))
        .map(file)
        .collect()
}

pub fn run(options: &Options) -> Exit {
    let (contents, program): (&[(&str, &str)], &str) = match options.example {
        Example::Localization => (
            embed!("localization": "localization.toml", "ranges.csv"),
            "",
        ),
        Example::Regression => (embed!("regression": "regression.toml", "grunfeld.csv"), ""),
        Example::Survival => (embed!("survival": "survival.toml", "patients.csv"), ""),
        Example::Study => (
            embed!("study": "study.toml", "cohort.csv", "network.toml", "policy.toml",
                "plan/first-table.toml", "plan/curves.toml", "plan/main.toml",
                "plan/response.toml", "plan/weighted.toml"),
            "",
        ),
        Example::Tracking => (
            embed!("tracking": "tracking.toml", "readings.csv", "anchors.csv"),
            "",
        ),
        Example::Formula => (embed!("formula": "formula.toml", "assay.csv"), ""),
        Example::Grid => (embed!("grid": "grid.toml", "case.m", "meters.csv"), ""),
        Example::GridFormula => (
            embed!("grid-formula": "grid.toml", "meters.csv", "borders.csv"),
            "",
        ),
        Example::Survey => (
            embed!("survey": "survey.toml", "pairs.csv", "rough.csv"),
            " --out survey",
        ),
        Example::External => (
            embed!("external": "external.toml", "trial.csv", "model.py"),
            " -- python3 model.py",
        ),
    };
    let mut contents: Vec<(String, String)> = contents
        .iter()
        .map(|&(name, content)| (name.to_owned(), content.to_owned()))
        .collect();
    if matches!(options.example, Example::Study) {
        contents.extend(each_sites_table(&contents[1].1));
    }
    files::refuse_existing(contents.iter().map(|(name, _)| options.out.join(name)))?;
    contents
        .iter()
        .try_for_each(|(name, content)| files::write(&options.out.join(name), content))?;
    let names: Vec<&str> = contents.iter().map(|file| file.0.as_str()).collect();
    let place = if options.out.as_os_str() == "." {
        "Next".to_owned()
    } else {
        format!("Next, in {}", options.out.display())
    };
    display::say(format_args!(
        "Wrote {}. {place}:\n  dnewton run {}{program}",
        names.join(", "),
        names[0]
    ));
    Ok(0)
}
