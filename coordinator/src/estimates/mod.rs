//! `estimates.csv`, at the coordinator and at an agent alike.

mod file;
mod rows;

pub use file::{EstimatesFile, FILE, ORIGIN};
pub use rows::to_json;
