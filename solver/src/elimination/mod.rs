//! `exact` mixing where each node touches few of many parameters.
//!
//! A link's *cut* is the set of parameters that are touched both below and above it in the tree.
//! Each node eliminates the others, and sends up the Schur complement on its cut. Where that would be
//! much larger than a sparse matrix on the way there, it stops early, and its parent eliminates the
//! rest. The step comes down, and the node solves for what it has eliminated. That is the pooled
//! Newton step, and no node ever holds the pooled Hessian.

mod cuts;
mod factor;
mod footprint;
mod fronts;
mod layout;
mod messages;
mod multipliers;
mod ordering;
mod pattern;
mod rank;
mod root;
mod scalar;
mod state;
mod structure;
mod subproblem;
mod sweeps;
mod task;
mod tree;

pub use cuts::Cuts;
pub use footprint::{Footprint, Limits};
pub use layout::{Layout, MAX_PARAMETERS};
pub use ordering::Extent;
pub use sweeps::Elimination;
pub use task::{Covariance, Eliminated, Goal, SparseTask};
