//! The kinds of problem, each in a folder of its own, behind the interface in [`kinds`].
//!
//! A [`Problem`] is read from the scenario. Each [`Site`] checks its rows and reports a [`Survey`],
//! the surveys become one [`Agreed`] model, and each site runs that model's recipe. A [`Summary`]
//! tells what came of it.
//!
//! This crate serves the other dnewton crates. It is not a stable API.

mod columns;
mod cox;
pub mod design;
mod disclosure;
pub mod document;
mod external;
mod findings;
pub mod format1;
pub mod formula;
mod groups;
pub mod kinds;
mod penalty;
mod problem;
pub mod range;
mod recipe;
pub mod regression;
mod robust;
pub mod shares;
mod site;
mod summary;
mod survey;

pub use disclosure::Thresholds;
pub use dnewton_table::{Error, Result};
pub use external::Function;
pub use findings::{Alternative, AnchorFit, Findings, FitFigures};
pub use problem::Problem;
pub use recipe::Resumption;
pub use site::{Input, Live, Site, SiteOptions};
pub use summary::{Inference, Ratios, Summary, Totals};
pub use survey::{Agreed, RowCounts, Survey};
