//! `propensity`: any model of an outcome, weighted by the inverse of each row's chance of its own arm.
//!
//! Both models are fitted to the rows that both can use. The weights reach the model of the outcome
//! as one more column of its table.

mod keys;
mod model;
mod overlap;
mod recipe;
mod rows;
mod weights;

pub use keys::read;
