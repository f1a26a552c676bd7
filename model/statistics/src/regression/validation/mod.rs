//! `validate`: how well a logistic model tells the classes apart, and how true its risks are.

mod histogram;
mod left_out;
mod recipe;

pub(super) use recipe::validate;
