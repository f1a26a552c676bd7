//! What kinds share whose nodes each touch a few of very many parameters.

mod parts;
mod recipe;
mod starts;
mod union;

pub(crate) use recipe::{Solved, function, solve};
pub(crate) use starts::Starts;
pub(crate) use union::agree;
