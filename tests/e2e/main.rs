//! End to end, on real processes. The suites `shared` and `docker` are opt-in:
//! `cargo test --test e2e -- --ignored shared::`

mod bootstrap;
mod case_study;
mod commands;
mod docker;
mod external;
mod faults;
mod regression;
mod released_formats;
mod shared;
mod strangers;
mod support;
