//! `kind = "grid"`: the state of a power grid, by weighted least squares from each area's own meters.
//!
//! The coordinator reads the [`Case`] and gives each area its part. The areas then estimate one
//! snapshot, or a series of them, by elimination along the tree.

mod area;
mod areas;
mod case;
mod check;
mod estimator;
mod gain;
mod keys;
mod kind;
mod matpower;
mod measurement;
mod meter;
mod partition;
mod reading;
mod series;
mod single;
mod start;
mod state;
pub mod tables;

pub use case::Case;
pub use kind::GRID;
