//! The connections to a node's neighbours: one per directed link, dialled by its sender.
//! Data flows forwards, acknowledgements backwards, and heartbeats and aborts both ways.

use super::dialer::{Dialed, Dialer};
use super::{Context as Shared, News};
use crate::exchange::{Exchange, Gathered};
use crate::journal::Journal;
use dnewton_proto::connection::{Connection, malformed};
use dnewton_proto::control::{Admission, Assignment, Faults, Peer};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::handshake::{self, Answer, Hello, LinkHello};
use dnewton_proto::link::{self, Frame, Signal};
use dnewton_proto::listener::Arrival;
use dnewton_proto::tls::Keys;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::node::Message;
use dnewton_table::names::quote;
use std::io;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use tokio::sync::mpsc::UnboundedSender;

/// A peer with no checkpoints whose port stays closed this long will not return.
const GONE: Duration = Duration::from_secs(2);
/// About this much is consumed on a link between acknowledgements.
const ACK_BYTES: usize = 1 << 16;

#[derive(Default)]
struct Link {
    peer: String,
    connection: Option<Connection>,
    /// Counted in ticks, so that time in which this process was frozen is not held against the peer.
    silence: Duration,
    /// The same, for the current connection alone.
    idleness: Duration,
    /// The peer sent a bad frame. Until good data follows, its heartbeats do not count.
    is_suspect: bool,
    /// Why the link is down, once it has been.
    trouble: Option<String>,
    /// Nothing more is needed of it.
    is_closed: bool,
    // The rest concerns in-links only.
    acknowledged: u64,
    is_paused: bool,
    waited: Duration,
}

struct Destination {
    peer: Peer,
    dialer: Option<Dialer>,
}

/// The in-links come first in `links`, then the out-links.
pub(super) struct Links {
    links: Vec<Link>,
    ins: usize,
    destinations: Vec<Destination>,
    /// What this node says as a sender, with `to` left as its own name.
    hello: LinkHello,
    keys: Option<Keys>,
    faults: Faults,
    frame_limit: usize,
    ack_every: u64,
    journal: Journal,
    news: UnboundedSender<News>,
    message: Message,
    since_beat: Duration,
    blocked: Option<(usize, Instant)>,
    /// What every connection is told once the node's rounds are over.
    last_word: Option<Signal>,
    pub holds_data: bool,
}

impl Links {
    pub fn new(
        admission: &Admission,
        assignment: &Assignment,
        shared: &Shared,
        news: UnboundedSender<News>,
    ) -> Self {
        let Assignment { run, config, hears, tells, .. } = assignment;
        let peers = hears.iter().chain(tells.iter().map(|peer| &peer.name));
        let (from, to) = (admission.name.clone(), admission.name.clone());
        let mut links = Self {
            links: peers.map(|peer| Link { peer: peer.clone(), ..Link::default() }).collect(),
            ins: hears.len(),
            destinations: tells.iter().map(|peer| Destination { peer: peer.clone(), dialer: None }).collect(),
            hello: LinkHello {
                run: run.id,
                epoch: run.epoch(),
                from,
                to,
                dimension: config.shape.dimension(),
            },
            keys: shared.keys.clone(),
            faults: admission.faults,
            frame_limit: link::frame_limit(config.longest_message()),
            ack_every: (ACK_BYTES / (8 * config.longest_message())).clamp(4, 128) as u64,
            journal: shared.journal.clone(),
            news,
            message: Message::default(),
            since_beat: Duration::ZERO,
            blocked: None,
            last_word: None,
            holds_data: true,
        };
        (0..tells.len()).for_each(|slot| links.dial(slot));
        links
    }

    fn dial(&mut self, slot: usize) {
        let Destination { peer, dialer } = &mut self.destinations[slot];
        let hello = LinkHello { to: peer.name.clone(), ..self.hello.clone() };
        *dialer =
            Some(Dialer::start(slot, peer.address.clone(), self.keys.clone(), hello, self.news.clone()));
    }

    pub fn readdress(&mut self, tells: &[Peer]) {
        for (slot, peer) in tells.iter().enumerate().take(self.destinations.len()) {
            if self.destinations[slot].peer != *peer {
                self.destinations[slot].peer = peer.clone();
                if self.links[self.ins + slot].connection.is_none() {
                    self.dial(slot);
                }
            }
        }
    }

    pub fn on_arrival(&mut self, arrival: Arrival, exchange: &Exchange) {
        let Ok((mut connection, hello)) = arrival.greeting else { return };
        let checked = match hello {
            Hello::Register(_) => {
                Err("this is an agent, not the coordinator: check `--coordinator`".to_owned())
            }
            // Survivors move to a new epoch one by one, and the sender will try again.
            Hello::Link(hello) if hello.epoch != self.hello.epoch => return,
            Hello::Link(hello) => {
                connection.check_sender(&hello.from).and(hello.check(&self.hello)).and_then(|()| {
                    let slot = self.links[..self.ins].iter().position(|link| link.peer == hello.from);
                    slot.ok_or_else(|| format!("node {} does not send to this one", quote(&hello.from)))
                })
            }
        };
        match checked {
            Ok(slot) => {
                handshake::append(
                    &Answer::Welcome { next: exchange.expected(slot) },
                    &mut connection.outgoing,
                );
                self.links[slot].acknowledged = 0;
                self.attach(slot, connection);
            }
            Err(reason) => {
                self.journal.refuse(arrival.from, &reason);
                handshake::refuse(connection, &reason);
            }
        }
    }

    pub fn on_dialed(&mut self, slot: usize, dialed: Dialed, exchange: &mut Exchange) -> Result<(), Failure> {
        let index = self.ins + slot;
        match dialed {
            Dialed::Up { connection, next } if exchange.rewind(slot, next) => self.attach(index, connection),
            Dialed::Up { .. } => {
                return self.lose(
                    index,
                    "asks for messages that it had acknowledged, so its checkpoint is out of date",
                );
            }
            Dialed::Failed { reason, closed_for } => {
                let link = &mut self.links[index];
                let is_gone = closed_for >= GONE && !self.destinations[slot].peer.is_durable;
                link.trouble = Some(reason);
                if is_gone {
                    return self.lose(index, "is gone, and has no `--state` to return from");
                }
            }
        }
        Ok(())
    }

    fn attach(&mut self, index: usize, mut connection: Connection) {
        // A greeting is no sign of health: a peer may greet and crash over and over.
        (connection.limit, connection.has_stirred) = (self.frame_limit, false);
        self.last_word.iter().for_each(|signal| link::append_signal(signal, &mut connection.outgoing));
        let link = &mut self.links[index];
        (link.connection, link.idleness) = (Some(connection), Duration::ZERO);
        if link.trouble.take().is_some() && self.last_word.is_none() {
            self.journal.log(Event { peer: Some(link.peer.clone()), ..Event::new(Kind::LinkUp) });
        }
    }

    fn detach(&mut self, index: usize, error: &io::Error) {
        let link = &mut self.links[index];
        (link.connection, link.is_paused) = (None, false);
        if error.kind() == io::ErrorKind::InvalidData {
            link.is_suspect = true;
            self.journal.refuse(format_args!("a frame from node {}", quote(&link.peer)), &error.to_string());
        } else if !link.is_closed && self.last_word.is_none() {
            self.journal.log(Event {
                peer: Some(link.peer.clone()),
                ..Event::saying(Kind::LinkDown, error.to_string())
            });
        }
        link.trouble = Some(error.to_string());
        if index >= self.ins && !link.is_closed {
            self.dial(index - self.ins);
        }
    }

    /// Gives a peer up. That is a failure only while this node still has rounds to run.
    fn lose(&mut self, index: usize, how: &str) -> Result<(), Failure> {
        let link = &mut self.links[index];
        if std::mem::replace(&mut link.is_closed, true) || self.last_word.is_some() {
            return Ok(());
        }
        let trouble = link.trouble.as_ref().map_or(String::new(), |trouble| format!(": {trouble}"));
        Err(Failure::of_node(
            Cause::Node,
            &link.peer,
            format!("{how} (seen from node {}{trouble})", quote(&self.hello.from)),
        ))
    }

    pub fn on_tick(&mut self, period: Duration, exchange: &Exchange) -> Result<(), Failure> {
        self.since_beat += period;
        let is_beat = self.since_beat >= self.faults.heartbeat();
        if is_beat {
            self.since_beat = Duration::ZERO;
        }
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            if link.is_paused {
                (link.silence, link.idleness) = (Duration::ZERO, Duration::ZERO);
            }
            (link.silence, link.idleness) = (link.silence + period, link.idleness + period);
            if let Some(connection) =
                link.connection.as_mut().filter(|connection| is_beat && connection.outgoing.is_empty())
            {
                let beat = if index < self.ins {
                    Signal::Ack(exchange.acknowledgeable(index))
                } else {
                    Signal::Beat
                };
                link::append_signal(&beat, &mut connection.outgoing);
            }
            if link.silence > self.faults.timeout {
                let how = format!(
                    "has been silent for {:?}, the `timeout`: check its log and the network",
                    self.faults.timeout
                );
                self.lose(index, &how)?;
            } else if link.connection.is_some() && link.idleness > self.faults.staleness() {
                self.detach(index, &io::Error::new(io::ErrorKind::TimedOut, "the connection fell silent"));
            }
        }
        Ok(())
    }

    /// Takes in all that has arrived. Returns an abort, if a neighbour sent one.
    pub fn read(&mut self, cx: &mut Context, exchange: &mut Exchange) -> Option<Failure> {
        let mut abort = None;
        for index in 0..self.links.len() {
            match self.read_link(index, cx, exchange) {
                Ok(failure) => abort = abort.or(failure),
                Err(error) => self.detach(index, &error),
            }
        }
        abort
    }

    fn read_link(
        &mut self,
        index: usize,
        cx: &mut Context,
        exchange: &mut Exchange,
    ) -> io::Result<Option<Failure>> {
        let (link, out_slot) = (&mut self.links[index], index.checked_sub(self.ins));
        let Some(connection) = &mut link.connection else { return Ok(None) };
        loop {
            link.is_paused = out_slot.is_none() && !exchange.has_room(index);
            if link.is_paused {
                return Ok(None);
            }
            let frame = connection.poll_frame(cx)?.map(|body| link::decode(body, &mut self.message));
            if std::mem::take(&mut connection.has_stirred) || frame.is_ready() {
                link.idleness = Duration::ZERO;
                link.silence *= u32::from(link.is_suspect);
            }
            let Poll::Ready(frame) = frame else { return Ok(None) };
            match (frame.map_err(malformed)?, out_slot) {
                (Frame::Data { sequence }, None) => {
                    exchange.receive(index, sequence, &self.message).map_err(malformed)?
                }
                (Frame::Data { .. }, Some(_)) => {
                    return Err(malformed("data against the link's direction".to_owned()));
                }
                (Frame::Signal(Signal::Ack(count)), Some(slot)) => {
                    exchange.acknowledge(slot, count);
                    link.is_suspect = false;
                }
                (Frame::Signal(Signal::Done), Some(_)) => link.is_closed = true,
                (Frame::Signal(Signal::Abort(failure)), _) => return Ok(Some(failure)),
                (Frame::Signal(_), _) => {}
            }
        }
    }

    /// Whether a link that was left unread for lack of room has some again.
    pub fn has_unread(&self, exchange: &Exchange) -> bool {
        (0..self.ins).any(|slot| self.links[slot].is_paused && exchange.has_room(slot))
    }

    /// A connection that fails here is dropped when it is next read, after its last words.
    pub fn write(&mut self, cx: &mut Context, exchange: &mut Exchange) {
        for (index, link) in self.links.iter_mut().enumerate() {
            let Some(connection) = &mut link.connection else { continue };
            if index < self.ins && exchange.acknowledgeable(index) >= link.acknowledged + self.ack_every {
                link.acknowledged = exchange.acknowledgeable(index);
                link::append_signal(&Signal::Ack(link.acknowledged), &mut connection.outgoing);
            }
            while let Poll::Ready(Ok(())) = connection.poll_flush(cx) {
                if index >= self.ins && !self.holds_data {
                    exchange.fill(index - self.ins, &mut connection.outgoing);
                }
                if connection.outgoing.is_empty() {
                    break;
                }
            }
        }
    }

    /// Time spent waiting is charged to the neighbour whose message came last.
    pub fn on_gathered(&mut self, gathered: Gathered) {
        match gathered {
            Gathered::Waiting { slot } => {
                self.blocked = Some((slot, self.blocked.map_or_else(Instant::now, |(_, since)| since)))
            }
            Gathered::Misfit { slot } => {
                self.detach(slot, &malformed("a message of the wrong length".to_owned()))
            }
            Gathered::Ready => {
                if let Some((slot, since)) = self.blocked.take() {
                    self.links[slot].waited += since.elapsed();
                    self.links[slot].is_suspect = false;
                }
            }
        }
    }

    pub fn take_waits(&mut self) -> Vec<(String, Duration)> {
        if let Some((slot, since)) = &mut self.blocked {
            self.links[*slot].waited += std::mem::replace(since, Instant::now()).elapsed();
        }
        let waited = self.links.iter_mut().filter(|link| !link.waited.is_zero());
        waited.map(|link| (link.peer.clone(), std::mem::take(&mut link.waited))).collect()
    }

    /// Tells every neighbour, now and on each later connection. An abort is the very last word.
    pub fn conclude(&mut self, signal: Signal) {
        if !matches!(self.last_word, Some(Signal::Abort(_))) {
            for connection in self.links.iter_mut().filter_map(|link| link.connection.as_mut()) {
                link::append_signal(&signal, &mut connection.outgoing);
            }
            self.last_word = Some(signal);
        }
    }

    /// Whether an out-neighbour may still ask this finished node for a message.
    pub fn is_needed(&self) -> bool {
        self.last_word == Some(Signal::Done) && self.links[self.ins..].iter().any(|link| !link.is_closed)
    }
}
