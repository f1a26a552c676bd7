//! Sends `tracing` events to stderr, as filtered by `RUST_LOG`.

use std::io::IsTerminal;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Set for the agents that `dnewton run` starts.
pub const LAUNCHED: &str = "DNEWTON_LAUNCHED";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum LogFormat {
    Json,
    Text,
}

/// Returns whether the log is JSON. Other commands than the services log only warnings by default.
pub fn start(format: Option<LogFormat>, is_service: bool) -> bool {
    let is_terminal = std::io::stderr().is_terminal();
    let is_json = format.map_or(is_service && !is_terminal, |format| {
        format == LogFormat::Json
    });
    let usual = if is_service || is_json {
        Level::INFO
    } else {
        Level::WARN
    };
    let asked = std::env::var("RUST_LOG")
        .unwrap_or_default()
        .replace("warning", "warn");
    let filter = asked
        .parse::<Targets>()
        .ok()
        .filter(|_| !asked.is_empty())
        .unwrap_or_else(|| Targets::new().with_default(usual));
    // A filter may quieten anything but the reason for a failure. `dnewton run` has that from its agents.
    let shows_errors =
        std::env::var_os(LAUNCHED).is_none() && !filter.would_enable("dnewton", &Level::ERROR);
    let filter = if shows_errors {
        filter.with_target("dnewton", Level::ERROR)
    } else {
        filter
    };
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(|| super::stderr::Stderr)
        .with_target(false)
        .log_internal_errors(false);
    let layer = match is_json {
        true => layer
            .json()
            .flatten_event(true)
            .with_current_span(false)
            .with_span_list(false)
            .boxed(),
        false => layer
            .with_ansi(is_terminal && std::env::var_os("NO_COLOR").is_none())
            .boxed(),
    };
    tracing_subscriber::registry()
        .with(layer)
        .with(filter)
        .init();
    is_json
}
