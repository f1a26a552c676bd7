//! Reads tables and graphs as people save them. Every error names the file, the line and a remedy.

mod date;
mod error;
pub mod graph;
mod level;
pub mod names;
mod number;
mod parts;
mod read;
mod table;
pub mod text;
mod write;

pub use date::{days_since_1970, seconds_since_1970};
pub use error::{Error, Result};
pub use level::Level;
pub use number::{Decimal, is_missing, is_number};
pub use read::{DECODING_THREAD, Hints, Stream};
pub use table::{Cell, MAX_COLUMNS, Row, Table};
pub use write::spreadsheet_safe;
