//! `dnewton run`: a coordinator and one agent process per node, on loopback.

use super::{Exit, agent, coordinator, keys};
use crate::display::watcher::Follower;
use crate::local::launcher::{Launch, Launcher};
use crate::local::{Local, in_process};
use crate::options::{OutputOptions, ProgramOptions, ScenarioOptions};
use crate::process;
use dnewton_agent::settings::Settings;
use dnewton_coordinator::folder::Folder;
use dnewton_coordinator::result::RunResult;
use dnewton_coordinator::server;
use dnewton_proto::Failure;
use dnewton_proto::control::STARTUP_WAIT;
use dnewton_proto::keys::Keys;
use dnewton_proto::listener::Listener;
use dnewton_proto::public_key::Listed;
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
    /// Run all the nodes inside this process, without sockets. The answer is the same
    #[arg(long, conflicts_with_all = ["state", "keys"])]
    in_process: bool,
    /// Keep checkpoints in this folder. An agent that crashes is then restarted, and the same command
    /// resumes an interrupted run
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Use TLS, with the keys that `dnewton keys` wrote to this folder
    #[arg(long, value_name = "DIR")]
    keys: Option<PathBuf>,
    /// Stop when stdin closes, as it does when the calling program is killed
    #[arg(long, hide = true)]
    attached: bool,
    #[command(flatten)]
    program: ProgramOptions,
}

pub fn run(options: &Options, logs_json: bool, open_files: u64) -> Exit {
    let launched = Instant::now();
    crate::allocator::keep_freed_memory();
    if options.attached {
        std::thread::spawn(process::stop_when_stdin_closes);
    }
    let runtime = process::runtime()?;
    let ((mut local, listener, own_keys), locked) = options.output.lock_for(|| {
        let local =
            Local::load(options.scenario.load()?, &options.program.command)?.resolve_step()?;
        if options.in_process {
            return Ok((local, None, Vec::new()));
        }
        // Per agent: two pipes, a process handle, its connection, and a replacement for that.
        process::check_open_files(5 * local.plan.names.len(), open_files)?;
        let needs_keys = local.plan.scenario.problem.is_masked() && options.keys.is_none();
        let mut own_keys = if needs_keys {
            keys::issue(&local.plan.names)?
        } else {
            Vec::new()
        };
        let keys = match own_keys.pop() {
            Some(pem) => Some(Keys::from_pem(&pem, &Listed::new())?),
            None => keys::for_coordinator(options.keys.as_deref(), &Listed::new())?,
        };
        let listener = runtime.block_on(async { Listener::bind(Settings::LISTEN, keys, false) })?;
        Ok((local, Some(listener), own_keys))
    })?;
    // On one machine every node can be dialled, and nothing should be sent elsewhere.
    local.plan.scenario.relay = None;
    let folder = locked.map(|locked| Folder::new(locked, &local.plan, local.anchors()));
    let mut follower = Follower::new(&local.plan, folder, options.output.json, logs_json);
    let result = match listener {
        Some(listener) => runtime.block_on(on_processes(
            local,
            listener,
            own_keys,
            options,
            &mut follower,
            launched,
        )),
        None => {
            let shares = std::mem::take(&mut local.shares);
            let is_interrupted = interruption_flag()?;
            local.survey_shares(shares, false).map(|surveyed| {
                in_process::run(&surveyed, &mut follower, launched, &is_interrupted)
            })
        }
    };
    Ok(follower.finish(&result.unwrap_or_else(RunResult::of_failure)))
}

async fn on_processes(
    local: Local,
    listener: Listener,
    own_keys: Vec<String>,
    options: &Options,
    follower: &mut Follower,
    launched: Instant,
) -> Result<RunResult, Failure> {
    let Local {
        plan,
        shares,
        command,
        ..
    } = local;
    let (outside, news) = coordinator::outside(true)?;
    let launch = Launch {
        coordinator: listener.address.to_string(),
        state: options.state.clone(),
        keys: options.keys.clone(),
        own_keys,
        threads: (process::cores() / plan.names.len()).max(1),
        command,
        withheld: agent::variables(),
    };
    let launcher = Launcher::start(launch, &plan.names, shares, &outside);
    let result = server::serve(&plan, listener, news, follower, launched, STARTUP_WAIT).await;
    launcher.stop().await;
    Ok(result)
}

/// Set by a signal. If the run does not take the hint, the process ends a moment later.
fn interruption_flag() -> Result<Arc<AtomicBool>, Failure> {
    let flag = Arc::new(AtomicBool::new(false));
    let raised = flag.clone();
    process::on_signal(move || {
        raised.store(true, Ordering::Relaxed);
        std::thread::sleep(Duration::from_secs(2));
        std::process::exit(Failure::interrupted().exit_code().into());
    })?;
    Ok(flag)
}
