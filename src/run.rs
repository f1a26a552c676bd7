//! `dnewton run`: a coordinator and one agent process per node, on loopback.

use crate::cli::{OutputOptions, ProgramOptions, ScenarioOptions};
use crate::display::watcher::Follower;
use crate::local::launcher::{Launch, Launcher};
use crate::local::{self, Local, in_process};
use crate::{Exit, coordinator, keys};
use dnewton_agent::settings::Settings;
use dnewton_coordinator::result::RunResult;
use dnewton_coordinator::server;
use dnewton_proto::control::STARTUP_WAIT;
use dnewton_proto::listener::Listener;
use dnewton_proto::{Failure, signals};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const EXAMPLES: &str = "\
Examples:
  dnewton run
  dnewton run fit.toml --set method.mixing=exact --out out
  dnewton run fit.toml --state state       after Ctrl-C, the same command resumes
  dnewton run external.toml -- python3 model.py";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    #[command(flatten)]
    pub output: OutputOptions,
    /// Run the same nodes with no processes or sockets
    #[arg(long, conflicts_with_all = ["state", "keys"])]
    in_process: bool,
    /// Keep checkpoints here: crashed agents are restarted, and an interrupted run resumes
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Use TLS, with this folder from `dnewton keys`
    #[arg(long, value_name = "DIR")]
    keys: Option<PathBuf>,
    #[command(flatten)]
    program: ProgramOptions,
}

pub fn run(options: &Options, logs_json: bool, open_files: u64) -> Exit {
    let launched = Instant::now();
    let local = Local::load(options.scenario.load()?, &options.program.command)?.resolve_step()?;
    let anchors = if options.output.out.is_some() { local.anchors() } else { Vec::new() };
    let mut follower = Follower::new(&local.plan, &options.output, anchors, logs_json)?;
    let result = if options.in_process {
        let is_interrupted = interruption_flag()?;
        in_process::run(&local.survey()?, &mut follower, launched, &is_interrupted)?
    } else {
        // Per agent: two pipes, a process handle, its connection, and a replacement for that.
        local::check_open_files(5 * local.plan.names.len(), open_files)?;
        local::runtime()?.block_on(on_processes(local, options, &mut follower, launched))?
    };
    follower.finish(&result)
}

async fn on_processes(
    local: Local,
    options: &Options,
    follower: &mut Follower,
    launched: Instant,
) -> Result<RunResult, Failure> {
    let Local { plan, shares, command, .. } = local;
    let listener = Listener::bind(Settings::LISTEN, keys::for_coordinator(options.keys.as_deref())?, false)?;
    let (outside, news) = coordinator::outside(true)?;
    let launch = Launch {
        coordinator: listener.address.to_string(),
        state: options.state.clone(),
        keys: options.keys.clone(),
        threads: (local::cores() / plan.names.len()).max(1),
        command,
    };
    let launcher = Launcher::start(launch, &plan.names, shares, &outside);
    let result = server::serve(&plan, listener, news, follower, launched, STARTUP_WAIT).await;
    launcher.stop().await;
    Ok(result)
}

/// Set by a signal. If the run does not take the hint, the process ends a moment later.
fn interruption_flag() -> Result<Arc<AtomicBool>, Failure> {
    let (runtime, flag) = (local::runtime()?, Arc::new(AtomicBool::new(false)));
    let signal = runtime.block_on(async { signals::termination() }).map_err(local::system_failure)?;
    let raised = flag.clone();
    std::thread::spawn(move || {
        runtime.block_on(signal);
        raised.store(true, Ordering::Relaxed);
        std::thread::sleep(Duration::from_secs(2));
        std::process::exit(Failure::interrupted().exit_code().into());
    });
    Ok(flag)
}
