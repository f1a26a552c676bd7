//! What Cox models and survival curves share.

pub(crate) mod grid;
pub(crate) mod status;
