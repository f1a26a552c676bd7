//! The kinds that fit a model in R's notation to rows.

pub mod cox;
pub mod cumulative_incidence;
pub mod derive;
pub mod describe;
pub mod design;
mod imputation;
pub mod kaplan_meier;
mod keys;
pub mod negative_binomial;
pub mod ordinal;
pub mod propensity;
pub mod regression;
mod subgroups;
mod survival;
pub mod tables;
mod variants;
