//! `exact` mixing where each node touches few of many parameters.
//!
//! A link's *cut* is the set of parameters that are touched both below and above it in the tree.
//! Each node eliminates all others, and sends up only the Schur complement on its cut. The step
//! on the cut comes down, and the node solves for the rest. That is the pooled Newton step, and
//! no node ever holds the pooled Hessian.

mod factor;
mod layout;
mod messages;
mod root;
mod scalar;
mod state;
mod structure;
mod subproblem;
mod sweeps;
mod tree;

pub use layout::{Cuts, Layout, MAX_CUT, MAX_PARAMETERS, Unfit};
pub use sweeps::{Covariance, Eliminated, Elimination, SparseTask};
