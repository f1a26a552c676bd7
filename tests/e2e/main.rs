//! End to end, on real processes. The suites `shared`, `hospitals` and `docker` are opt-in:
//! `cargo test --test e2e -- --ignored shared::`

mod advice;
mod analyses;
mod anchors;
mod arrivals;
mod bootstrap;
mod case_study;
mod cases;
mod commands;
mod default_mixing;
mod docker;
mod estimates;
mod external;
mod faults;
mod grid;
mod hard_functions;
mod hospitals;
mod indexed;
#[cfg(target_os = "linux")]
mod kept_rows;
mod keys;
mod like_r;
mod live_input;
mod locating;
mod masks;
mod models;
mod output;
mod packet_loss;
mod policy;
mod reach;
mod regression;
mod released_formats;
mod reports;
mod running;
mod shared;
mod sites;
mod standing;
mod stewards;
mod strangers;
mod studies;
mod summaries;
mod support;
mod track_cases;
mod tracking;
mod typed_files;
mod verdicts;
