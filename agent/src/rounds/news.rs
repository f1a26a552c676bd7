//! What an epoch's own tasks and threads tell its round loop.

use super::dialer;
use super::worker::Worker;
use dnewton_proto::Failure;

/// What this epoch's own tasks report.
pub(super) enum News {
    Tick,
    Dialed(usize, Box<dialer::Dialed>),
    Worked(Result<Box<Worker>, Failure>),
    Saved(dnewton_table::Result<()>),
}
