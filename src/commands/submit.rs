//! `dnewton submit`: hands a plan of studies to the stewards of standing sites.

use super::{Exit, keys};
use crate::{display, local, options, process};
use dnewton_agent::studies::Plan;
use dnewton_coordinator::scenario::Scenario;
use dnewton_coordinator::submission::{Proposal, Receipt};
use dnewton_proto::control::STARTUP_WAIT;
use dnewton_proto::listener::Listener;
use dnewton_proto::{Cause, Failure, signals};
use dnewton_table::names::{list, printable, quote};
use dnewton_table::{Error, Result};
use std::path::{Path, PathBuf};
use std::time::Duration;

const EXAMPLES: &str = "\
Examples:
  dnewton submit stroke-paper plan/*.toml --network network.toml --listen 0.0.0.0:7700 --key ann.pem

Nothing is computed. Once the stewards have approved the plan, run each of its studies with
`dnewton coordinator`. Submit it again to learn who has approved it.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The plan's name, which the stewards use to approve it
    name: String,
    /// The studies, each as a scenario file
    #[arg(required = true, value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,
    /// Override one key in every study, as in privacy.masked=true
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE")]
    changes: Vec<String>,
    /// The sites' network file. It supplies the settings that the studies leave out
    #[arg(long, env = "DNEWTON_NETWORK", value_name = "FILE")]
    network: Option<PathBuf>,
    /// The address on which to accept the sites, which they know as --coordinator
    #[arg(
        long,
        env = "DNEWTON_LISTEN",
        value_name = "ADDR",
        default_value = "127.0.0.1:7700"
    )]
    listen: String,
    /// Your key file from `dnewton keys`
    #[arg(long, env = "DNEWTON_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
    /// How long to wait for all sites to connect [default: 300]
    #[arg(long, env = "DNEWTON_WAIT", value_name = "SECONDS", value_parser = options::seconds)]
    wait: Option<Duration>,
}

pub fn run(options: &Options) -> Exit {
    let proposal = options.proposal()?;
    let listed = &proposal.studies[0].1.scenario.keys;
    let keys = keys::for_coordinator(options.key.as_deref(), listed)?;
    let wait = options.wait.unwrap_or(STARTUP_WAIT);
    let (mut pending, mut is_refused) = (proposal.sites(), false);
    let is_complete = process::runtime()?.block_on(async {
        let signal = signals::termination().map_err(process::system_failure)?;
        let listener = Listener::bind(&options.listen, keys, false)?;
        let submitting = proposal.submit(listener, |site, receipt| {
            pending.retain(|other| other != site);
            is_refused |= matches!(receipt, Receipt::Refused(_));
            let site = quote(site);
            display::say(match receipt {
                Receipt::Waits => {
                    format!("Site {site} has the plan, and it waits for the steward.")
                }
                Receipt::Approved => format!("Site {site} has approved the plan."),
                Receipt::Refused(failure) => {
                    format!(
                        "Site {site} refuses the plan: {}",
                        printable(&failure.message)
                    )
                }
            });
        });
        tokio::select! {
            ended = tokio::time::timeout(wait, submitting) => Ok(ended.is_ok()),
            () = signal => Err(Failure::interrupted()),
        }
    })?;
    if !is_complete {
        let message = format!(
            "gave up after {wait:?} waiting for {}. Submit the plan again once they are up",
            list(&pending)
        );
        return Err(Failure::new(Cause::Node, message));
    }
    Ok(if is_refused { 2 } else { 0 })
}

impl Options {
    fn proposal(&self) -> Result<Proposal> {
        Plan::check_name(&self.name)?;
        let studies = self.scenarios.iter().map(|path| {
            let plan = local::plan_without_rows(self.load(path)?)?;
            let label = path.file_stem().unwrap_or_default().to_string_lossy();
            Ok((label.into_owned(), plan))
        });
        let proposal = Proposal {
            name: self.name.clone(),
            studies: studies.collect::<Result<_>>()?,
        };
        proposal.check()?;
        Ok(proposal)
    }

    fn load(&self, path: &Path) -> Result<Scenario> {
        let scenario = match &self.network {
            Some(network) => Scenario::load_on(network, path, &self.changes)?,
            None => Scenario::load(Some(path), &self.changes)?,
        };
        super::coordinator::refuse_optimal(&scenario)?;
        match scenario.keys.analysts.is_empty() {
            true => Err(
                Error::new(format!("{} lists no analyst", path.display())).remedy(
                    "give the sites' network file, with `[keys]` and `[analysts]`, as `--network`",
                ),
            ),
            false => Ok(scenario),
        }
    }
}
