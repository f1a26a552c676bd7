//! The agent's line to the coordinator. It reconnects for ever, and no round waits for it.

use crate::commits::{Cursor, Log};
use crate::gate::{Cleared, Gate};
use crate::journal::Journal;
use crate::rounds::{Contact, Order};
use crate::terms::{Snapshot, Terms};
use dnewton_model::{Problem, Survey};
use dnewton_proto::Failure;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{
    Admission, AgentState, Faults, FromAgent, Register, Report, Submission, ToAgent,
};
use dnewton_proto::dial::Dialer;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::handshake::{Answer, Hello};
use dnewton_proto::keys::{Analyst, Party};
use std::io::{self, ErrorKind};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

const BATCH_PERIOD: Duration = Duration::from_millis(100);

pub(crate) struct Coordinator {
    pub orders: mpsc::Receiver<Order>,
    pub register: watch::Sender<Register>,
    state: watch::Sender<AgentState>,
    pub contact: watch::Receiver<Contact>,
    /// Who asked the study or submitted the plan.
    pub analyst: Arc<OnceLock<Analyst>>,
    task: JoinHandle<()>,
}

struct Line {
    address: String,
    dialer: Dialer,
    journal: Journal,
    gate: Gate,
    log: Log,
    orders: mpsc::Sender<Order>,
    register: watch::Receiver<Register>,
    state: watch::Receiver<AgentState>,
    contact: watch::Sender<Contact>,
    analyst: Arc<OnceLock<Analyst>>,
    /// The files that a standing site has its terms from. `None` for any other agent.
    standing: Option<Snapshot>,
}

/// One connection to the coordinator, which counts its frames.
struct Conversation {
    connection: Connection,
    frames: u64,
    /// The count up to the last frame that the result needs.
    needed: u64,
    /// How far the log has been sent. `None` until the coordinator asks for it.
    cursor: Option<Cursor>,
}

impl Conversation {
    fn queue(&mut self, message: &FromAgent) {
        self.connection.queue(message);
        self.frames += 1;
        if !matches!(message, FromAgent::Events(_)) {
            self.needed = self.frames;
        }
    }

    fn queue_commits(&mut self, log: &Log) {
        while let Some(cursor) = &mut self.cursor
            && let batch = log.read(cursor)
            && !batch.is_empty()
        {
            let commits = batch.into_iter().map(|(_, encoded)| encoded);
            self.queue(&FromAgent::Commits(commits.collect()));
        }
    }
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
        terms: &Terms,
    ) -> (Self, mpsc::Sender<Order>) {
        let (sender, orders) = mpsc::channel(8);
        let (register, state) = (
            watch::Sender::new(register),
            watch::Sender::new(AgentState::default()),
        );
        let (teller, contact) = watch::channel(Contact::Down("no answer".to_owned()));
        let analyst = Arc::<OnceLock<Analyst>>::default();
        let line = Line {
            analyst: analyst.clone(),
            address,
            dialer,
            journal,
            log,
            orders: sender.clone(),
            register: register.subscribe(),
            state: state.subscribe(),
            contact: teller,
            gate: terms.gate(),
            standing: terms.snapshot().cloned(),
        };
        (
            Self {
                orders,
                register,
                state,
                contact,
                analyst,
                task: tokio::spawn(line.keep_up()),
            },
            sender,
        )
    }

    pub fn send_survey(&self, survey: &Cleared<Survey>) {
        self.answer(Ok(survey.to_json()));
    }

    pub fn send_refusal(&self, refusal: Cleared<Failure>) {
        self.answer(Err(refusal.into_inner()));
    }

    /// The answer to a plan that is approved.
    pub fn send_approval(&self) {
        self.answer(Ok(String::new()));
    }

    fn answer(&self, answer: Result<String, Failure>) {
        self.state.send_modify(|state| state.survey = Some(answer));
    }

    pub fn send_report(&self, report: Cleared<Report>) {
        self.state
            .send_modify(|state| state.report = Some(report.into_inner()));
    }

    /// Gives the last words a moment to arrive.
    pub async fn hang_up(self) {
        let Self {
            state,
            contact,
            task,
            orders,
            ..
        } = self;
        drop((state, orders));
        if contact.borrow().is_up() {
            let _ = tokio::time::timeout(Duration::from_millis(500), task).await;
        }
    }
}

impl Line {
    async fn keep_up(mut self) {
        // Between studies there is no coordinator, and that is no trouble.
        let (mut coming, mut has_complained) = (pauses(), self.standing.is_some());
        let (mut study, mut own_asking): (Option<Admission>, _) = (None, None);
        while let Some(pause) = coming.next() {
            let hello = Hello::Register(Register {
                asking: own_asking,
                ..self.register.borrow().clone()
            });
            let answer = self
                .dialer
                .dial(&self.address, Party::Coordinator, &hello)
                .await;
            if study.is_none() && self.standing.as_ref().is_some_and(Snapshot::is_outdated) {
                return self.begin_afresh("this site's files have changed").await;
            }
            match answer {
                Ok((connection, Answer::Admit { admission, asking })) => {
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
                    own_asking = self.standing.is_some().then_some(asking);
                    self.note_analyst(&connection);
                    let faults = admission.faults;
                    self.contact.send_replace(Contact::Idle);
                    let _ = self.orders.send(Order::Admit(admission)).await;
                    let Err(error) = self.converse(connection, faults).await else {
                        return;
                    };
                    self.contact.send_replace(Contact::Down(error.to_string()));
                    coming = pauses();
                    has_complained = false;
                }
                Ok((connection, Answer::Submit(plan)))
                    if self.standing.is_some() && study.is_none() =>
                {
                    self.note_analyst(&connection);
                    self.contact.send_replace(Contact::Idle);
                    let _ = self.orders.send(Order::Submit(Box::new(plan))).await;
                    if let Err(error) = self.converse(connection, Submission::FAULTS).await {
                        self.contact.send_replace(Contact::Down(error.to_string()));
                    }
                    return;
                }
                Ok((_, Answer::Submit(_))) => {
                    self.refused("it is submitting a plan, which only a site with `--serve` takes")
                        .await;
                }
                Ok((_, Answer::NotAsked(reason))) if self.standing.is_none() => {
                    self.refused(&reason).await;
                }
                Ok((_, Answer::NotAsked(_))) if study.is_none() => {}
                Ok((_, Answer::AskedAnew | Answer::NotAsked(_))) => {
                    return self
                        .begin_afresh("another coordinator has been started")
                        .await;
                }
                Ok((_, Answer::Refuse(reason))) => self.refused(&reason).await,
                Ok((_, Answer::Welcome { .. })) => {
                    self.refused("it is an agent: check `--coordinator`").await;
                }
                Err(error) if self.dialer.is_denial(&error) => {
                    self.contact.send_replace(Contact::Denied);
                    let reason = format!("cannot connect {error}");
                    let _ = self.orders.send(Order::Refuse(reason)).await;
                    return;
                }
                Err(error) if error.kind() == ErrorKind::InvalidData => {
                    self.contact.send_replace(Contact::Untrusted);
                    self.refused(&format!(
                        "{error}. Check `--coordinator`, and that both have keys of one run, or neither"
                    ))
                    .await;
                }
                Err(error) => {
                    if pause > BATCH_PERIOD && !std::mem::replace(&mut has_complained, true) {
                        let message = format!(
                            "cannot reach the coordinator at {} ({error}); still trying",
                            self.address
                        );
                        self.journal.log(Event::saying(Kind::Waiting, message));
                    }
                    self.contact.send_replace(Contact::Down(error.to_string()));
                }
            }
            tokio::time::sleep(pause).await;
        }
    }

    fn take_events(&self) -> Vec<Event> {
        self.gate.events(self.journal.take_backlog()).into_inner()
    }

    fn note_analyst(&self, connection: &Connection) {
        let keys = self.dialer.keys.as_ref();
        if let Some(analyst) = keys.and_then(|keys| keys.analyst(connection)) {
            self.analyst.get_or_init(|| analyst);
        }
    }

    async fn refused(&self, reason: &str) {
        let address = &self.address;
        let reason = format!("was refused by the coordinator at {address}: {reason}");
        let _ = self.orders.send(Order::Refuse(reason)).await;
    }

    async fn begin_afresh(&self, reason: &str) {
        self.contact.send_replace(Contact::Outdated);
        let failure = Failure::input(format!(
            "{reason}, so its terms, keys and rows are read again"
        ));
        let _ = self.orders.send(Order::Abort(failure)).await;
    }

    /// Returns `Ok` once the agent has hung up.
    async fn converse(&mut self, connection: Connection, faults: Faults) -> io::Result<()> {
        let mut talk = Conversation {
            connection,
            frames: 0,
            needed: 0,
            cursor: None,
        };
        self.state.mark_changed();
        let mut batches = tokio::time::interval(BATCH_PERIOD.min(faults.heartbeat()));
        batches.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let (mut silence, mut spoke, mut delivered) = (Duration::ZERO, Instant::now(), 0);
        loop {
            self.contact.send_replace(match delivered < talk.needed {
                true => Contact::Sending,
                false => Contact::Idle,
            });
            tokio::select! {
                message = talk.connection.receive() => {
                    let order = match message? {
                        ToAgent::Beat { received } => {
                            delivered = received;
                            continue;
                        }
                        ToAgent::SendCommits => {
                            talk.cursor = Some(Cursor::default());
                            talk.queue_commits(&self.log);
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
                    talk.queue_commits(&self.log);
                    talk.queue(&FromAgent::Events(self.take_events()));
                    if changed.is_err() {
                        return talk.connection.flush().await;
                    }
                    talk.queue(&FromAgent::State(Box::new(self.state.borrow_and_update().clone())));
                }
                _ = batches.tick() => {
                    silence += batches.period();
                    if std::mem::take(&mut talk.connection.has_received) {
                        silence = Duration::ZERO;
                    }
                    if silence > 2 * faults.staleness() {
                        return Err(io::Error::new(ErrorKind::TimedOut, "it fell silent"));
                    } else if talk.connection.outgoing.is_empty() {
                        talk.queue_commits(&self.log);
                        let events = self.take_events();
                        if !events.is_empty() || spoke.elapsed() >= faults.heartbeat() {
                            talk.queue(&FromAgent::Events(events));
                            spoke = Instant::now();
                        }
                    }
                }
            }
        }
    }
}
