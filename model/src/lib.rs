//! The kinds of problem, in three layers: the `interface` that each kind works against, the kinds
//! in folders of their own, and on top their list and what is built on it.
//!
//! A [`Problem`] is read from the scenario. Each [`Participant`] checks its rows and reports a
//! [`Survey`], the surveys become one [`Agreed`] model, and each site runs that model's recipe. A
//! [`Summary`] tells what came of it.
//!
//! This crate serves the other dnewton crates. It is not a stable API.

pub(crate) mod interface;

mod external;
pub mod formula;
pub mod locating;
pub mod statistics;

mod agreement;
mod batches;
mod elimination;
mod exclusions;
pub mod format1;
pub mod kinds;
mod participant;
mod problem;
mod scrutiny;
mod subset;
mod summary;

pub use dnewton_table::{Error, Result};
pub use interface::disclosure::{Thresholds, Unit};
pub use interface::feed::Feed;
pub use interface::findings::{Findings, FitFigures};
pub use interface::function::Function;
pub use interface::inference::Totals;
pub use interface::kind::Prediction;
pub use interface::recipe::Resumption;
pub use interface::site::SiteOptions;
pub use interface::survey::{Agreed, RowCounts, Survey};
pub use interface::yields::EstimateColumns;
pub use interface::{analyses, document, parameters, shares};
pub use participant::{Input, Participant};
pub use problem::Problem;
pub use scrutiny::OwnReading;
pub use summary::{Inference, Ratios, Summary};
