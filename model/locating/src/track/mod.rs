//! `[track]`: a position and a velocity for each tag and window of time.

mod acquire;
mod belief;
mod hearing;
mod recipe;
mod settings;
mod state;
mod tag;
mod timed;
mod update;
mod window;

pub(super) use recipe::Tracker;
pub(super) use settings::Track;
pub(super) use timed::{Timed, listen, survey};
