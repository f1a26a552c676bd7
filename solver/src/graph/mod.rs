//! Who sends to whom, the weights on those links, and what the weights imply.

mod links;
mod momentum;
mod paths;
pub mod spectrum;
mod topology;
mod weights;

pub use links::{Graph, MAX_LINKS, MAX_NODES};
pub use momentum::Momentum;
pub use paths::{Reach, Trees};
pub use topology::Topology;
pub use weights::{WeightError, Weights};
