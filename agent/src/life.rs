//! An agent from start to end: join, read its rows, take an assignment, run the rounds.

use crate::Finished;
use crate::checkpoint::{Checkpoint, Identity, Saved, Store};
use crate::coordinator::{Coordinator, Order};
use crate::journal::Journal;
use crate::rounds::{Begin, Context, End, Rounds, SharedStore};
use crate::settings::{Data, Settings};
use crate::site::{Function, Site};
use dnewton_proto::control::{Admission, Assignment, Claim, Register};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::listener::{Arrival, Listener};
use dnewton_proto::problem::Survey;
use dnewton_proto::tls::{Keys, Party};
use dnewton_proto::{Cause, Failure, codec};
use dnewton_table::Table;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

/// How long a restarted agent waits to hear that its checkpoint belongs to this run.
const VERDICT_WAIT: Duration = Duration::from_secs(2);

pub(crate) async fn live(mut settings: Settings) -> Finished {
    let journal = Journal::default();
    journal.identify(&settings.label(), None);
    let (mut context, saved) = match set_up(&mut settings, &journal) {
        Ok(ready) => ready,
        Err(message) => {
            let failure = Failure::unfit(&journal.node(), message);
            journal.log(Event::ending(failure.status(), &failure.message));
            return Finished::unstarted(journal.node(), failure);
        }
    };
    let finished = take_part(&mut context, settings, saved).await.unwrap_or_else(|failure| {
        journal.log(Event::ending(failure.status(), &failure.message));
        Finished::unstarted(journal.node(), failure)
    });
    context.coordinator.hang_up().await;
    finished
}

impl Finished {
    pub(crate) fn unstarted(node: String, failure: Failure) -> Self {
        let (status, exit_code) = (failure.status(), failure.exit_code());
        Self {
            node,
            status,
            message: failure.message,
            rounds: 0,
            names: Vec::new(),
            x: Vec::new(),
            exit_code,
        }
    }
}

fn set_up(settings: &mut Settings, journal: &Journal) -> Result<(Context, Option<Saved<'static>>), String> {
    let signals = dnewton_proto::signals::termination().map_err(|error| error.to_string())?;
    if let Data::File(path) = &settings.data {
        std::fs::metadata(path)
            .map_err(|error| format!("cannot read {}: {error}. Check `--data`", path.display()))?;
    }
    let party = if let Claim::Name(name) = &settings.claim { Some(Party::Node(name)) } else { None };
    let keys = settings.key.as_deref().map(|path| Keys::load(path, party)).transpose()?;
    let (mut store, mut latest) = (None, None);
    if let Some(folder) = &settings.state {
        let opened = Store::open(folder)?;
        if opened.latest.as_ref().is_some_and(|latest| latest.identity.claim != settings.claim) {
            return Err(format!(
                "{} holds another node's checkpoint: give each its own `--state`",
                folder.display()
            ));
        }
        opened.notice.into_iter().for_each(|notice| journal.log(Event::saying(Kind::Notice, notice)));
        (store, latest) = (Some(opened.store), opened.latest);
    }

    let bind = |address: &str| Listener::bind(address, keys.clone(), settings.insecure);
    let earlier = latest.as_ref().zip(settings.listen.strip_suffix(":0"));
    let earlier = earlier.and_then(|(latest, host)| bind(&format!("{host}:{}", latest.identity.port)).ok());
    let listener = earlier.map_or_else(|| bind(&settings.listen), Ok)?;
    journal.log(Event {
        pid: Some(std::process::id()),
        ..Event::saying(Kind::Listening, listener.address.to_string())
    });

    let instance = match &latest {
        Some(latest) => latest.identity.instance,
        None => getrandom::u64().map_err(|error| error.to_string())?,
    };
    let identity = Identity { claim: settings.claim.clone(), instance, port: listener.address.port() };
    if let (Some(store), None) = (&mut store, &latest) {
        store.write(&codec::encode(&Checkpoint { identity: identity.clone(), run: None }))?;
    }
    let saved = latest.and_then(|latest| latest.run);
    let register = Register {
        claim: settings.claim.clone(),
        instance,
        pid: std::process::id(),
        address: advertised(settings.advertise.as_deref(), listener.address)?,
        is_durable: store.is_some(),
        running: saved.as_ref().map(|saved| saved.assignment.run.clone()),
    };
    let (coordinator, orders) =
        Coordinator::contact(settings.coordinator.clone(), keys.clone(), register, journal.clone());
    tokio::spawn(relay_stop(signals, settings.stop.take(), orders));
    let store: Option<SharedStore> = store.map(|store| Arc::new(Mutex::new(store)));
    let arrivals = screen(listener, journal.clone());
    Ok((Context { identity, keys, store, coordinator, arrivals, journal: journal.clone() }, saved))
}

fn advertised(given: Option<&str>, bound: std::net::SocketAddr) -> Result<(Option<String>, u16), String> {
    let Some(given) = given else {
        return Ok(((!bound.ip().is_unspecified()).then(|| bound.ip().to_string()), bound.port()));
    };
    let (host, port) =
        match given.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']')) {
            Some((host, port)) => {
                (host, port.parse().map_err(|_| format!("`--advertise {given}` is not HOST or HOST:PORT"))?)
            }
            None => (given, bound.port()),
        };
    Ok((Some(host.trim_matches(['[', ']']).to_owned()), port))
}

async fn relay_stop(
    signals: impl Future<Output = ()>,
    stop: Option<oneshot::Receiver<()>>,
    orders: mpsc::Sender<Order>,
) {
    match stop {
        Some(stop) => tokio::select! { () = signals => {} _ = stop => {} },
        None => signals.await,
    }
    let _ = orders.send(Order::Stop).await;
}

/// Logs strangers at once. Those who greet properly wait until the rounds take them.
fn screen(listener: Listener, journal: Journal) -> mpsc::Receiver<Arrival> {
    let ((unscreened, mut all), (sound, arrivals)) = (mpsc::channel::<Arrival>(16), mpsc::channel(1024));
    tokio::spawn(listener.serve(unscreened));
    tokio::spawn(async move {
        while let Some(arrival) = all.recv().await {
            match &arrival.greeting {
                Err(reason) => journal.refuse(arrival.from, reason),
                Ok(_) => drop(sound.try_send(arrival)),
            }
        }
    });
    arrivals
}

async fn take_part(
    context: &mut Context,
    settings: Settings,
    saved: Option<Saved<'static>>,
) -> Result<Finished, Failure> {
    let (wait, address) = (settings.wait, settings.coordinator.clone());
    let deadline = Instant::now() + if saved.is_some() { VERDICT_WAIT } else { wait };
    let admission = match (next_order(context, deadline).await?, &saved) {
        (Some(Order::Admit(admission)), _) => *admission,
        (_, Some(saved)) => saved.admission.clone().into_owned(),
        _ => {
            let trouble = context.coordinator.trouble.borrow().clone().unwrap_or_default();
            let message = format!(
                "cannot reach the coordinator at {address} ({trouble}) after {wait:?}: start it, or raise `--wait`"
            );
            return Err(Failure::of_node(Cause::Node, &context.journal.node(), message));
        }
    };
    context.journal.identify(&admission.name, None);

    let (name, expected) = (admission.name.clone(), saved.as_ref().map(|saved| saved.data));
    let mut loading = tokio::task::spawn_blocking(move || load(admission, settings, expected));
    let loaded = loop {
        tokio::select! {
            loaded = &mut loading => break loaded.unwrap_or_else(|error| Err(error.to_string())),
            order = next_order(context, Instant::now() + wait) => drop(order?),
        }
    };
    let loaded = loaded.map_err(|message| Failure::unfit(&name, message));
    // A wrong restart is its operator's to correct, so the run waits for this node meanwhile.
    if loaded.is_ok() || saved.is_none() {
        let survey = loaded.as_ref().map(|(_, survey, _)| survey.clone()).map_err(Clone::clone);
        context.coordinator.standing.send_modify(|standing| standing.survey = Some(survey));
    }
    let (site, _, data) = loaded?;
    let finished = run_epochs(context, &site, data, saved, wait).await;
    site.stop_program();
    finished
}

async fn run_epochs(
    context: &mut Context,
    site: &Arc<Site>,
    data: u64,
    saved: Option<Saved<'static>>,
    wait: Duration,
) -> Result<Finished, Failure> {
    let (mut assignment, mut begin) = match saved {
        Some(saved) => (saved.assignment.clone().into_owned(), Begin::Saved(Box::new(saved))),
        None => (first_assignment(context, wait).await?, Begin::Start),
    };
    loop {
        match Rounds::new(context, site.clone(), data, assignment, begin).run().await {
            End::Finished(finished) => return Ok(finished),
            End::NewEpoch(next, from) => (assignment, begin) = (*next, from),
        }
    }
}

async fn first_assignment(context: &mut Context, wait: Duration) -> Result<Assignment, Failure> {
    let deadline = Instant::now() + wait;
    loop {
        match next_order(context, deadline).await? {
            Some(Order::Assign(assignment)) => return Ok(*assignment),
            Some(_) => {}
            None => {
                let message = format!(
                    "waited {wait:?} for the other nodes: see the coordinator's log, or raise `--wait`"
                );
                return Err(Failure::of_node(Cause::Node, &context.journal.node(), message));
            }
        }
    }
}

/// The next order that does not end the agent. `None` at the deadline.
async fn next_order(context: &mut Context, deadline: Instant) -> Result<Option<Order>, Failure> {
    match timeout_at(deadline, context.coordinator.orders.recv()).await.ok().flatten() {
        Some(Order::Stop) => Err(Failure::interrupted()),
        Some(Order::Abort(failure)) => Err(failure),
        Some(Order::Refuse(reason)) => Err(Failure::of_node(Cause::Input, &context.journal.node(), reason)),
        order => Ok(order),
    }
}

/// The node's rows, their survey, and their digest if checkpoints need one.
fn load(
    admission: Admission,
    settings: Settings,
    expected: Option<u64>,
) -> Result<(Arc<Site>, Survey, u64), String> {
    let table = match settings.data {
        Data::None => None,
        Data::Rows(table) => Some(table),
        Data::File(path) => {
            Some(crate::site::own_rows(Table::read(&path, &admission.problem.hints())?, &admission)?)
        }
    };
    let mut rows = Vec::new();
    if settings.state.is_some() {
        table.iter().try_for_each(|table| table.write(&mut rows, None)).map_err(|error| error.to_string())?;
        if let Function::Program(command) = &settings.function {
            codec::append(command, &mut rows);
        }
    }
    let data = dnewton_proto::digest(&rows);
    if let (Some(folder), true) = (&settings.state, expected.is_some_and(|expected| expected != data)) {
        let folder = folder.display();
        return Err(format!(
            "the checkpoint in {folder} was made from other data: restore the data, or start a new run with empty state folders"
        ));
    }
    let site = Site::new(admission, table, settings.function, settings.threads)?;
    let survey = site.survey()?;
    if survey.rows_used < settings.min_rows {
        let (rows, least) = (survey.rows_used, settings.min_rows);
        return Err(format!(
            "it has {rows} usable rows, and `--min-rows` asks for {least}: add rows, or leave this node out"
        ));
    }
    Ok((Arc::new(site), survey, data))
}
