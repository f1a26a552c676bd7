//! What a kind must provide, and what it is given. Nothing here knows any kind.

pub mod census;
pub mod columns;
pub mod disclosure;
pub mod document;
pub mod expression;
pub mod feed;
pub mod findings;
pub mod function;
pub mod groups;
pub mod indexed;
pub mod inference;
pub mod json;
pub mod key;
pub mod keys;
pub mod kind;
pub mod leverage;
pub mod misfit;
pub mod parameters;
pub mod patients;
pub mod penalty;
pub mod recipe;
pub mod regions;
pub mod robust;
pub mod series;
pub mod settings;
pub mod shares;
pub mod site;
pub mod survey;
pub mod tables;
pub mod tally;
pub mod yields;

pub use disclosure::{Thresholds, Unit};
pub use dnewton_table::{Error, Result};
pub use findings::{Findings, FitFigures};
pub use site::SiteOptions;
pub use survey::{Agreed, RowCounts, Survey};
