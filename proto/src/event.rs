//! The structured log. A line has the same fields on stderr and in `events.jsonl`, which adds a
//! round's x and objective.

use crate::clock;
use dnewton_solver::Status;
use dnewton_solver::outcome::{Point, Progress};
use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant, SystemTime};
use tracing::Level;

/// Raise it only for a change that a reader of older lines could misread.
pub const LOG_FORMAT: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Listening,
    Waiting,
    Registered,
    Asked,
    Notice,
    Started,
    Resumed,
    Round,
    Checkpoint,
    Waited,
    LinkDown,
    LinkUp,
    Refused,
    Restarted,
    NodeLost,
    NodeJoined,
    FellBack,
    EventsDropped,
    Finished,
    Failed,
}

impl Kind {
    pub fn level(self) -> Level {
        match self {
            Self::Failed => Level::ERROR,
            Self::Notice
            | Self::LinkDown
            | Self::Refused
            | Self::Restarted
            | Self::NodeLost
            | Self::FellBack
            | Self::EventsDropped => Level::WARN,
            Self::Checkpoint | Self::Waited => Level::DEBUG,
            _ => Level::INFO,
        }
    }

    pub fn name(self) -> String {
        serde_json::to_value(self)
            .ok()
            .and_then(|name| name.as_str().map(str::to_owned))
            .unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// Since 1970.
    pub micros: u64,
    pub kind: Kind,
    pub run: Option<u64>,
    pub node: Option<String>,
    pub peer: Option<String>,
    pub pid: Option<u32>,
    pub progress: Option<Progress>,
    /// Only where all the rows are the user's own, since it tells of a node's rows.
    pub point: Option<Point>,
    pub bytes: Option<u64>,
    pub seconds: Option<f64>,
    pub status: Option<Status>,
    pub message: Option<String>,
}

impl Event {
    pub fn new(kind: Kind) -> Self {
        let micros = clock::since_1970().as_micros() as u64;
        let (node, peer, message) = (None, None, None);
        Self {
            micros,
            kind,
            run: None,
            node,
            peer,
            pid: None,
            progress: None,
            point: None,
            bytes: None,
            seconds: None,
            status: None,
            message,
        }
    }

    pub fn saying(kind: Kind, message: impl Into<String>) -> Self {
        Self {
            message: Some(message.into()),
            ..Self::new(kind)
        }
    }

    pub fn round(progress: Progress, point: Option<Point>, bytes: u64) -> Self {
        Self {
            point,
            progress: Some(progress),
            bytes: Some(bytes),
            ..Self::new(Kind::Round)
        }
    }

    pub fn fell_back(progress: Progress) -> Self {
        let message = "the recursion has stopped making progress, so the nodes are switching to `exact` mixing";
        Self {
            progress: Some(progress),
            ..Self::saying(Kind::FellBack, message)
        }
    }

    pub fn ending(status: Status, message: &str) -> Self {
        let kind = if status < Status::Failed {
            Kind::Finished
        } else {
            Kind::Failed
        };
        Self {
            status: Some(status),
            ..Self::saying(kind, message)
        }
    }

    /// Passes the event to `tracing`.
    pub fn emit(&self) {
        macro_rules! at {
            ($level:expr) => { at!("dnewton", $level) };
            ($target:literal, $level:expr) => {
                tracing::event!(
                    target: $target, $level,
                    format = LOG_FORMAT,
                    event = self.kind.name(),
                    run = self.run.map(run_name),
                    node = self.node,
                    peer = self.peer,
                    pid = self.pid,
                    round = self.progress.map(|progress| progress.round),
                    residual = self.progress.map(|progress| progress.residual),
                    step = self.progress.map(|progress| progress.step),
                    bytes = self.bytes,
                    seconds = self.seconds,
                    status = self.status.map(|status| status.to_string()),
                    message = self.message,
                )
            };
        }
        match self.kind.level() {
            _ if self.kind == Kind::Round => at!("dnewton::round", Level::INFO),
            Level::ERROR => at!(Level::ERROR),
            Level::WARN => at!(Level::WARN),
            Level::DEBUG => at!(Level::DEBUG),
            _ => at!(Level::INFO),
        }
    }

    pub fn line(&self) -> Line {
        // A peer's clock may say anything, and the formatter ends with the year 9999.
        let time = SystemTime::UNIX_EPOCH + Duration::from_micros(self.micros).min(clock::LATEST);
        Line {
            timestamp: humantime::format_rfc3339_micros(time).to_string(),
            level: self.kind.level().to_string(),
            format: LOG_FORMAT,
            event: self.kind.name(),
            run: self.run.map(run_name),
            node: self.node.clone(),
            peer: self.peer.clone(),
            pid: self.pid,
            round: self.progress.map(|progress| progress.round),
            residual: self.progress.map(|progress| progress.residual),
            step: self.progress.map(|progress| progress.step),
            x: self.point.as_ref().map(|point| point.x.clone()),
            objective: self.point.as_ref().map(|point| point.value),
            bytes: self.bytes,
            seconds: self.seconds,
            status: self.status,
            message: self.message.clone(),
        }
    }
}

pub fn run_name(id: u64) -> String {
    format!("{id:016x}")
}

/// One line of `events.jsonl`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Line {
    pub timestamp: String,
    pub level: String,
    pub format: u32,
    pub event: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub round: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub residual: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub x: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub objective: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

/// Keeps a flood of strangers from flooding the log: a burst, then one refusal a second.
pub struct Refusals {
    allowance: f64,
    last: Instant,
    skipped: u64,
}

impl Default for Refusals {
    fn default() -> Self {
        Self {
            allowance: Self::BURST,
            last: Instant::now(),
            skipped: 0,
        }
    }
}

impl Refusals {
    const BURST: f64 = 30.0;

    pub fn event(&mut self, who: impl std::fmt::Display, reason: &str) -> Option<Event> {
        let since = std::mem::replace(&mut self.last, Instant::now()).elapsed();
        self.allowance = (self.allowance + since.as_secs_f64()).min(Self::BURST);
        if self.allowance < 1.0 {
            self.skipped += 1;
            return None;
        }
        self.allowance -= 1.0;
        let more = match std::mem::take(&mut self.skipped) {
            0 => String::new(),
            count => format!(" ({count} earlier refusals were not logged)"),
        };
        Some(Event::saying(
            Kind::Refused,
            format!("refused {who}: {reason}{more}"),
        ))
    }
}
