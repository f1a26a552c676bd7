//! Reads a model in R's notation, such as `y ~ a * C(b) + log(c)`.

mod cursor;
mod description;
mod parser;
mod transforms;
mod variable;

pub(crate) use description::parse_description;
pub use parser::parse;
pub(super) use transforms::spline_column;
