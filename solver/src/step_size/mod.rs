//! The rules that choose the step α.

mod adaptive;
mod diagonal;
mod equation;
pub mod guaranteed;
pub mod optimal;

pub(crate) use adaptive::AdaptiveStep;
pub use equation::{approximate_modulus, step_for};

pub(crate) use adaptive::CHEAP_DIMENSION;
pub(crate) use diagonal::DiagonalStep;
