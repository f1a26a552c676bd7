//! Who sends to whom, the weights on those links, and what the weights imply.

mod links;
mod lossy_momentum;
mod momentum;
mod packet_loss;
mod paths;
pub mod spectrum;
mod topology;
mod weights;

pub use links::{Graph, MAX_LINKS, MAX_NODES};
pub use momentum::Momentum;
pub use packet_loss::PacketLoss;
pub use paths::{Reach, Trees};
pub use topology::Topology;
pub use weights::{WeightError, Weights};
