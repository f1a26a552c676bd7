//! The kinds that fit a model in R's notation to rows.

pub(crate) mod cox;
pub mod design;
pub mod regression;
