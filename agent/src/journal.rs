//! Logs an agent's events, and offers them to the coordinator without ever waiting for it.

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
pub(crate) struct Journal(Arc<Mutex<Inner>>);

impl Journal {
    fn inner(&self) -> MutexGuard<'_, Inner> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn identify(&self, node: &str, run: Option<u64>) {
        let mut inner = self.inner();
        (inner.node, inner.run) = (node.to_owned(), run);
    }

    pub fn node(&self) -> String {
        self.inner().node.clone()
    }

    pub fn log(&self, mut event: Event) {
        let mut inner = self.inner();
        (event.node, event.run) = (Some(inner.node.clone()), inner.run);
        event.emit();
        // The coordinator knows whose events these are.
        event.node = None;
        if inner.backlog.len() < BACKLOG + if event.kind == Kind::Round { 0 } else { BACKLOG / 8 } {
            inner.backlog.push(event);
        } else {
            inner.dropped += 1;
        }
    }

    pub fn refuse(&self, who: impl std::fmt::Display, reason: &str) {
        let event = self.inner().refusals.event(who, reason);
        event.into_iter().for_each(|event| self.log(event));
    }

    pub fn take_backlog(&self) -> Vec<Event> {
        let mut inner = self.inner();
        let mut events = std::mem::take(&mut inner.backlog);
        if inner.dropped > 0 {
            let message =
                format!("{} events stand only on this node's stderr", std::mem::take(&mut inner.dropped));
            events.push(Event { run: inner.run, ..Event::saying(Kind::EventsDropped, message) });
        }
        events
    }
}
