//! What a kind must provide, and what it is given. Nothing here knows any kind.

pub mod analyses;
pub(crate) mod census;
pub(crate) mod columns;
pub(crate) mod disclosure;
pub mod document;
pub(crate) mod feed;
pub(crate) mod findings;
pub(crate) mod function;
pub(crate) mod groups;
pub(crate) mod indexed;
pub(crate) mod inference;
pub(crate) mod kind;
pub mod parameters;
pub(crate) mod penalty;
pub(crate) mod recipe;
pub(crate) mod robust;
pub(crate) mod settings;
pub mod shares;
pub(crate) mod site;
pub(crate) mod survey;
pub(crate) mod tally;
pub(crate) mod yields;
