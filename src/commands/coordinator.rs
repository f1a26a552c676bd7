//! `dnewton coordinator`: the coordinator alone.

use super::{Exit, keys};
use crate::display::watcher::Follower;
use crate::options::{self, OutputOptions, ScenarioOptions};
use crate::{local, process};
use dnewton_coordinator::folder::Folder;
use dnewton_coordinator::scenario::Scenario;
use dnewton_coordinator::server::{self, Outside};
use dnewton_proto::control::STARTUP_WAIT;
use dnewton_proto::listener::Listener;
use dnewton_proto::{Failure, signals};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

const EXAMPLES: &str = "\
Examples:
  dnewton coordinator fit.toml --listen 127.0.0.1:7700 --out out
  dnewton coordinator fit.toml --listen 0.0.0.0:7700 --key keys/coordinator.pem";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// The network file of standing sites. It supplies the settings that the scenario leaves out
    #[arg(
        long,
        env = "DNEWTON_NETWORK",
        value_name = "FILE",
        requires = "scenario"
    )]
    network: Option<PathBuf>,
    /// The address on which to accept agents. Any address other than loopback needs --key or --insecure
    #[arg(
        long,
        env = "DNEWTON_LISTEN",
        value_name = "ADDR",
        default_value = "127.0.0.1:7700"
    )]
    listen: String,
    #[command(flatten)]
    pub output: OutputOptions,
    /// The coordinator's or the analyst's key file from `dnewton keys`, or the folder that holds it
    #[arg(long, alias = "keys", env = "DNEWTON_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
    /// Allow listening on an address other than loopback without a key. Anyone on the network can then
    /// read the run or take a node's place
    #[arg(long, env = "DNEWTON_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// How long to wait for all agents to connect [default: 300]
    #[arg(long, env = "DNEWTON_WAIT", value_name = "SECONDS", value_parser = options::seconds)]
    wait: Option<Duration>,
    /// Stop when stdin closes, as it does when the calling program is killed
    #[arg(long, hide = true)]
    attached: bool,
}

pub fn run(options: &Options, logs_json: bool, open_files: u64) -> Exit {
    let launched = Instant::now();
    if options.attached {
        std::thread::spawn(process::stop_when_stdin_closes);
    }
    process::runtime()?.block_on(async {
        let (_outside, news) = outside(options.attached)?;
        let ((plan, listener), locked) = options.output.lock_for(|| {
            let scenario = options.scenario.load_on(options.network.as_deref())?;
            refuse_optimal(&scenario)?;
            let plan = local::plan_without_rows(scenario)?;
            process::check_open_files(2 * plan.names.len(), open_files)?;
            let keys = keys::for_coordinator(options.key.as_deref(), &plan.scenario.keys)?;
            if keys.is_none() && plan.scenario.problem.is_masked() {
                return Err(plan
                    .scenario
                    .error(
                        "privacy.masked",
                        "needs keys, to sign the masks' seeds with: see `dnewton keys`",
                    )
                    .into());
            }
            Ok((
                plan,
                Listener::bind(&options.listen, keys, options.insecure)?,
            ))
        })?;
        let mut follower = Follower::new(
            &plan,
            locked.map(|locked| Folder::new(locked, &plan, Vec::new())),
            options.output.json,
            logs_json,
        );
        let result = server::serve(
            &plan,
            listener,
            news,
            &mut follower,
            launched,
            options.wait.unwrap_or(STARTUP_WAIT),
        )
        .await;
        Ok(follower.finish(&result))
    })
}

pub fn refuse_optimal(scenario: &Scenario) -> dnewton_table::Result<()> {
    let complaint = "= \"optimal\" needs every node's Hessian at the solution, so it is only for data \
                     on one machine (`run`, `plan`, `compare`): use \"adaptive\"";
    if scenario.wants_optimal {
        Err(scenario.error("method.step", complaint))
    } else {
        Ok(())
    }
}

/// A channel to the coordinator's loop, on which a signal arrives by itself.
pub fn outside(
    stops_agents: bool,
) -> Result<(UnboundedSender<Outside>, UnboundedReceiver<Outside>), Failure> {
    let (sender, receiver) = mpsc::unbounded_channel();
    let (signal, interrupt) = (
        signals::termination().map_err(process::system_failure)?,
        sender.clone(),
    );
    tokio::spawn(async move {
        signal.await;
        let _ = interrupt.send(Outside::Interrupt { stops_agents });
    });
    Ok((sender, receiver))
}
