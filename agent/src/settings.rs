//! What an agent is told by its own arguments.

use crate::Finished;
use crate::site::Function;
use dnewton_proto::Failure;
use dnewton_proto::control::Claim;
use dnewton_table::Table;
use std::path::PathBuf;
use std::time::Duration;
use tokio::sync::oneshot;

pub enum Data {
    None,
    File(PathBuf),
    /// This node's rows, already picked out.
    Rows(Table),
}

pub struct Settings {
    pub coordinator: String,
    pub claim: Claim,
    pub data: Data,
    pub function: Function,
    pub listen: String,
    pub advertise: Option<String>,
    pub state: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub insecure: bool,
    pub min_rows: usize,
    pub threads: usize,
    /// How long to wait for the coordinator and the other nodes.
    pub wait: Duration,
    /// Stops the agent as a signal does, when it fires or its sender is dropped.
    pub stop: Option<oneshot::Receiver<()>>,
}

impl Settings {
    pub const LISTEN: &str = "127.0.0.1:0";

    pub fn new(coordinator: String, claim: Claim) -> Self {
        Self {
            coordinator,
            claim,
            data: Data::None,
            function: Function::BuiltIn,
            listen: Self::LISTEN.to_owned(),
            advertise: None,
            state: None,
            key: None,
            insecure: false,
            min_rows: 0,
            threads: 1,
            wait: dnewton_proto::control::STARTUP_WAIT,
            stop: None,
        }
    }

    pub(crate) fn label(&self) -> String {
        match &self.claim {
            Claim::Name(name) => name.clone(),
            Claim::Rank(rank) => rank.to_string(),
        }
    }

    pub fn run(self) -> Finished {
        let label = self.label();
        let crashed = |error: String| {
            let failure = Failure::of_node(dnewton_proto::Cause::Node, &label, format!("failed: {error}"));
            Finished::unstarted(label.clone(), failure)
        };
        match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                // Waking a spawned task is free; waking the future in `block_on` costs a system call.
                let finished = runtime.block_on(runtime.spawn(crate::life::live(self)));
                // An evaluation that hangs must not keep the process alive.
                runtime.shutdown_background();
                finished.unwrap_or_else(|error| crashed(error.to_string()))
            }
            Err(error) => crashed(error.to_string()),
        }
    }
}
