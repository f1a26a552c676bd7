//! `[track]`: an answer for each window of time, from a recording or from live input.
//!
//! A kind brings its own type of row and what it carries from one window to the next. Its recipe
//! resumes a [`State`], asks the [`Clocks`] for each window in turn, solves it, and commits.

mod attendance;
mod clocks;
mod health;
mod lines;
mod live;
mod losses;
mod state;
mod timeline;
mod timing;
mod windows;

pub use clocks::{Chosen, Clocks, Subjects};
pub use live::{LiveWindows, RowReader};
pub use state::State;
pub use timeline::Timeline;
pub use timing::{TimeColumn, Timestamped, Timing, Wording};
pub use windows::{SharedWindows, Windows};
