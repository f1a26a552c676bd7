//! `[track]`: a position and a velocity for each tag and window of time.

mod acquire;
mod attendance;
mod belief;
mod clocks;
mod health;
mod hearing;
mod lines;
mod live;
mod losses;
mod recipe;
mod settings;
mod state;
mod tag;
mod timed;
mod update;
mod window;
mod windows;

pub(super) use live::LiveWindows;
pub(super) use recipe::Tracker;
pub use settings::KEYS;
pub(super) use settings::Track;
pub(super) use timed::survey;
