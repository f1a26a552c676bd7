//! The agent's line to the coordinator. It reconnects for ever, and no round waits for it.

use crate::commits::{Cursor, Log};
use crate::journal::Journal;
use bytes::Bytes;
use dnewton_model::Problem;
use dnewton_proto::Failure;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{
    Admission, AgentState, Assignment, Faults, FromAgent, Register, ToAgent,
};
use dnewton_proto::dial::Dialer;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::handshake::{Answer, Hello};
use dnewton_proto::keys::Party;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

const BATCH_PERIOD: Duration = Duration::from_millis(100);

/// What comes from the coordinator, or from the user.
pub(crate) enum Order {
    Admit(Box<Admission>),
    Refuse(String),
    Assign(Box<Assignment>),
    Release,
    Abort(Failure),
    /// A signal.
    Stop,
}

pub(crate) struct Coordinator {
    pub orders: mpsc::Receiver<Order>,
    pub register: watch::Sender<Register>,
    pub state: watch::Sender<AgentState>,
    /// Why it cannot be reached; `None` while it can.
    pub trouble: watch::Receiver<Option<String>>,
    task: JoinHandle<()>,
}

struct Line {
    address: String,
    dialer: Dialer,
    journal: Journal,
    log: Log,
    orders: mpsc::Sender<Order>,
    register: watch::Receiver<Register>,
    state: watch::Receiver<AgentState>,
    trouble: watch::Sender<Option<String>>,
    /// Between studies there is no coordinator, and that is no trouble.
    is_standing: bool,
}

/// As the wait grows, the pause stays a small share of it, so a study that follows soon begins soon.
fn pauses() -> impl Iterator<Item = Duration> {
    const LONGEST: Duration = Duration::from_millis(500);
    std::iter::successors(Some(Duration::from_millis(2)), |pause| {
        Some(pause.mul_f64(1.1).min(LONGEST))
    })
}

fn is_same_study(one: &Admission, other: &Admission) -> bool {
    let canonical = |admission: &Admission| {
        Problem::parse(&admission.problem)
            .map(|problem| problem.canonical())
            .ok()
    };
    one.method == other.method
        && (one.problem == other.problem || canonical(one) == canonical(other))
}

impl Coordinator {
    /// The sender lets a signal join the orders.
    pub fn contact(
        address: String,
        dialer: Dialer,
        register: Register,
        journal: Journal,
        log: Log,
        is_standing: bool,
    ) -> (Self, mpsc::Sender<Order>) {
        let (sender, orders) = mpsc::channel(8);
        let (register, state) = (
            watch::Sender::new(register),
            watch::Sender::new(AgentState::default()),
        );
        let (troubled, trouble) = watch::channel(Some("no answer".to_owned()));
        let line = Line {
            address,
            dialer,
            journal,
            log,
            orders: sender.clone(),
            register: register.subscribe(),
            state: state.subscribe(),
            trouble: troubled,
            is_standing,
        };
        (
            Self {
                orders,
                register,
                state,
                trouble,
                task: tokio::spawn(line.keep_up()),
            },
            sender,
        )
    }

    /// Gives the last words a moment to arrive.
    pub async fn hang_up(self) {
        let Self {
            state,
            trouble,
            task,
            orders,
            ..
        } = self;
        drop((state, orders));
        if trouble.borrow().is_none() {
            let _ = tokio::time::timeout(Duration::from_millis(500), task).await;
        }
    }
}

impl Line {
    async fn keep_up(mut self) {
        let (mut coming, mut has_complained) = (pauses(), self.is_standing);
        let mut study: Option<Admission> = None;
        while let Some(pause) = coming.next() {
            let hello = Hello::Register(self.register.borrow().clone());
            let refusal = match self
                .dialer
                .dial(&self.address, Party::Coordinator, &hello)
                .await
            {
                Ok((connection, Answer::Admit(admission))) => {
                    // What this node has read and surveyed belongs to the first study.
                    if !is_same_study(
                        study.get_or_insert_with(|| (*admission).clone()),
                        &admission,
                    ) {
                        let failure =
                            Failure::input("the coordinator came back with another study");
                        let _ = self.orders.send(Order::Abort(failure)).await;
                        return;
                    }
                    let faults = admission.faults;
                    self.trouble.send_replace(None);
                    let _ = self.orders.send(Order::Admit(admission)).await;
                    let Err(error) = self.converse(connection, faults).await else {
                        return;
                    };
                    self.trouble.send_replace(Some(error.to_string()));
                    coming = pauses();
                    has_complained = false;
                    None
                }
                Ok((_, Answer::Refuse(reason))) => Some(reason),
                Ok((_, Answer::Welcome { .. })) => {
                    Some("it is an agent: check `--coordinator`".to_owned())
                }
                Err(error) if self.dialer.is_denial(&error) => {
                    self.trouble.send_replace(Some(error.to_string()));
                    let _ = self
                        .orders
                        .send(Order::Refuse(format!("cannot connect {error}")))
                        .await;
                    return;
                }
                Err(error) if error.kind() == ErrorKind::InvalidData => Some(format!(
                    "{error}. Check `--coordinator`, and that both have keys of one run, or neither"
                )),
                Err(error) => {
                    if pause > BATCH_PERIOD && !std::mem::replace(&mut has_complained, true) {
                        let message = format!(
                            "cannot reach the coordinator at {} ({error}); still trying",
                            self.address
                        );
                        self.journal.log(Event::saying(Kind::Waiting, message));
                    }
                    self.trouble.send_replace(Some(error.to_string()));
                    None
                }
            };
            if let Some(reason) = refusal {
                let _ = self
                    .orders
                    .send(Order::Refuse(format!(
                        "was refused by the coordinator at {}: {reason}",
                        self.address
                    )))
                    .await;
            }
            tokio::time::sleep(pause).await;
        }
    }

    /// Queues the log from `sent` on, if the coordinator has asked for it.
    fn queue_commits(&self, connection: &mut Connection, sent: &mut Option<Cursor>) {
        let Some(cursor) = sent else { return };
        loop {
            let commits: Vec<Bytes> = self
                .log
                .read(cursor)
                .into_iter()
                .map(|(_, encoded)| encoded)
                .collect();
            if commits.is_empty() {
                return;
            }
            connection.queue(&FromAgent::Commits(commits));
        }
    }

    /// Returns `Ok` once the agent has hung up.
    async fn converse(&mut self, mut connection: Connection, faults: Faults) -> io::Result<()> {
        let mut sent = None;
        self.state.mark_changed();
        let mut batches = tokio::time::interval(BATCH_PERIOD.min(faults.heartbeat()));
        batches.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let (mut silence, mut spoke) = (Duration::ZERO, Instant::now());
        loop {
            tokio::select! {
                message = connection.receive() => {
                    let order = match message? {
                        ToAgent::Beat => continue,
                        ToAgent::SendCommits => {
                            sent = Some(Cursor::default());
                            self.queue_commits(&mut connection, &mut sent);
                            continue;
                        }
                        ToAgent::Written(position) => {
                            self.log.note_written(position);
                            continue;
                        }
                        ToAgent::Assign(assignment) => Order::Assign(assignment),
                        ToAgent::Release => Order::Release,
                        ToAgent::Abort(failure) => Order::Abort(failure),
                    };
                    let _ = self.orders.send(order).await;
                }
                changed = self.state.changed() => {
                    self.queue_commits(&mut connection, &mut sent);
                    connection.queue(&FromAgent::Events(self.journal.take_backlog()));
                    if changed.is_err() {
                        return connection.flush().await;
                    }
                    connection.queue(&FromAgent::State(Box::new(self.state.borrow_and_update().clone())));
                }
                _ = batches.tick() => {
                    silence += batches.period();
                    if std::mem::take(&mut connection.has_received) {
                        silence = Duration::ZERO;
                    }
                    if silence > 2 * faults.staleness() {
                        return Err(io::Error::new(ErrorKind::TimedOut, "it fell silent"));
                    } else if connection.outgoing.is_empty() {
                        self.queue_commits(&mut connection, &mut sent);
                        let events = self.journal.take_backlog();
                        if !events.is_empty() || spoke.elapsed() >= faults.heartbeat() {
                            connection.queue(&FromAgent::Events(events));
                            spoke = Instant::now();
                        }
                    }
                }
            }
        }
    }
}
