//! Random effects, by maximum likelihood. A cluster lies within one node, so the marginal likelihood
//! is a sum of the nodes' own functions.
//!
//! A cluster's effects are Λ u, where u is standard normal and Λ is lower triangular. The likelihood
//! is even in each column of Λ, so a variance of zero is a smooth minimum and needs no bound.

mod clusters;
mod effects;
mod labels;
mod laplace;
mod quadrature;
mod recipe;
mod reml;
mod spread;

pub(super) use effects::{Effects, check_keys};
pub(super) use recipe::solve;
