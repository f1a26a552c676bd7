//! How a run ended at one node.

use dnewton_model::Summary;
use dnewton_model::analyses::RandomEffect;
use dnewton_proto::Failure;
use dnewton_solver::Status;
use dnewton_solver::commit::Gap;

/// How the run ended at this node.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Finished {
    pub node: String,
    pub status: Status,
    pub message: String,
    pub rounds: u64,
    /// The same, with the hops of sums and side calculations.
    pub total_rounds: u64,
    /// The mixing that gave the answer.
    pub mixing: Option<&'static str>,
    /// The parameters' names. Like `x`, empty if the run never began.
    pub names: Vec<String>,
    pub x: Vec<f64>,
    /// The nodes that were lost under `on_node_loss = "continue"`, and whose data is not in `x`.
    pub left_out: Vec<String>,
    #[doc(hidden)]
    #[serde(flatten)]
    pub summary: Summary,
    /// Those of this node's own clusters.
    #[doc(hidden)]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub random_effects: Vec<RandomEffect>,
    #[doc(hidden)]
    pub notices: Vec<String>,
    #[doc(hidden)]
    pub missing_estimates: Vec<Gap>,
    /// What `dnewton agent` exits with.
    #[serde(skip)]
    pub exit_code: u8,
    #[doc(hidden)]
    #[serde(skip)]
    pub retry: Retry,
    /// The id of the study, if its rounds began.
    #[doc(hidden)]
    #[serde(skip)]
    pub study: Option<String>,
}

/// When a standing site should look for its next study.
#[derive(Clone, Copy, Debug)]
pub enum Retry {
    AtOnce,
    /// No coordinator saw the attempt through.
    Soon,
    /// A key was refused, which only a person can mend.
    Later,
    /// A proxy refused the password, and more attempts could lock the account.
    Never,
}

impl Finished {
    pub(crate) fn failed(node: String, failure: Failure) -> Self {
        let (status, exit_code) = (failure.status(), failure.exit_code());
        Self {
            exit_code,
            ..Self::new(node, status, failure.in_full().message)
        }
    }

    /// For the gaps in this node's own `estimates.csv`.
    #[doc(hidden)]
    pub fn note_gaps(&mut self, gaps: Vec<Gap>) {
        Gap::amend(&gaps, &mut self.status, &mut self.message);
        if self.status == Status::Incomplete {
            self.exit_code = dnewton_proto::exit_code(self.status);
        }
        self.missing_estimates = gaps;
    }

    pub(crate) fn new(node: String, status: Status, message: String) -> Self {
        Self {
            node,
            status,
            message,
            rounds: 0,
            total_rounds: 0,
            mixing: None,
            names: Vec::new(),
            x: Vec::new(),
            left_out: Vec::new(),
            summary: Summary::default(),
            random_effects: Vec::new(),
            notices: Vec::new(),
            missing_estimates: Vec::new(),
            exit_code: dnewton_proto::exit_code(status),
            retry: Retry::Soon,
            study: None,
        }
    }
}
