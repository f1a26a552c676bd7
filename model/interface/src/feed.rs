//! Rows that arrive while the run goes on. The kind queues them, and the agent owns the input, the
//! clock and all waiting.

use crate::settings::Settings;
use crate::{Error, Result};
use dnewton_table::Hints;
use std::time::Duration;

/// Live input whose header is yet to be read.
pub struct Live<'a> {
    pub lines: &'a mut dyn Iterator<Item = String>,
    pub hints: Hints,
    pub settings: &'a Settings,
    pub node: &'a str,
}

/// Every `now` is the time since one moment, on a clock that never goes back.
pub trait Feed: Send + Sync {
    /// The line that gave the columns, if it is also the first to push.
    fn first_row(&self) -> Option<String>;

    /// Takes a line, which came at `stamp` in seconds since 1970. One that cannot be read is dropped
    /// and counted, and the error says why.
    fn push(&self, line: &str, now: Duration, stamp: f64) -> Result<()>;

    /// What the user should hear now, since the last call.
    fn take_news(&self) -> Vec<String>;

    fn close(&self);

    /// Whether further lines should wait in their pipe.
    fn is_full(&self) -> bool;

    /// For a paused recipe: when to ask again, unless a line comes first. `None` if it may go on.
    fn wait_until(&self, now: Duration) -> Option<Duration>;
}

pub fn unsupported() -> Error {
    Error::new("`--data -` reads rows as they come, which only `[track]` can use")
        .remedy("give a file")
}
