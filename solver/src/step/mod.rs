//! The rules that choose the step α.

mod adaptive;
mod equation;
pub mod guaranteed;
pub mod optimal;

pub(crate) use adaptive::AdaptiveStep;
pub use equation::{approximate_modulus, step_for};
