//! A run's folder as one offline HTML page with no script, and as a file for each figure.

mod banner;
mod buses;
pub mod figure;
mod figures;
mod heading;
pub mod history;
mod markup;
pub mod page;
mod results;
mod running;
mod section;
mod settings;
mod sheet;
mod table;
