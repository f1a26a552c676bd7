//! A Parquet file, or a folder of parts, as one table. Only the columns in use are decoded.

mod arrow_schema;
mod cells;
mod file;
mod folder;
mod pandas;
mod table;

pub(super) use table::to_text;
