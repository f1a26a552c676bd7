//! This process's share of the machine: its cores, its runtime, its open files and its signals.

use dnewton_proto::{Cause, Failure, signals};
use dnewton_table::Error;

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn runtime() -> Result<tokio::runtime::Runtime, Failure> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(system_failure)
}

pub fn system_failure(error: std::io::Error) -> Failure {
    Failure::new(
        Cause::Node,
        format!("the system refused a resource: {error}"),
    )
}

/// An error unless `needed` more files may be open at once.
pub fn check_open_files(needed: usize, limit: u64) -> Result<(), Error> {
    match needed as u64 + 32 {
        needed if needed > limit => Err(Error::new(format!(
            "this run needs {needed} open files, and the hard limit is {limit}: raise \
             it (`ulimit -n {needed}`), or use `run --in-process`"
        ))),
        _ => Ok(()),
    }
}

pub fn stop_when_stdin_closes() {
    let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
    let _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::TERM);
}

/// Runs `act` on a thread of its own, once a signal has come.
pub fn on_signal(act: impl FnOnce() + Send + 'static) -> Result<(), Failure> {
    let runtime = runtime()?;
    let signal = runtime
        .block_on(async { signals::termination() })
        .map_err(system_failure)?;
    std::thread::spawn(move || {
        runtime.block_on(signal);
        act();
    });
    Ok(())
}
