//! Reads a model in R's notation, such as `y ~ a * C(b) + log(c)`.

mod cursor;
mod parser;
mod transforms;
mod variable;

pub use parser::parse;
pub(crate) use parser::parse_groups;
