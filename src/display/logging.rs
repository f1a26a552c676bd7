//! Sends `tracing` events to stderr, as filtered by `RUST_LOG`.

use std::io::IsTerminal;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum LogFormat {
    Json,
    Text,
}

/// Returns whether the log is JSON. Other commands than the services log only warnings by default.
pub fn start(format: Option<LogFormat>, is_service: bool) -> bool {
    let is_terminal = std::io::stderr().is_terminal();
    let is_json = format.map_or(is_service && !is_terminal, |format| format == LogFormat::Json);
    let asked = std::env::var("RUST_LOG")
        .ok()
        .filter(|filter| !filter.is_empty())
        .and_then(|filter| filter.parse().ok());
    let filter = asked.unwrap_or_else(|| {
        Targets::new().with_default(if is_service || is_json { Level::INFO } else { Level::WARN })
    });
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let layer = match is_json {
        true => layer.json().flatten_event(true).with_current_span(false).with_span_list(false).boxed(),
        false => layer.with_ansi(is_terminal && std::env::var_os("NO_COLOR").is_none()).boxed(),
    };
    tracing_subscriber::registry().with(layer).with(filter).init();
    is_json
}
