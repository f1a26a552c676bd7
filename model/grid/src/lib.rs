//! `kind = "grid"`: the state of a power grid, by weighted least squares from each area's own meters.
//!
//! The coordinator reads the [`Case`] and gives each area its part. The areas then estimate one
//! snapshot, or a series of them, by elimination along the tree.

mod area;
mod areas;
mod bad_data;
mod case;
mod check;
mod estimator;
mod gain;
mod inventory;
mod keys;
mod kind;
mod matpower;
mod measurement;
mod meter;
mod misfit;
mod partition;
mod reading;
mod search;
mod series;
mod single;
mod snapshot;
mod start;
mod state;
pub mod tables;
mod usual_state;

pub use case::Case;
pub use kind::GRID;
