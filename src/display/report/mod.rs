//! A run's folder as one offline HTML page, with no script.

mod drawing;
mod forest;
pub mod history;
mod layout;
mod map;
mod markup;
pub mod page;
mod settings;
mod study;
