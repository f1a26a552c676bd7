//! MATPOWER's case files. They are MATLAB programs, so this runs the little of that language that
//! such files use, and refuses the rest by its line.

mod columns;
mod expression;
mod matrix;
mod scanner;
mod script;

pub(crate) use matrix::Matrix;
pub(crate) use script::Fields;
