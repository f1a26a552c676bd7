//! All that an agent does before it has heard from anyone: keys, checkpoints, its listener, and the
//! line to the coordinator.

use crate::checkpoint::{self, Checkpoint, Identity, LAYOUT, Store};
use crate::commits::Spool;
use crate::coordinator::Coordinator;
use crate::driver::{Context, Disk};
use crate::intake::Data;
use crate::journal::Journal;
use crate::rounds::Order;
use crate::settings::Settings;
use dnewton_proto::control::{Listening, Register};
use dnewton_proto::dial::Dialer;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::keys::Keys;
use dnewton_proto::listener::{Arrival, Listener};
use dnewton_proto::masking::Secret;
use dnewton_table::{Error, Result};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use tokio::sync::{mpsc, oneshot};

pub(crate) fn set_up(
    settings: &mut Settings,
    journal: &Journal,
) -> Result<(Context, Option<Checkpoint>)> {
    let signals = dnewton_proto::signals::termination().map_err(Error::new)?;
    match (&settings.data, &settings.state) {
        // A standing site's table may be away for a moment, while it is replaced.
        (Data::File(path), _) if !settings.terms.is_standing() => {
            std::fs::metadata(path).map_err(|error| {
                Error::new(format!(
                    "cannot read {}: {error}. Check `--data`",
                    path.display()
                ))
            })?;
        }
        (Data::Live, Some(_)) => {
            return Err(Error::new("`--state` cannot replay live input")
                .remedy("leave it out, and set `on_node_loss = \"continue\"`"));
        }
        _ => {}
    }
    let keys = settings.keys()?;
    if keys.as_ref().is_some_and(|keys| !keys.knows_coordinator()) {
        journal.log(Event::saying(
            Kind::Notice,
            "`[keys]` lists no `coordinator`, so this node cannot tell who runs its study",
        ));
    }
    let is_standing = settings.terms.is_standing();
    if settings.terms.policy.is_some() && settings.terms.stewardship().is_none() {
        let advice = "this policy has format 1, which lets some revealing studies through: see `format = 2` in the manual";
        Event {
            node: Some(settings.label()),
            ..Event::saying(Kind::Notice, advice)
        }
        .emit();
    }
    let audit = settings.open_audit();
    // A standing site begins each study's lines when it is asked.
    if !is_standing {
        audit.record_start()?;
    }
    let (mut store, latest) = open_store(settings, journal)?;
    let earlier = latest.as_ref().map(|latest| &latest.header.identity);
    let listener = settings
        .listen
        .as_deref()
        .map(|address| listen(address, earlier, keys.as_ref(), settings.insecure))
        .transpose()?;
    let bound = listener.as_ref().map(|listener| listener.address);
    if let Some(bound) = bound {
        journal.log(Event {
            pid: Some(std::process::id()),
            ..Event::saying(Kind::Listening, bound.to_string())
        });
    }
    let (mut random, instance) = ([0; 32], getrandom::u64().map_err(Error::new)?);
    getrandom::fill(&mut random).map_err(Error::new)?;
    let random = earlier.and_then(|earlier| earlier.secret).unwrap_or(random);
    let identity = Identity::new(
        &settings.claim,
        earlier.map_or(instance, |earlier| earlier.instance),
        bound.map_or(0, |bound| bound.port()),
        Some(random),
    );
    if let (Some(store), None) = (&mut store, &latest) {
        store
            .checkpoints
            .write(&checkpoint::encode(&identity, None))?;
    }
    let secret = Secret::new(&random, LAYOUT);
    let running = latest
        .as_ref()
        .and_then(|latest| Some(latest.body.as_ref()?.0.assignment.run.clone()));
    let stored = latest
        .as_ref()
        .and_then(|latest| latest.header.run.as_ref())
        .filter(|_| running.is_none());
    let register = Register {
        claim: settings.claim.clone(),
        instance: identity.instance,
        pid: std::process::id(),
        address: bound
            .map(|bound| advertised(settings.advertise.as_deref(), bound))
            .transpose()?,
        is_durable: store.is_some(),
        stored: stored.map(|run| (run.run_id(), run.round)),
        has_stored_result: stored.is_some_and(|run| run.result.is_some()),
        member_since: None,
        running,
        offer: keys.as_ref().map(|keys| secret.offer(keys)),
        asking: None,
    };
    let dialer = Dialer {
        keys,
        proxy: settings.proxy.clone(),
    };
    let (coordinator, orders) = Coordinator::contact(
        settings.coordinator.clone(),
        dialer.clone(),
        register,
        journal.clone(),
        settings.log.clone(),
        &settings.terms,
    );
    tokio::spawn(pass_on_stop(signals, settings.stop.take(), orders));
    let context = Context {
        identity,
        secret,
        dialer,
        is_listening: listener.is_some(),
        wait: settings.wait,
        disk: store.map(|store| Arc::new(Mutex::new(store))),
        coordinator,
        arrivals: screen(listener, journal.clone()),
        journal: journal.clone(),
        audit,
        log: settings.log.clone(),
        live: None,
        is_released: false,
    };
    Ok((context, latest))
}

fn open_store(
    settings: &Settings,
    journal: &Journal,
) -> Result<(Option<Disk>, Option<Checkpoint>)> {
    let Some(folder) = &settings.state else {
        return Ok((None, None));
    };
    let opened = Store::open(folder)?;
    if opened
        .latest
        .as_ref()
        .is_some_and(|latest| latest.header.identity.claim() != settings.claim)
    {
        return Err(Error::new(format!(
            "{} holds another node's checkpoint",
            folder.display()
        ))
        .remedy("give each its own `--state`"));
    }
    if let Some(notice) = opened.notice {
        journal.log(Event::saying(Kind::Notice, notice));
    }
    let is_resumed = opened
        .latest
        .as_ref()
        .is_some_and(|latest| latest.body.is_some());
    let open = if is_resumed {
        Spool::restore
    } else {
        Spool::create
    };
    let commits =
        open(folder, settings.log.clone()).map_err(|error| checkpoint::unusable(folder, &error))?;
    Ok((
        Some(Disk {
            checkpoints: opened.store,
            commits,
        }),
        opened.latest,
    ))
}

fn listen(
    address: &str,
    earlier: Option<&Identity>,
    keys: Option<&Keys>,
    insecure: bool,
) -> Result<Listener> {
    let bind = |address: &str| Listener::bind(address, keys.cloned(), insecure);
    let again = earlier
        .zip(address.strip_suffix(":0"))
        .and_then(|(earlier, host)| bind(&format!("{host}:{}", earlier.port)).ok());
    again.map_or_else(|| bind(address), Ok).map_err(Error::new)
}

fn advertised(given: Option<&str>, bound: SocketAddr) -> Result<Listening> {
    let Some(given) = given else {
        return Ok(match bound.ip().is_unspecified() {
            true => Listening::Everywhere {
                port: bound.port(),
                is_ipv6: bound.is_ipv6(),
            },
            false => Listening::At {
                host: bound.ip().to_string(),
                port: bound.port(),
            },
        });
    };
    let (host, port) = match given
        .rsplit_once(':')
        .filter(|(host, _)| !host.contains(':') || host.ends_with(']'))
    {
        Some((host, port)) => (
            host,
            port.parse().map_err(|_| {
                Error::new(format!("`--advertise {given}` is not HOST or HOST:PORT"))
            })?,
        ),
        None => (given, bound.port()),
    };
    Ok(Listening::At {
        host: host.trim_matches(['[', ']']).to_owned(),
        port,
    })
}

async fn pass_on_stop(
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
fn screen(listener: Option<Listener>, journal: Journal) -> mpsc::Receiver<Arrival> {
    let (sound, arrivals) = mpsc::channel(1024);
    let Some(listener) = listener else {
        return arrivals;
    };
    let (unscreened, mut all) = mpsc::channel::<Arrival>(16);
    tokio::spawn(listener.serve(unscreened));
    tokio::spawn(async move {
        while let Some(arrival) = all.recv().await {
            match &arrival.greeting {
                Err(refusal) => journal.refuse(arrival.from, &refusal.0),
                Ok(_) => drop(sound.try_send(arrival)),
            }
        }
    });
    arrivals
}
