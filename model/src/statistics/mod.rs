//! The kinds that fit a model in R's notation to rows.

pub(crate) mod cox;
pub(crate) mod describe;
pub mod design;
pub(crate) mod kaplan_meier;
pub(crate) mod propensity;
pub mod regression;
mod survival;
