//! Logs an agent's events, and offers them to the coordinator without ever waiting for it.

use dnewton_proto::Failure;
use dnewton_proto::event::{Event, Kind, Refusals};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Events kept for a slow or absent coordinator. Later rounds are counted and dropped.
const BACKLOG: usize = 4096;

#[derive(Default)]
struct Inner {
    node: String,
    run: Option<u64>,
    backlog: Vec<Event>,
    dropped: u64,
    refusals: Refusals,
}

#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Inner>>);

impl Journal {
    fn inner(&self) -> MutexGuard<'_, Inner> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn identify(&self, node: &str, run: Option<u64>) {
        let mut inner = self.inner();
        inner.node = node.to_owned();
        inner.run = run;
    }

    pub fn node(&self) -> String {
        self.inner().node.clone()
    }

    pub fn log(&self, event: Event) {
        self.log_with_private(event, None);
    }

    pub fn log_failure(&self, failure: &Failure, about: Event) {
        let Event {
            kind,
            status,
            message,
            ..
        } = Event::ending(failure.status(), &failure.message);
        self.log_with_private(
            Event {
                kind,
                status,
                message,
                ..about
            },
            failure.private.as_deref(),
        );
    }

    /// This node's own log has `private` in place of the event's message.
    pub fn log_with_private(&self, mut event: Event, private: Option<&str>) {
        let mut inner = self.inner();
        event.node = Some(inner.node.clone());
        event.run = inner.run;
        match private {
            Some(private) => Event {
                message: Some(private.to_owned()),
                ..event.clone()
            }
            .emit(),
            None => event.emit(),
        }

        // The coordinator knows whose events these are.
        event.node = None;
        if inner.backlog.len()
            < BACKLOG
                + if event.kind == Kind::Round {
                    0
                } else {
                    BACKLOG / 8
                }
        {
            inner.backlog.push(event);
        } else {
            inner.dropped += 1;
        }
    }

    /// Of a line of live input. A flood of them is thinned out as refusals are.
    pub fn complain(&self, error: &dnewton_table::Error) {
        if self.inner().refusals.event("", "").is_some() {
            self.log_with_private(
                Event::saying(Kind::Notice, error.without_cells().to_string()),
                Some(&error.to_string()),
            );
        }
    }

    pub fn refuse(&self, who: impl std::fmt::Display, reason: &str) {
        let event = self.inner().refusals.event(who, reason);
        if let Some(event) = event {
            self.log(event);
        }
    }

    pub fn take_backlog(&self) -> Vec<Event> {
        let mut inner = self.inner();
        let mut events = std::mem::take(&mut inner.backlog);
        if inner.dropped > 0 {
            let message = format!(
                "{} events stand only on this node's stderr",
                std::mem::take(&mut inner.dropped)
            );
            events.push(Event {
                run: inner.run,
                ..Event::saying(Kind::EventsDropped, message)
            });
        }
        events
    }
}
