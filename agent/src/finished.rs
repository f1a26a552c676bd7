//! How a run ended at one node.

use dnewton_model::Summary;
use dnewton_proto::Failure;
use dnewton_solver::Status;

/// How the run ended at this node.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Finished {
    pub node: String,
    pub status: Status,
    pub message: String,
    pub rounds: u64,
    /// The parameters' names. Like `x`, empty if the run never began.
    pub names: Vec<String>,
    pub x: Vec<f64>,
    /// The nodes that were lost under `on_node_loss = "continue"`, and whose data is not in `x`.
    pub left_out: Vec<String>,
    #[doc(hidden)]
    #[serde(flatten)]
    pub summary: Summary,
    #[doc(hidden)]
    pub notices: Vec<String>,
    /// What `dnewton agent` exits with.
    #[serde(skip)]
    pub exit_code: u8,
}

impl Finished {
    pub(crate) fn failed(node: String, failure: Failure) -> Self {
        let (status, exit_code) = (failure.status(), failure.exit_code());
        let message = failure.in_full().message;
        Self {
            node,
            status,
            message,
            rounds: 0,
            names: Vec::new(),
            x: Vec::new(),
            left_out: Vec::new(),
            summary: Summary::default(),
            notices: Vec::new(),
            exit_code,
        }
    }
}
