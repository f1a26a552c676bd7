//! Newton optimization across a network: the mathematics, with no socket, clock or file.
//!
//! Give each node an [`Objective`], and [`minimize`] finds the minimiser of their sum by passing
//! messages along the links you name.
//!
//! ```
//! use dnewton_solver::{Evaluation, Objective, ObjectiveError, Options, Status, minimize};
//!
//! struct DistanceTo(f64);
//!
//! impl Objective for DistanceTo {
//!     fn dimension(&self) -> usize {
//!         1
//!     }
//!
//!     fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
//!         out.value = (x[0] - self.0).powi(2);
//!         out.gradient[0] = 2.0 * (x[0] - self.0);
//!         out.hessian[(0, 0)] = 2.0;
//!         Ok(())
//!     }
//! }
//!
//! let nodes = [1.0, 2.0, 6.0].map(|y| Box::new(DistanceTo(y)) as Box<dyn Objective>);
//! let solution = minimize(nodes.into(), &[(0, 1), (1, 2)], &[0.0], &Options::default())?;
//! assert_eq!(solution.status, Status::Converged);
//! assert!((solution.x[0] - 3.0).abs() < 1e-7);
//! # Ok::<(), dnewton_solver::Error>(())
//! ```
//!
//! Only the items documented here are stable. The hidden modules serve the other dnewton crates.

mod check;
mod choice;
mod exact;
mod minimize;
mod objective;
mod pace;
mod side_by_side;
mod sparse_objective;
mod unbounded;

pub use algebra::Symmetric;
pub use check::{DerivativeCheck, Discrepancy, check_derivatives};
pub use minimize::{Error, Options, Solution, minimize, minimize_sparse};
#[doc(hidden)]
pub use objective::Shared;
pub use objective::{Evaluation, Objective, ObjectiveError};
pub use outcome::Status;
#[doc(hidden)]
pub use sparse_objective::{Assembly, Densified, RowEntry, SharedSparse};
pub use sparse_objective::{SparseEvaluation, SparseObjective};

#[doc(hidden)]
pub mod algebra;
#[doc(hidden)]
pub mod closing;
#[doc(hidden)]
pub mod collective;
#[doc(hidden)]
pub mod commit;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod constraints;
#[doc(hidden)]
pub mod controller;
#[doc(hidden)]
pub mod dense;
#[doc(hidden)]
pub mod diagnosis;
#[doc(hidden)]
pub mod elimination;
#[doc(hidden)]
pub mod encoding;
#[doc(hidden)]
pub mod error;
#[doc(hidden)]
pub mod error_scale;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod method;
#[doc(hidden)]
pub mod network;
#[doc(hidden)]
pub mod node;
#[doc(hidden)]
pub mod outcome;
#[doc(hidden)]
pub mod recursion;
#[doc(hidden)]
pub mod shape;
#[doc(hidden)]
pub mod simulation;
#[doc(hidden)]
pub mod step_size;
#[doc(hidden)]
pub mod steps;
#[doc(hidden)]
pub mod verdict;
