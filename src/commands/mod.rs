//! One module for each command: its options, and what it does.

pub mod agent;
pub mod approve;
pub mod check;
pub mod compare;
pub mod compose;
pub mod coordinator;
pub mod init;
pub mod keys;
pub mod paper;
pub mod plan;
pub mod predict;
pub mod relay;
pub mod report;
pub mod run;
pub mod submit;

/// A command's exit code, or why it could not do its job.
pub type Exit = Result<u8, dnewton_proto::Failure>;
