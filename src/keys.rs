//! `dnewton keys`: a run's TLS keys.

use crate::cli::ScenarioOptions;
use crate::files::{self, COORDINATOR, stem};
use crate::local::Local;
use crate::{Exit, display};
use dnewton_coordinator::plan::Plan;
use dnewton_proto::tls::{self, Keys, Party};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  dnewton keys fit.toml --out keys")]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// The folder to write. Existing keys are never replaced
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub fn run(options: &Options) -> Exit {
    let scenario = options.scenario.load()?;
    let has_table = scenario.data.as_ref().is_some_and(|path| path.exists());
    let names = if has_table { Local::load(scenario, &[])?.plan } else { Plan::new(scenario, None)? }.names;
    let stems = names.iter().map(|name| stem(name)).chain([COORDINATOR.to_owned()]);
    let paths: Vec<PathBuf> = stems.map(|stem| options.out.join(format!("{stem}.pem"))).collect();
    files::refuse_existing(&paths)?;
    files::make_folder(&options.out, 0o700)?;
    paths.iter().zip(issue(&names)?).try_for_each(|(path, pem)| files::write_new(path, pem, 0o600))?;
    display::say(format_args!(
        "Wrote {} keys to {}. Give each host only its own.",
        paths.len(),
        options.out.display()
    ));
    for (name, path) in names.iter().zip(&paths).filter(|(name, _)| stem(name) != **name) {
        display::say(format_args!("  {name}: {}", path.display()));
    }
    Ok(0)
}

/// One PEM text per node, and last the coordinator's.
pub fn issue(names: &[String]) -> Result<Vec<String>, String> {
    tls::issue(&names.iter().map(|name| Party::Node(name)).chain([Party::Coordinator]).collect::<Vec<_>>())
}

/// `path`, or the file of this stem if `path` is a folder.
pub fn file(path: &Path, stem: &str) -> PathBuf {
    if path.is_dir() { path.join(format!("{stem}.pem")) } else { path.to_owned() }
}

pub fn for_coordinator(path: Option<&Path>) -> Result<Option<Keys>, String> {
    path.map(|path| Keys::load(&file(path, COORDINATOR), Some(Party::Coordinator))).transpose()
}
