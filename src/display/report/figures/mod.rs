//! Each file draws the figures of one subject, from what a run's folder holds.

pub mod balance;
pub mod convergence;
pub mod curves;
mod effect;
pub mod forest;
pub mod grid;
mod layout;
pub mod map;
pub mod network;
pub mod series;
pub mod spline;
pub mod validation;
