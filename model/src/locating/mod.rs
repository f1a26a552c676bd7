//! `range` and `squared-range`: a tag's place from its distances to anchors.

mod anchors;
mod case_study;
mod coordinates;
mod fix;
mod global_start;
mod kind;
mod locate;
mod located;
mod objective;
mod readings;
mod settings;
mod track;

pub use case_study::CaseStudyRow;
pub(crate) use kind::{PLAIN, SQUARED};
pub use located::{Alternative, AnchorFit, Located};
pub use objective::{RangeKind, Ranges, Reading};
pub(crate) use track::KEYS as TRACK_KEYS;
