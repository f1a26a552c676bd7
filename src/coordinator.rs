//! `dnewton coordinator`: the coordinator alone.

use crate::cli::{self, OutputOptions, ScenarioOptions};
use crate::display::watcher::Follower;
use crate::local::{self, Local};
use crate::{Exit, keys};
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::{Scenario, Source};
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
    /// Where to accept agents. Beyond loopback it needs --key or --insecure
    #[arg(long, env = "DNEWTON_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700")]
    listen: String,
    #[command(flatten)]
    pub output: OutputOptions,
    /// coordinator.pem from `dnewton keys`, or the folder that holds it
    #[arg(long, alias = "keys", env = "DNEWTON_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
    /// Allow listening beyond loopback with no key
    #[arg(long, env = "DNEWTON_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// How long to wait for all agents [default: 300]
    #[arg(long, env = "DNEWTON_WAIT", value_name = "SECONDS", value_parser = cli::seconds)]
    wait: Option<Duration>,
}

pub fn run(options: &Options, logs_json: bool, open_files: u64) -> Exit {
    let launched = Instant::now();
    let plan = plan_without_rows(options.scenario.load()?)?;
    local::check_open_files(2 * plan.names.len(), open_files)?;
    local::runtime()?.block_on(async {
        let (_outside, news) = outside(false)?;
        let listener = Listener::bind(
            &options.listen,
            keys::for_coordinator(options.key.as_deref())?,
            options.insecure,
        )?;
        let mut follower = Follower::new(&plan, &options.output, Vec::new(), logs_json)?;
        let result = server::serve(
            &plan,
            listener,
            news,
            &mut follower,
            launched,
            options.wait.unwrap_or(STARTUP_WAIT),
        )
        .await;
        follower.finish(&result)
    })
}

/// The table is opened only for its node names, where nothing else gives them.
pub fn plan_without_rows(scenario: Scenario) -> Result<Plan, String> {
    refuse_optimal(&scenario)?;
    let lacks_names = scenario.nodes.is_none() && matches!(scenario.source, Source::Topology(_));
    if lacks_names && scenario.data.as_ref().is_some_and(|path| path.exists()) {
        return Ok(Local::load(scenario, &[])?.plan);
    }
    Plan::new(scenario, None)
}

pub fn refuse_optimal(scenario: &Scenario) -> Result<(), String> {
    let complaint = "= \"optimal\" needs every node's Hessian at the solution, so it is only for data on one machine (`run`, `plan`, `compare`): use \"adaptive\"";
    if scenario.wants_optimal { Err(scenario.error("method.step", complaint)) } else { Ok(()) }
}

/// A channel to the coordinator's loop, on which a signal arrives by itself.
pub fn outside(
    stops_agents: bool,
) -> Result<(UnboundedSender<Outside>, UnboundedReceiver<Outside>), Failure> {
    let (sender, receiver) = mpsc::unbounded_channel();
    let (signal, interrupt) = (signals::termination().map_err(local::system_failure)?, sender.clone());
    tokio::spawn(async move {
        signal.await;
        let _ = interrupt.send(Outside::Interrupt { stops_agents });
    });
    Ok((sender, receiver))
}
