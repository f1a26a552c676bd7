//! One dnewton node as a process: its own data, its links, the round loop and its checkpoints.
//!
//! [`Agent`] lets your own [`Objective`] take part in a networked run whose scenario says
//! `kind = "external"`. See `examples/own_objective.rs`.
//!
//! Only the items documented here are stable. The hidden modules serve the `dnewton` binary.

mod acceptance;
mod coordinator;
mod driver;
mod durable;
mod earlier;
mod feed;
mod finished;
mod journal;
mod lifecycle;
mod set_up;
mod submission;

#[doc(hidden)]
pub mod audit;
#[doc(hidden)]
pub mod checkpoint;
#[doc(hidden)]
pub mod cohort;
#[doc(hidden)]
pub mod commits;
#[doc(hidden)]
pub mod exchange;
#[doc(hidden)]
pub mod gate;
#[doc(hidden)]
pub mod intake;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod pin;
#[doc(hidden)]
pub mod policy;
#[doc(hidden)]
pub mod rounds;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod studies;
#[doc(hidden)]
pub mod terms;

pub use dnewton_solver::{
    Evaluation, Objective, ObjectiveError, SparseEvaluation, SparseObjective, Status,
};
pub use finished::Finished;
#[doc(hidden)]
pub use {finished::Retry, lifecycle::run};

use dnewton_proto::control::Claim;
use settings::Settings;
use std::path::PathBuf;

/// One node of a networked run. Its options are those of `dnewton agent`.
#[must_use]
pub struct Agent {
    settings: Settings,
}

impl Agent {
    /// `coordinator` is `HOST:PORT`, and `node` is this node's name in the scenario.
    pub fn new(coordinator: &str, node: &str) -> Self {
        Self {
            settings: Settings::new(coordinator.to_owned(), Claim::Name(node.to_owned())),
        }
    }

    /// Where to accept neighbours, as `HOST:PORT`. Default: a free port on loopback.
    pub fn listen(mut self, address: &str) -> Self {
        self.settings.listen = Some(address.to_owned());
        self
    }

    /// Where neighbours should dial, as `HOST` or `HOST:PORT`.
    pub fn advertise(mut self, address: &str) -> Self {
        self.settings.advertise = Some(address.to_owned());
        self
    }

    /// A folder for checkpoints, from which a restarted process rejoins.
    pub fn state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.settings.state = Some(folder.into());
        self
    }

    /// This node's file from `dnewton keys`.
    pub fn key(mut self, file: impl Into<PathBuf>) -> Self {
        self.settings.key = settings::Key::File(file.into());
        self
    }

    /// Allows listening beyond loopback with no key.
    pub fn insecure(mut self) -> Self {
        self.settings.insecure = true;
        self
    }

    /// Blocks until the run ends. It starts its own tokio runtime, handles SIGINT and SIGTERM,
    /// and logs through `tracing`.
    pub fn run(mut self, objective: impl Objective + 'static) -> Finished {
        self.settings.function =
            dnewton_model::Function::Own(dnewton_solver::Shared::new(Box::new(objective)));
        run(self.settings)
    }

    /// The same for a function that names the parameters it touches. The scenario must say `indexed = true`.
    pub fn run_sparse(mut self, objective: impl SparseObjective + 'static) -> Finished {
        let objective = dnewton_solver::SharedSparse::new(Box::new(objective));
        self.settings.function = dnewton_model::Function::Sparse(objective);
        run(self.settings)
    }
}
