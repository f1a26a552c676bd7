//! `estimates.csv`, at the coordinator and at an agent alike. A row that is on disk is never
//! deleted: its table is continued, or its file is moved aside.

mod aside;
mod file;
mod rows;
mod table;

pub(crate) use aside::set_aside;
pub use aside::{FILE, ORIGIN};
pub use file::EstimatesFile;
pub use rows::to_json;
