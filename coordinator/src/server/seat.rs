//! One node's place at the coordinator, and the connection of the agent that holds it.

use super::Input;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{CONTROL_LIMIT, Register, Report, RunId, ToAgent};
use dnewton_proto::problem::Survey;
use std::time::Duration;
use tokio::sync::mpsc;

#[derive(Default)]
pub(super) struct Seat {
    pub name: String,
    pub register: Option<Register>,
    pub address: String,
    pub survey: Option<Survey>,
    pub report: Option<Report>,
    pub silence: Duration,
    since_beat: Duration,
    /// Counts the connections, so that a replaced one's last messages are ignored.
    line: u64,
    sender: Option<mpsc::UnboundedSender<ToAgent>>,
}

impl Seat {
    pub fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    pub fn claimed_run(&self) -> Option<&RunId> {
        self.register.as_ref()?.running.as_ref()
    }

    pub fn is_connected(&self) -> bool {
        self.sender.is_some()
    }

    pub fn is_on_line(&self, line: u64) -> bool {
        self.is_connected() && self.line == line
    }

    pub fn send(&self, message: ToAgent) {
        self.sender.iter().for_each(|sender| drop(sender.send(message.clone())));
    }

    /// What is queued is still sent.
    pub fn hang_up(&mut self) {
        self.sender = None;
    }

    pub fn vacate(&mut self) {
        *self = Self { line: self.line, ..Self::new(self.name.clone()) };
    }

    pub fn tick(&mut self, period: Duration, heartbeat: Duration) {
        (self.silence, self.since_beat) = (self.silence + period, self.since_beat + period);
        if self.since_beat >= heartbeat {
            self.since_beat = Duration::ZERO;
            self.send(ToAgent::Beat);
        }
    }

    pub fn connect(&mut self, seat: usize, mut connection: Connection, inputs: mpsc::Sender<Input>) {
        let (sender, mut outgoing) = mpsc::unbounded_channel();
        (self.sender, self.line, self.silence) = (Some(sender), self.line + 1, Duration::ZERO);
        let line = self.line;
        connection.limit = CONTROL_LIMIT;
        tokio::spawn(async move {
            loop {
                tokio::select! {
                    message = outgoing.recv() => match message {
                        Some(message) => connection.queue(&message),
                        None => return drop(tokio::time::timeout(super::FAREWELL, connection.flush()).await),
                    },
                    message = connection.receive() => {
                        let is_closed = message.is_err();
                        if inputs.send(Input::Agent { seat, line, message: message.ok() }).await.is_err() || is_closed {
                            return;
                        }
                    }
                }
            }
        });
    }
}
