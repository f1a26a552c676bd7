//! Reads tables and graphs as people save them. Every error names the file, the line and a remedy.

mod error;
pub mod graph;
mod level;
pub mod names;
mod number;
mod parts;
mod read;
mod table;
pub mod text;
mod time;
mod transfer;
mod write;

pub use error::{Error, Result};
pub use level::Level;
pub use number::{Decimal, is_missing, is_number};
pub use read::{Asker, DECODING_THREAD, Hints, Stream, unpacked_text};
pub use table::{Cell, MAX_COLUMNS, Row, Table};
pub use time::{DateOrder, days_since_1970, resembles_a_date};
pub use write::{spreadsheet_safe, without_guard};
