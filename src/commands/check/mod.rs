//! `dnewton check`: each node's derivatives, a study against a site's terms, or an audit file.

mod derivatives;
mod terms;

use super::Exit;
use crate::display;
use crate::options::{ProgramOptions, ScenarioOptions};
use dnewton_agent::audit::Verified;

const EXAMPLES: &str = "\
Examples:
  dnewton check study.toml --policy policy.toml --node north --data north.csv
  dnewton check external.toml -- python3 model.py

With --policy, --node or --data it tells what a site would send, and exits with 2 if the site would refuse.
Otherwise it exits with 1 if a derivative is off by over 1e-5. It opens no connection.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    #[command(flatten)]
    site: terms::Options,
    /// Only verify the chain of hashes in this audit file
    #[arg(long, value_name = "FILE", conflicts_with = "site")]
    audit: Option<std::path::PathBuf>,
    #[command(flatten)]
    program: ProgramOptions,
}

pub fn run(options: &Options) -> Exit {
    if let Some(path) = &options.audit {
        return verify_audit(path);
    }
    let (scenario, command) = (options.scenario.load()?, &options.program.command);
    match options.site.is_given() {
        true => terms::run(&options.site, scenario, command),
        false => derivatives::run(scenario, command),
    }
}

fn verify_audit(path: &std::path::Path) -> Exit {
    let Verified {
        lines,
        unchained,
        torn,
        last_hash,
    } = dnewton_agent::audit::verify(path)?;
    display::say(format_args!(
        "The chain holds over {} lines. The last has the hash {last_hash}.",
        lines - unchained
    ));
    for line in torn {
        display::say(format_args!(
            "Line {line} was cut short, as by a full disk. Only a copy can show that no line is missing just before it."
        ));
    }
    if unchained > 0 {
        display::say(format_args!(
            "The first {unchained} lines have no chain, and only the last of them is covered."
        ));
    }
    Ok(0)
}
