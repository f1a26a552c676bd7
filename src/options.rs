//! The options that several commands share.

use clap::Args;
use dnewton_coordinator::folder::Locked;
use dnewton_coordinator::result::RunResult;
use dnewton_coordinator::scenario::Scenario;
use dnewton_proto::Failure;
use dnewton_table::Result;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub struct ScenarioOptions {
    /// The scenario, a TOML file. The default is the paper's case study
    pub scenario: Option<PathBuf>,
    /// Override one key of the scenario, as in method.mixing=exact. An empty value removes the key
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE")]
    pub changes: Vec<String>,
}

impl ScenarioOptions {
    pub fn load(&self) -> Result<Scenario> {
        Scenario::load(self.scenario.as_deref(), &self.changes)
    }

    /// With each key that it lacks taken from the file of a network, if one is given.
    pub fn load_on(&self, network: Option<&Path>) -> Result<Scenario> {
        match network.zip(self.scenario.as_deref()) {
            Some((network, path)) => Scenario::load_on(network, path, &self.changes),
            None => self.load(),
        }
    }
}

#[derive(Args)]
pub struct OutputOptions {
    /// Print the result as one JSON object, and nothing else on stdout
    #[arg(long)]
    pub json: bool,
    /// Write result.json, events.jsonl, run.json and any CSV tables to this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

impl OutputOptions {
    /// Locks `--out` for `prepare`, and records there if that refuses the run.
    pub fn lock_for<T>(
        &self,
        prepare: impl FnOnce() -> std::result::Result<T, Failure>,
    ) -> std::result::Result<(T, Option<Locked>), Failure> {
        let locked = self.out.as_deref().map(Locked::open).transpose()?;
        let prepared = prepare();
        if let (Err(failure), Some(locked)) = (&prepared, &locked) {
            // The refusal itself matters more than a failure to record it.
            let _ = locked.refuse(&RunResult::of_failure(failure.clone()));
        }
        Ok((prepared?, locked))
    }
}

#[derive(Args)]
pub struct ProgramOptions {
    /// For kind = "external": the program that computes each node's function, and its arguments
    #[arg(last = true, value_name = "COMMAND")]
    pub command: Vec<String>,
}

pub fn seconds(text: &str) -> std::result::Result<std::time::Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.1..=1e7).contains(seconds));
    seconds
        .map(std::time::Duration::from_secs_f64)
        .ok_or("give a number of seconds from 0.1 to 1e7")
}
