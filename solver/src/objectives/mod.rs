//! The built-in functions.

mod case_study;
pub mod formula;
mod gram;
mod penalty;
mod range;
mod regression;
mod rows;

pub use case_study::CaseStudyRow;
pub use penalty::Penalised;
pub use range::{RangeKind, Ranges};
pub use regression::{Family, Observation, Regression};
pub use rows::Rows;

/// The Hessian is dense and crosses every link in every round: 4 MB at this size.
pub const MAX_DIMENSION: usize = 1000;
