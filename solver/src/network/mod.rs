//! A network's weights, and what follows from them for a method before its first round.

mod configuration;
mod conflicts;
mod prediction;

pub use configuration::{Network, NetworkError, PRACTICAL_ROUNDS};
pub use prediction::Prediction;
