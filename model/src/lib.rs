//! The list of the kinds of problem, and what is built on it. The kinds themselves are in the crates
//! of this folder, which all work against `interface` and do not know each other.
//!
//! A [`Problem`] is read from the scenario. Each [`Participant`] checks its rows and reports a
//! [`Survey`], the surveys become one [`Agreed`] model, and each site runs that model's recipe. A
//! [`Summary`] tells what came of it.
//!
//! This crate serves the other dnewton crates. It is not a stable API.

pub mod formula {
    pub use dnewton_formula::*;
    pub use dnewton_interface::expression;
}
pub use dnewton_grid as grid;
pub use dnewton_locating as locating;
pub use dnewton_statistics as statistics;

mod agreement;
pub mod analyses;
mod batches;
mod elimination;
mod exclusions;
pub mod format1;
pub mod kinds;
mod participant;
mod prediction;
mod problem;
mod screening;
mod scrutiny;
mod subset;
mod summary;

pub use dnewton_interface::disclosure::{Thresholds, UNSUITED, Unit};
pub use dnewton_interface::feed::Feed;
pub use dnewton_interface::findings::{Findings, FitFigures};
pub use dnewton_interface::function::Function;
pub use dnewton_interface::inference::{Inference, Ratios, Totals};
pub use dnewton_interface::kind::Prediction;
pub use dnewton_interface::recipe::Resumption;
pub use dnewton_interface::site::SiteOptions;
pub use dnewton_interface::survey::{Agreed, RowCounts, Survey};
pub use dnewton_interface::yields::EstimateColumns;
pub use dnewton_interface::{document, key, keys, parameters, shares};
pub use dnewton_table::{Error, Result};
pub use participant::{Input, Participant, UsedRows};
pub use problem::Problem;
pub use screening::EarlierRuns;
pub use scrutiny::OwnReading;
pub use summary::Summary;
