//! A tag's place from its distances to anchors, or from the times at which its ping reaches them.

mod anchors;
mod arrival;
mod case_study;
mod coordinates;
mod doubts;
mod fix;
mod global_start;
mod instant;
mod keys;
mod kind;
mod left_out;
mod locate;
mod located;
mod objective;
mod ordinary;
mod quadratic;
mod readings;
mod residuals;
mod rivals;
mod settings;
mod track;

pub use case_study::CaseStudyRow;
pub use kind::{ARRIVAL, PLAIN, SQUARED};
pub use located::{Alternative, AnchorFit, LOCATED, Located};
pub use objective::{RangeKind, Ranges, Reading};
