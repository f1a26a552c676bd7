//! What Cox models and curves share.

pub(crate) mod counts;
pub(crate) mod grid;
pub(crate) mod groups;
pub(crate) mod schedule;
pub(crate) mod status;
