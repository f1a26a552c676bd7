//! `kind = "arrival"`: a fix from the times at which one ping reaches the anchors.
//!
//! Times are lengths here, counted from the ping's mean arrival. When it left is one more unknown.

mod culprit;
mod moments;
mod objective;
mod recipe;
mod search;
mod starts;

pub(super) use recipe::{Arrivals, check_keys, check_one_ping_per_fix};
pub(super) use search::{Searched, search};
