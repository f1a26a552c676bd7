//! Reads tables and graphs as people save them. Every error is a sentence for the user that
//! names the file, the line and a remedy.

mod delimited;
pub mod graph;
mod layout;
mod libsvm;
pub mod names;
mod number;
mod records;
mod table;
pub mod text;

pub use layout::Hints;
pub use number::{Decimal, is_missing};
pub use table::{Cell, Table};

pub const MAX_COLUMNS: usize = 100_000;
