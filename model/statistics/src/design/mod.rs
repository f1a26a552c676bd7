//! What regressions and Cox models share: from R's notation and a table to a design matrix, and
//! from there to a fit with its errors.

mod basis;
mod cells;
mod classes;
mod coding;
mod content;
mod countable;
mod crossing;
mod facts;
mod family;
mod fit;
mod frame;
mod gram;
mod leverage;
mod likelihood;
mod matrix;
pub mod notation;
mod predict;
mod rows;
mod sandwich;
mod scan;
mod schema;
mod separation;
mod specification;
pub mod spline;
mod terms;
mod vet;

pub(crate) use classes::Outcomes;
pub(crate) use coding::Coder;
pub(crate) use crossing::Crossing;
pub use facts::DesignFacts;
pub(crate) use facts::{Classes, Factor, Facts, Schema};
pub(crate) use family::{Outcome, RegressionFamily, RegressionModel};
pub(crate) use fit::{Fitted, Fitter, function};
pub(crate) use frame::{Frame, Reader, stand_in_name};
pub(crate) use gram::Gram;
pub(crate) use likelihood::{DIRECTION_ERROR, Effect, Likelihood, Nuisance, Tolerated};
pub(crate) use matrix::CodedTerms;
pub use matrix::Design;
pub use rows::Rows;
pub(crate) use rows::{CHUNK, Chunk};
pub(crate) use sandwich::pool_meat;
pub(crate) use scan::Scan;
pub(crate) use specification::{Errors, Role, Specification};
pub(crate) use terms::{Response, Terms, Variable};
pub(crate) use vet::vet;
