//! A user's formula over columns and parameters, with exact derivatives.
//!
//! The text is parsed once onto a tape. Differentiating appends to the same tape, so a row
//! costs one straight pass that yields the value, the gradient and the Hessian.

mod brackets;
mod compiled;
mod degree;
mod derive;
mod parse;
mod plain;
mod tape;
mod uses;

pub use brackets::outside_brackets;
pub use compiled::Formula;
pub use parse::{FormulaError, MAX_DEPTH, MAX_LENGTH};
pub use uses::{ColumnUse, Index, IndexedUse};
