//! `[track]`: a position and a velocity for each tag and window of time.

pub(crate) mod feed;
mod filter;
mod losses;
mod recipe;
mod settings;
mod state;
mod tag;
mod timed;

pub(super) use feed::{LiveWindows, count_timed};
pub(super) use recipe::Tracker;
pub(crate) use settings::KEYS;
pub(super) use settings::Track;
