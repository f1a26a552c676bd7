//! `dnewton keys`: a site's own key, or all keys of a run.

use super::Exit;
use crate::display;
use crate::files::{self, COORDINATOR, stem};
use crate::local::Local;
use crate::options::ScenarioOptions;
use dnewton_agent::settings::load_keys;
use dnewton_coordinator::plan::Plan;
use dnewton_proto::keys::{self, Keys, Party};
use dnewton_proto::public_key::Listed;
use dnewton_table::{Error, Result};
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  dnewton keys --node north --out north.pem     a site's own key; prints its line for [keys]
  dnewton keys --node coordinator --out coordinator.pem
  dnewton keys fit.toml --out keys              every key of a run that one person operates";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// Make one key, for the site or analyst of this name, and print its public key
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    node: Option<String>,
    /// The folder to write the keys to, or with --node the key file. Existing keys are never replaced
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
}

pub fn run(options: &Options) -> Exit {
    if let Some(node) = &options.node {
        let (pem, public) = keys::make_own()?;
        files::refuse_existing([&options.out])?;
        options
            .out
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .map_or(Ok(()), |folder| files::make_folder(folder, 0o700))?;
        files::write_new(&options.out, pem, 0o600)?;
        display::warn(format_args!(
            "Wrote {}. Keep that file to yourself, and share the line below. A site's line goes under [keys], and an \
             analyst's goes under [analysts]:",
            options.out.display()
        ));
        display::say(
            toml::Table::from_iter([(node.clone(), public.to_string().into())])
                .to_string()
                .trim_end(),
        );
        return Ok(0);
    }
    let scenario = options.scenario.load()?;
    let has_table = scenario.data.as_ref().is_some_and(|path| path.exists());
    let names = if has_table {
        Local::load(scenario, &[])?.plan
    } else {
        Plan::new(scenario, None)?
    }
    .names;
    let stems = names
        .iter()
        .map(|name| stem(name))
        .chain([COORDINATOR.to_owned()]);
    let paths: Vec<PathBuf> = stems
        .map(|stem| options.out.join(format!("{stem}.pem")))
        .collect();
    files::refuse_existing(&paths)?;
    files::make_folder(&options.out, 0o700)?;
    paths
        .iter()
        .zip(issue(&names)?)
        .try_for_each(|(path, pem)| files::write_new(path, pem, 0o600))?;
    files::write(&options.out.join(NAMES), names.join("\n") + "\n")?;
    display::say(format_args!(
        "Wrote {} keys to {}. Give each host only its own.",
        paths.len(),
        options.out.display()
    ));
    for (name, path) in names
        .iter()
        .zip(&paths)
        .filter(|(name, _)| stem(name) != **name)
    {
        display::say(format_args!("  {name}: {}", path.display()));
    }
    Ok(0)
}

/// In a key folder: the nodes in the scenario's order, one per line.
const NAMES: &str = "nodes.txt";

/// The node that a launcher's rank stands for, as far as its key folder tells.
pub fn name_of_rank(folder: &Path, rank: usize) -> Option<String> {
    if let Ok(names) = std::fs::read_to_string(folder.join(NAMES)) {
        return names.lines().nth(rank).map(str::to_owned);
    }
    // With no list, the names are taken to be in natural order, as a table's are.
    let stems = std::fs::read_dir(folder).ok()?.filter_map(|entry| {
        Some(
            entry
                .ok()?
                .file_name()
                .to_str()?
                .strip_suffix(".pem")?
                .to_owned(),
        )
    });
    let mut names: Vec<String> = stems.filter(|name| name != COORDINATOR).collect();
    names.sort_by(|a, b| dnewton_table::names::natural_order(a, b));
    names
        .into_iter()
        .nth(rank)
        .filter(|_| !folder.join(format!("{rank}.pem")).exists())
}

/// One PEM text per node, and last the coordinator's.
pub fn issue(names: &[String]) -> Result<Vec<String>> {
    keys::issue(
        &names
            .iter()
            .map(|name| Party::Node(name))
            .chain([Party::Coordinator])
            .collect::<Vec<_>>(),
    )
    .map_err(Error::new)
}

/// Where `[keys]` lists only the sites, any key will do, and one is made if none is given.
pub fn for_coordinator(path: Option<&Path>, listed: &Listed) -> Result<Option<Keys>> {
    match path {
        Some(path) => load_keys(
            &files::key_file(path, COORDINATOR),
            listed,
            Some(Party::Coordinator),
        )
        .map(Some),
        None if listed.is_empty() => Ok(None),
        None if !listed.analysts.is_empty() => Err(Error::new(
            "the scenario lists the keys of those who may coordinate",
        )
        .remedy("give yours as `--key`")),
        None => keys::make_own()
            .and_then(|(pem, _)| Keys::from_pem(&pem, listed))
            .map(Some)
            .map_err(Error::new),
    }
}
