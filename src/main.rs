//! The `dnewton` command. `commands` holds what each subcommand does, and `display` what people see.

mod allocator;
mod cli;
mod commands;
mod display;
mod files;
mod local;
mod options;
mod process;

use clap::{CommandFactory, Parser};
use cli::{Cli, Command};
use commands::{
    agent, approve, check, compare, compose, coordinator, init, keys, paper, plan, predict, relay,
    report, run, submit,
};
use display::logging;
use dnewton_coordinator::result::RunResult;
use std::process::ExitCode;

fn main() -> ExitCode {
    std::panic::set_hook(Box::new(|info| {
        if std::thread::current().name() != Some(dnewton_table::DECODING_THREAD) {
            display::warn(format_args!(
                "error: a fault in dnewton itself; please report it: {info}"
            ));
        }
    }));
    let Cli {
        command,
        log_format,
    } = Cli::parse();
    let wants_json = command.wants_json();
    let is_service = matches!(
        command,
        Command::Agent(_) | Command::Coordinator(_) | Command::Relay(_) | Command::Submit(_)
    );
    let logs_json = logging::start(log_format, is_service);
    // A hub or a coordinator holds a socket per neighbour or node.
    let open_files = rlimit::increase_nofile_limit(1 << 20).unwrap_or(u64::MAX);
    let exit = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| match command {
        Command::Run(args) => run::run(&args, logs_json, open_files),
        Command::Plan(args) => plan::run(&args),
        Command::Coordinator(args) => coordinator::run(&args, logs_json, open_files),
        Command::Agent(args) => agent::run(*args, logs_json),
        Command::Submit(args) => submit::run(&args),
        Command::Approve(args) => approve::run(&args),
        Command::Relay(args) => relay::run(&args, open_files),
        Command::Predict(args) => predict::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Paper(args) => paper::run(&args),
        Command::Report(args) => report::run(&args),
        Command::Compose(args) => compose::run(&args),
        Command::Keys(args) => keys::run(&args),
        Command::Init(args) => init::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "dnewton", &mut script);
            display::say(String::from_utf8_lossy(&script));
            Ok(0)
        }
    }));
    let code = exit.unwrap_or(Ok(3)).unwrap_or_else(|failure| {
        display::warn(format_args!("error: {}", failure.message));
        let result = RunResult::of_failure(failure);
        if wants_json {
            display::say_json(&result);
        }
        result.exit_code
    });
    let code = display::stdout_error().map_or(code, |error| {
        display::warn(format_args!("error: cannot write to stdout: {error}"));
        code.max(2)
    });
    display::stderr::drain();
    code.into()
}
