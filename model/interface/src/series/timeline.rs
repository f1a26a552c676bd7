//! How far a series has got, which all nodes know alike.

use super::attendance::Attendance;
use dnewton_solver::commit::Position;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Timeline {
    /// The last window that was committed, and where that left the table of estimates.
    pub(super) done: Option<i64>,
    pub(super) position: Position,
    /// The windows by which the track is ahead of the clocks, since those have stepped back.
    pub(super) shift: i64,
    /// Each doubt that was announced, once.
    pub notices: Vec<String>,
    pub(super) attendance: Attendance,
}

impl Timeline {
    pub(super) fn new(position: Position) -> Self {
        Self {
            done: None,
            position,
            shift: 0,
            notices: Vec::new(),
            attendance: Attendance::default(),
        }
    }
}
