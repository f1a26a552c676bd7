//! What kinds share whose nodes each touch a few of very many parameters.

mod parts;
mod recipe;
mod starts;
mod union;

pub use parts::{LARGEST_RESIDUALS, Residual};
pub use recipe::{Solved, function, pattern, solve};
pub use starts::Starts;
pub use union::agree;
